//! The breadth-first search for a chain of displacements. It writes nothing until it has found one,
//! so a failure, or a panic in `Hash`, changes nothing.

use std::mem;

use super::trail::{BRIEF_PROBES, NO_PARENT, Step, Trail};
use super::{Addressing, Candidates, Graph, SUSTAINED_LOAD, Way};
use crate::ceiling::Ledger;
use crate::raw::bucket::{Dynamic, Exclusive, Hashing};
use crate::raw::settings::{Displacement, Settings};
use crate::raw::tables::{Claim, Search};

/// How many recent buckets a search remembers. Colliding keys lead to the same few again and again.
const REMEMBERED: usize = 256;

/// How far ahead in the queue buckets are prefetched.
const PREFETCH_DISTANCE: usize = 3;

/// An entry that can leave the root `from`.
pub(super) struct Move {
    pub from: Way,
    pub slot: usize,
    pub target: Way,
}

impl<T: Addressing<Access = Exclusive>, F: Hashing> Graph<T, F> {
    /// Frees a slot in one of `roots`, which are all full, by a single move.
    #[inline(always)]
    pub(super) fn make_one_move(&self, roots: Candidates) -> Option<Claim> {
        let Move { from, slot, target } = self.one_move_from(roots, Self::confirm)?;
        Some(self.move_out(from, slot, target))
    }

    /// A move to a bucket that has room. It hashes no tagged key, so its target may be doubtful.
    #[inline(always)]
    pub(super) fn open_move(&self, roots: Candidates) -> Option<Move> {
        self.one_move_from(roots, |graph, _, _, guess| graph.if_open(guess))
    }
}

impl<T: Addressing, F: Hashing> Graph<T, F> {
    /// Whether a search starts with the first level, which goes by the hints.
    #[inline(always)]
    pub(super) fn tries_one_move(&self, settings: &Settings) -> bool {
        settings.displacement == Displacement::BreadthFirst
            && settings.probe_limit >= T::H
            && self.has_hints()
    }

    /// A move that seems to be possible, by the hints. It changes nothing.
    #[inline(always)]
    pub(super) fn guess_move(&self, roots: Candidates) -> Option<Move> {
        self.one_move_from(roots, |_, _, _, guess| Some(guess))
    }

    /// The first level of the search, where nearly all end. It needs no queue.
    #[inline(always)]
    fn one_move_from(
        &self,
        roots: Candidates,
        confirm: impl Fn(&Self, Way, usize, Way) -> Option<Way> + Copy,
    ) -> Option<Move> {
        // An entry that came by displacement has no room elsewhere, so searches that all began at the
        // first slot would find such entries piled up there.
        let ([a, b, c], first) = (roots.indices(), self.first_root(roots));
        let mut choice = first;
        loop {
            let from = self.way(roots, choice);
            if let Some((slot, target)) = self.probe(from, (a ^ b ^ c) as usize, confirm) {
                return Some(Move { from, slot, target });
            }
            choice = if choice + 1 < T::H { choice + 1 } else { 0 };
            if choice == first {
                return None;
            }
        }
    }

    /// Looks for an entry of a full bucket that has room elsewhere, starting at slot `first`.
    #[inline(always)]
    fn probe(
        &self,
        from: Way,
        first: usize,
        confirm: impl Fn(&Self, Way, usize, Way) -> Option<Way>,
    ) -> Option<(usize, Way)> {
        let bucket = self.bucket(from);
        if !self.is_linked() {
            bucket.prefetch_entries();
            bucket.prefetch_text();
        }
        let last = bucket.slots() - 1;
        for turn in 0..bucket.slots() {
            let slot = (first ^ turn) & last;
            if let Some(guess) = self.guess_way_out(from, slot)
                && let Some(target) = confirm(self, from, slot, guess)
            {
                return Some((slot, target));
            }
        }
        None
    }
}

impl<T: Addressing<Access = Exclusive>> Graph<T, Dynamic<'_>> {
    /// The levels after the first. A bucket's neighbours are queued only when the queue runs low,
    /// since one bucket yields more of them than most searches need.
    #[inline(never)]
    pub(super) fn search_further(
        &self,
        roots: Candidates,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        let is_ample = (self.shape().slots, T::H) == (8, 3) && settings.min_load <= SUSTAINED_LOAD;
        let brief = if search != Search::Full && is_ample { BRIEF_PROBES } else { usize::MAX };
        Trail::with(settings.probe_limit.min(brief), ledger, &mut |mut queue| {
            // Each starts with an index that belongs elsewhere, and so matches none.
            let mut recent = [0; REMEMBERED];
            recent[0] = 1;
            let mut enqueue = |queue: &mut Trail<'_>, way: Way, parent: u16, slot: usize| {
                let is_new = mem::replace(&mut recent[way.index as usize % REMEMBERED], way.index)
                    != way.index;
                if is_new {
                    queue.push(Step::new(way, parent, slot));
                }
            };
            for choice in 0..T::H {
                enqueue(&mut queue, self.way(roots, choice), NO_PARENT, 0);
            }
            let probed = if self.tries_one_move(settings) { queue.steps().len() } else { 0 };
            // The entries whose ways have been queued, counted through the queue's buckets.
            let (mut expanded, mut fetched, slots) = (0, probed, self.shape().slots);
            for head in probed.. {
                let wanted = queue.room().min(head + 1 + PREFETCH_DISTANCE);
                while queue.steps().len() < wanted && expanded < head * slots {
                    let (parent, slot) = (expanded >> slots.ilog2(), expanded & (slots - 1));
                    let from = queue.steps()[parent].way();
                    for way in self.ways(from, slot).filter(|way| way.index != from.index) {
                        enqueue(&mut queue, way, parent as u16, slot);
                    }
                    expanded += 1;
                }
                for ahead in queue.steps().iter().take(wanted).skip(fetched) {
                    self.bucket(ahead.way()).prefetch();
                    fetched += 1;
                }
                let step = *queue.steps().get(head)?;
                // A probe goes by guesses, and a `Hash` may lie, so it can have missed this one.
                if !self.bucket(step.way()).is_marked() {
                    let (parent, slot) = (step.parent.into(), step.parent_slot.into());
                    return Some(self.shift(queue.steps(), parent, slot, step.way()));
                }
                if self.has_hints()
                    && let Some((slot, target)) = self.probe(step.way(), head, Self::confirm)
                {
                    return Some(self.shift(queue.steps(), head, slot, target));
                }
            }
            None
        })
    }
}
