//! The paper's two random walks. Each step follows one random entry to another of its buckets.

use scopeguard::{ScopeGuard, guard};

use super::trail::{NO_PARENT, Step, Trail};
use super::{Addressing, Choice, Graph, choices};
use crate::ceiling::Ledger;
use crate::mixing::Random;
use crate::raw::bucket::{Dynamic, Exclusive, Format};
use crate::raw::tables::Claim;
use crate::settings::{Displacement, Settings};

/// Where an entry can go next.
enum Next {
    Open(Choice),
    Full(Choice),
}

impl<T: Addressing<Access = Exclusive>> Graph<T, Dynamic<'_>> {
    /// Frees a slot in one of the candidates of `hash`, by the walk that the settings name.
    #[inline(never)]
    pub(super) fn random_walk(
        &self,
        hash: u64,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        let mut random = Random::new(hash);
        Trail::with(settings.probe_limit, ledger, &mut |trail| {
            let root = choices(hash, T::H)[random.below(T::H)];
            match settings.displacement {
                Displacement::OptimisticWalk => self.optimistic_walk(root, trail, &mut random),
                _ => self.pessimistic_walk(root, trail, &mut random),
            }
        })
    }

    fn same_bucket(&self, a: Choice, b: Choice) -> bool {
        self.table.index(a) == self.table.index(b)
    }

    fn random_slot(&self, random: &mut Random) -> usize {
        random.below(self.format.shape().slots)
    }

    /// A candidate of `hash` that has room, or else a random one, other than `from` if possible.
    fn next(&self, hash: u64, from: Choice, random: &mut Random) -> Next {
        let (choices, first) = (choices(hash, T::H), random.below(T::H));
        let mut turned = (0..T::H).map(|offset| choices[(first + offset) % T::H]);
        match turned.clone().find(|&choice| !self.bucket(choice).is_marked()) {
            Some(choice) => Next::Open(choice),
            None => {
                Next::Full(turned.find(|&choice| !self.same_bucket(choice, from)).unwrap_or(from))
            }
        }
    }

    /// Plans the whole walk, and then moves.
    fn pessimistic_walk(
        &self,
        root: Choice,
        mut path: Trail<'_>,
        random: &mut Random,
    ) -> Option<Claim> {
        path.push(Step { choice: root, parent: NO_PARENT, parent_slot: 0 });
        for _ in 0..path.room() {
            let last = path.steps().len() - 1;
            let (from, slot) = (path.steps()[last].choice, self.random_slot(random));
            let choice = match self.next(self.bucket(from).hash(slot), from, random) {
                Next::Open(target) => return Some(self.shift(path.steps(), last, slot, target)),
                Next::Full(choice) => choice,
            };
            // A plan that came back to a bucket would count on an entry that has left it.
            match path.steps().iter().position(|step| self.same_bucket(step.choice, choice)) {
                Some(earlier) => path.truncate(earlier + 1),
                None => {
                    _ = path.push(Step { choice, parent: last as u16, parent_slot: slot as u8 })
                }
            }
        }
        None
    }

    /// Moves as it goes. The entry in hand waits in the slot that the walk is to free, so every
    /// entry is always in the table, and the swaps are undone on a failure or a panic.
    fn optimistic_walk(
        &self,
        root: Choice,
        swaps: Trail<'_>,
        random: &mut Random,
    ) -> Option<Claim> {
        let hand = self.random_slot(random);
        let swap = |step: &Step| {
            self.bucket(root).swap::<1>(hand, self.bucket(step.choice), step.parent_slot.into());
        };
        let mut swaps = guard(swaps, |swaps| swaps.steps().iter().rev().for_each(swap));
        let mut from = root;
        loop {
            match self.next(self.bucket(root).hash(hand), from, random) {
                Next::Open(target) => {
                    let claim = self.move_out(root, hand, target);
                    ScopeGuard::into_inner(swaps);
                    return Some(claim);
                }
                Next::Full(choice) => from = choice,
            }
            let parent_slot = self.random_slot(random) as u8;
            let step = Step { choice: from, parent: NO_PARENT, parent_slot };
            swaps.push(step).then(|| swap(&step))?;
        }
    }
}
