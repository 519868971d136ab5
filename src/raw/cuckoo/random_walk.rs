//! The paper's two random walks. Each step follows one random entry to another of its buckets.

use scopeguard::{ScopeGuard, guard};

use super::trail::{NO_PARENT, Step, Trail};
use super::{Cuckoo, Graph, Node};
use crate::mixing::Random;
use crate::raw::account::Account;
use crate::raw::format::{Format, Rehash};

/// Where an entry can go next.
enum Next {
    Open(Node),
    Full(Node),
}

impl<F: Format, G: Graph<F>> Cuckoo<'_, F, G> {
    /// A candidate of `hash` that has room, or else a random one, other than `from` if possible.
    fn next(self, hash: u64, from: Node, random: &mut Random) -> Next {
        let (candidates, first) = (self.0.candidates(hash), random.below(G::H));
        let mut turned = (0..G::H).map(|offset| candidates[(first + offset) % G::H]);
        match turned.clone().find(|&node| !self.bucket(node).is_marked()) {
            Some(node) => Next::Open(node),
            None => Next::Full(turned.find(|&node| node != from).unwrap_or(from)),
        }
    }

    /// Plans the whole walk, and then moves.
    #[inline(never)]
    pub(super) fn pessimistic_walk(
        self,
        hash: u64,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<(Node, usize)> {
        let mut random = Random::new(hash);
        Trail::with(account.settings().probe_limit, account, |mut path| {
            let node = self.0.candidates(hash)[random.below(G::H)];
            path.push(Step { node, parent: NO_PARENT, parent_slot: 0 });
            for _ in 0..path.room() {
                let last = path.steps().len() - 1;
                let (from, slot) = (path.steps()[last].node, random.below(F::B));
                match self.next(self.bucket(from).hash(slot, rehash), from, &mut random) {
                    Next::Open(target) => {
                        return Some(self.shift(path.steps(), last, slot, target));
                    }
                    // A plan that came back to a bucket would count on an entry that has left it.
                    Next::Full(node) => match path.steps().iter().position(|s| s.node == node) {
                        Some(earlier) => path.truncate(earlier + 1),
                        None => {
                            path.push(Step { node, parent: last as u16, parent_slot: slot as u8 });
                        }
                    },
                }
            }
            None
        })
    }

    /// Moves as it goes. The entry in hand waits in the slot that the walk is to free, so every
    /// entry is always in the table, and the swaps are undone on a failure or a panic.
    #[inline(never)]
    pub(super) fn optimistic_walk(
        self,
        hash: u64,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<(Node, usize)> {
        let mut random = Random::new(hash);
        Trail::with(account.settings().probe_limit, account, |swaps| {
            let (root, hand) = (self.0.candidates(hash)[random.below(G::H)], random.below(F::B));
            let swap = |step: &Step| {
                self.bucket(root).swap(hand, self.bucket(step.node), step.parent_slot.into());
            };
            let mut swaps = guard(swaps, |swaps| swaps.steps().iter().rev().for_each(swap));
            let mut from = root;
            loop {
                match self.next(self.bucket(root).hash(hand, rehash), from, &mut random) {
                    Next::Open(target) => {
                        self.move_out(root, hand, target);
                        ScopeGuard::into_inner(swaps);
                        return Some((root, hand));
                    }
                    Next::Full(node) => from = node,
                }
                let step =
                    Step { node: from, parent: NO_PARENT, parent_slot: random.below(F::B) as u8 };
                swaps.push(step).then(|| swap(&step))?;
            }
        })
    }
}
