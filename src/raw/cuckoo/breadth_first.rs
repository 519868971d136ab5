//! The breadth-first search for a chain of displacements. It writes nothing until it has found one,
//! so a failure, or a panic in `Hash`, changes nothing.

use super::trail::{NO_PARENT, Step, Trail};
use super::{Cuckoo, Graph, Node, SUSTAINED_LOAD};
use crate::raw::account::Account;
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Plan, Search};

/// The probes of a brief search. Random keys need far fewer, so only a table whose keys have
/// become lopsided grows early.
const BRIEF_PROBES: usize = 96;

/// How many recent buckets a search remembers. Colliding keys lead to the same few again and again.
const REMEMBERED: usize = 256;

/// How far ahead in the queue buckets are prefetched.
const PREFETCH_DISTANCE: usize = 3;

impl<F: Format, G: Graph<F>> Cuckoo<'_, F, G> {
    /// Frees a slot in one of `roots`, which are all full.
    #[inline(never)]
    pub(super) fn breadth_first(
        self,
        roots: [Node; 3],
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<(Node, usize)> {
        if let Search::Brief(Some(Plan { choice, slot })) = search {
            let (root, slot) = (roots[usize::from(choice)], usize::from(slot));
            let targets = self.0.candidates(self.bucket(root).hash(slot, rehash));
            if let Some(open) = self.open_among(targets).first() {
                self.move_out(root, slot, targets[open]);
                return Some((root, slot));
            }
        }
        let probes = G::H.min(account.settings().probe_limit);
        let Some((Plan { choice, slot }, target)) = self.one_move(roots, probes, rehash) else {
            return self.search_further(roots, search, rehash, account);
        };
        let (root, slot) = (roots[usize::from(choice)], usize::from(slot));
        self.move_out(root, slot, target);
        Some((root, slot))
    }

    /// The first level of the search, where nearly all end. It needs no queue.
    #[inline(always)]
    pub(super) fn one_move(
        self,
        roots: [Node; 3],
        probes: usize,
        rehash: impl Rehash<F>,
    ) -> Option<(Plan, Node)> {
        for (choice, &root) in roots.iter().enumerate().take(probes) {
            if let Some((slot, target)) = self.probe(root, rehash, |_, _| {}) {
                return Some((Plan { choice: choice as u8, slot: slot as u8 }, target));
            }
        }
        None
    }

    /// Looks for an entry of a full bucket that has room elsewhere, and says where. It tells
    /// `blocked` of each slot and full bucket that it passes over.
    #[inline]
    fn probe(
        self,
        node: Node,
        rehash: impl Rehash<F>,
        mut blocked: impl FnMut(usize, Node),
    ) -> Option<(usize, Node)> {
        let bucket = self.bucket(node);
        bucket.prefetch_entries();
        bucket.prefetch_text();
        for slot in 0..F::B {
            let targets = self.0.candidates(bucket.hash(slot, rehash));
            if let Some(choice) = self.open_among(targets).first() {
                return Some((slot, targets[choice]));
            }
            targets[..G::H].iter().for_each(|&target| blocked(slot, target));
        }
        None
    }

    #[cold]
    #[inline(never)]
    fn search_further(
        self,
        roots: [Node; 3],
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<(Node, usize)> {
        let settings = account.settings();
        let is_ample = (F::B, G::H) == (8, 3) && settings.min_load <= SUSTAINED_LOAD;
        let brief = if search != Search::Full && is_ample { BRIEF_PROBES } else { usize::MAX };
        Trail::with(settings.probe_limit.min(brief), account, |mut queue| {
            let mut recent = [None; REMEMBERED];
            let mut enqueue = |queue: &mut Trail<'_>, step: Step| {
                if recent[step.node as usize % REMEMBERED].replace(step.node) != Some(step.node) {
                    queue.push(step);
                }
            };
            for node in roots {
                enqueue(&mut queue, Step { node, parent: NO_PARENT, parent_slot: 0 });
            }
            for head in 0.. {
                let from = queue.steps().get(head)?.node;
                if let Some(ahead) = queue.steps().get(head + PREFETCH_DISTANCE) {
                    self.bucket(ahead.node).prefetch();
                }
                let found = self.probe(from, rehash, |slot, node| {
                    if node != from {
                        enqueue(
                            &mut queue,
                            Step { node, parent: head as u16, parent_slot: slot as u8 },
                        );
                    }
                });
                if let Some((slot, target)) = found {
                    return Some(self.shift(queue.steps(), head, slot, target));
                }
            }
            None
        })
    }
}
