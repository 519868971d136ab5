//! The breadth-first search for a chain of displacements. It writes nothing until it has found one,
//! so a failure, or a panic in `Hash`, changes nothing.

use std::mem;

use super::trail::{NO_PARENT, Step, Trail};
use super::{Addressing, Choice, Graph, SUSTAINED_LOAD, choices};
use crate::ceiling::Ledger;
use crate::raw::bucket::{Bucket, Dynamic, Exclusive, Format, Hashing};
use crate::raw::tables::{Claim, Plan, Search};
use crate::settings::Settings;

/// The probes of a brief search. Random keys need far fewer, so only a table whose keys have
/// become lopsided grows early.
const BRIEF_PROBES: usize = 96;

/// How many recent buckets a search remembers. Colliding keys lead to the same few again and again.
const REMEMBERED: usize = 256;

/// How far ahead in the queue buckets are prefetched.
const PREFETCH_DISTANCE: usize = 3;

impl<T: Addressing<Access = Exclusive>, F: Hashing> Graph<T, F> {
    /// Frees a slot in one of `roots`, which are all full.
    #[inline(always)]
    pub(super) fn breadth_first(
        self,
        roots: [Choice; 3],
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        let planned = match search {
            Search::Brief(Some(plan)) => {
                let target =
                    self.way_out(self.bucket(roots[usize::from(plan.choice)]), plan.slot.into());
                target.map(|target| (plan, target))
            }
            _ => None,
        };
        let first_level = || self.one_move(roots, T::H.min(settings.probe_limit));
        let Some((Plan { choice, slot }, target)) = planned.or_else(first_level) else {
            return { self }.dynamic().search_further(roots, search, settings, ledger);
        };
        Some(self.move_out(roots[usize::from(choice)], slot.into(), target))
    }
}

impl<T: Addressing, F: Hashing> Graph<T, F> {
    /// The first level of the search, where nearly all end. It needs no queue.
    #[inline(always)]
    pub(super) fn one_move(&self, roots: [Choice; 3], probes: usize) -> Option<(Plan, Choice)> {
        for (choice, &root) in roots.iter().enumerate().take(probes) {
            if let Some((slot, target)) = self.probe(root) {
                return Some((Plan { choice: choice as u8, slot: slot as u8 }, target));
            }
        }
        None
    }

    /// Looks for an entry of a full bucket that has room elsewhere, and says where.
    #[inline]
    fn probe(&self, choice: Choice) -> Option<(usize, Choice)> {
        let bucket = self.bucket(choice);
        bucket.prefetch_entries();
        bucket.prefetch_text();
        for slot in 0..bucket.slots() {
            if let Some(target) = self.way_out(bucket, slot) {
                return Some((slot, target));
            }
        }
        None
    }

    /// A candidate bucket that has room for the entry in `slot`.
    #[inline(always)]
    fn way_out(&self, from: Bucket<'_, F, T::Access>, slot: usize) -> Option<Choice> {
        self.first_open(choices(from.hash(slot), T::H))
    }
}

impl<T: Addressing<Access = Exclusive>> Graph<T, Dynamic<'_>> {
    /// Visits the full buckets that the entries of `from` lead to, each with the entry's slot.
    ///
    /// A probe has found them all full, but a `Hash` that lies may now lead elsewhere.
    fn for_each_neighbour(&self, from: Choice, mut visit: impl FnMut(usize, Choice)) {
        let (bucket, index) = (self.bucket(from), self.table.index(from));
        for slot in 0..bucket.slots() {
            for &choice in &choices(bucket.hash(slot), T::H)[..T::H] {
                if self.table.index(choice) != index && self.bucket(choice).is_marked() {
                    visit(slot, choice);
                }
            }
        }
    }

    /// The levels after the first. A bucket's neighbours are queued only when the queue runs low,
    /// since one bucket yields more of them than most searches need.
    #[cold]
    #[inline(never)]
    fn search_further(
        &self,
        roots: [Choice; 3],
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        let is_ample =
            (self.format.shape().slots, T::H) == (8, 3) && settings.min_load <= SUSTAINED_LOAD;
        let brief = if search != Search::Full && is_ample { BRIEF_PROBES } else { usize::MAX };
        Trail::with(settings.probe_limit.min(brief), ledger, &mut |mut queue| {
            // Each starts with an index that belongs elsewhere, and so matches none.
            let mut recent = [0; REMEMBERED];
            recent[0] = 1;
            let mut enqueue = |queue: &mut Trail<'_>, step: Step| {
                let index = self.table.index(step.choice);
                if mem::replace(&mut recent[index as usize % REMEMBERED], index) != index {
                    queue.push(step);
                }
            };
            for choice in roots {
                enqueue(&mut queue, Step { choice, parent: NO_PARENT, parent_slot: 0 });
            }
            let (mut expanded, mut fetched) = (0, queue.steps().len());
            for head in queue.steps().len().. {
                let wanted = queue.room().min(head + 1 + PREFETCH_DISTANCE);
                while queue.steps().len() < wanted && expanded < head {
                    let (from, parent) = (queue.steps()[expanded].choice, expanded as u16);
                    self.for_each_neighbour(from, |slot, choice| {
                        enqueue(&mut queue, Step { choice, parent, parent_slot: slot as u8 });
                    });
                    expanded += 1;
                }
                for ahead in queue.steps().iter().take(wanted).skip(fetched) {
                    self.bucket(ahead.choice).prefetch();
                    fetched += 1;
                }
                if let Some((slot, target)) = self.probe(queue.steps().get(head)?.choice) {
                    return Some(self.shift(queue.steps(), head, slot, target));
                }
            }
            None
        })
    }
}
