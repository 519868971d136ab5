//! The paper's two random walks. Each step follows one random entry to another of its buckets.

use scopeguard::{ScopeGuard, guard};

use super::trail::{NO_PARENT, Step, Trail};
use super::{Addressing, Candidates, Graph, Way};
use crate::ceiling::Ledger;
use crate::hash::mixing::Random;
use crate::raw::bucket::{Dynamic, Exclusive, Tag};
use crate::raw::settings::{Displacement, Settings};
use crate::raw::tables::Claim;

/// Where an entry can go next.
enum Next {
    Open(Way),
    Full(Way),
}

impl<T: Addressing<Access = Exclusive>> Graph<T, Dynamic<'_>> {
    /// Frees a slot in one of `roots`, by the walk that the settings name.
    #[inline(never)]
    pub(super) fn random_walk(
        &self,
        roots: Candidates,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        let [a, b, c] = roots.indices().map(u64::from);
        let mut random = Random::new(a << 32 ^ b << 16 ^ c ^ u64::from(roots.tag.get()) << 56);
        Trail::with(settings.probe_limit, ledger, &mut |trail| {
            let root = self.way(roots, random.below(T::H));
            match settings.displacement {
                Displacement::OptimisticWalk => self.optimistic_walk(root, trail, &mut random),
                _ => self.pessimistic_walk(root, trail, &mut random),
            }
        })
    }

    /// A candidate of `hash` that has room, or else a random one, other than `from` if possible.
    #[inline(never)]
    fn next(&self, hash: u64, from: Way, random: &mut Random) -> Next {
        let (roots, first) = (self.candidates(hash), random.below(T::H));
        let mut full = self.way(roots, first);
        for turn in 0..T::H {
            let way = self.way(roots, (first + turn) % T::H);
            if !self.bucket(way).is_marked() {
                return Next::Open(way);
            }
            if full.index == from.index {
                full = way;
            }
        }
        Next::Full(full)
    }

    /// Plans the whole walk, and then moves.
    fn pessimistic_walk(
        &self,
        root: Way,
        mut path: Trail<'_>,
        random: &mut Random,
    ) -> Option<Claim> {
        path.push(Step::new(root, NO_PARENT, 0));
        for _ in 0..path.room() {
            let last = path.steps().len() - 1;
            let (from, slot) = (path.steps()[last].way(), random.below(self.shape().slots));
            let way = match self.next(self.bucket(from).hash(slot), from, random) {
                Next::Open(target) => return Some(self.shift(path.steps(), last, slot, target)),
                Next::Full(way) => way,
            };
            // A plan that came back to a bucket would count on an entry that has left it.
            match path.steps().iter().position(|step| step.way().index == way.index) {
                Some(earlier) => path.truncate(earlier + 1),
                None => _ = path.push(Step::new(way, last as u16, slot)),
            }
        }
        None
    }

    /// Moves as it goes. The entry in hand waits in the slot that the walk is to free, so every
    /// entry is always in the table, and the swaps are undone on a failure or a panic.
    fn optimistic_walk(&self, root: Way, swaps: Trail<'_>, random: &mut Random) -> Option<Claim> {
        let (home, hand) = (self.bucket(root), random.below(self.shape().slots));
        // A step has the tag that the entry in hand had before it.
        let undo = |step: &Step| {
            self.exchange(root, hand, step.way(), step.parent_slot.into(), step.way().tag)
        };
        let mut swaps = guard(swaps, |swaps| swaps.steps().iter().rev().for_each(undo));
        let mut from = root;
        loop {
            match self.next(home.hash(hand), from, random) {
                Next::Open(target) => {
                    let claim = self.move_once(root, hand, target);
                    ScopeGuard::into_inner(swaps);
                    return Some(claim);
                }
                Next::Full(way) => from = way,
            }
            let slot = random.below(self.shape().slots);
            if !swaps.push(Step::new(Way { tag: home.tag(hand), ..from }, NO_PARENT, slot)) {
                return None;
            }
            self.exchange(from, slot, root, hand, from.tag);
        }
    }

    /// Swaps the entries of two slots, and gives the one that comes to the first a new tag.
    #[inline(never)]
    fn exchange(&self, first: Way, slot: usize, second: Way, second_slot: usize, tag: Tag) {
        self.bucket(first).swap::<1>(slot, self.bucket(second), second_slot);
        self.bucket(first).retag(slot, tag);
    }
}
