//! The breadth-first search for a chain of displacements. It writes nothing until it has found one,
//! so a failure, or a panic in `Hash`, changes nothing.

use super::trail::{NO_PARENT, Step, Trail};
use super::{Cuckoo, Graph, Node, SUSTAINED_LOAD};
use crate::raw::account::Account;
use crate::raw::format::{Format, MAX_B, Rehash};
use crate::raw::table::Search;

/// The probes of a brief search. Random keys need fewer even at a load of 0.98, so only a table
/// whose keys have become lopsided grows early.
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
        // Nearly every search ends with one move, which the table can often guess.
        for &root in roots.iter().take(G::H) {
            let bucket = self.bucket(root);
            let hashes = || {
                bucket.prefetch_entries();
                bucket.prefetch_text();
                let mut hashes = [0; MAX_B];
                for slot in 0..MAX_B {
                    // A bucket of four stands twice.
                    hashes[slot] =
                        if slot < F::B { bucket.hash(slot, rehash) } else { hashes[slot - F::B] };
                }
                hashes
            };
            let Some((slot, hash)) = self.0.best_victim(hashes) else { break };
            let targets = self.0.candidates(hash);
            if let Some(choice) = self.open_among(targets).first() {
                self.move_out(root, slot, targets[choice]);
                return Some((root, slot));
            }
        }
        self.search_roots(roots, search, rehash, account)
    }

    /// The first level of the search, which needs no queue.
    #[inline(never)]
    fn search_roots(
        self,
        roots: [Node; 3],
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<(Node, usize)> {
        for &root in roots.iter().take(G::H.min(account.settings().probe_limit)) {
            if let Some((slot, target)) = self.probe(root, rehash, |_, _| {}) {
                self.move_out(root, slot, target);
                return Some((root, slot));
            }
        }
        self.search_further(roots, search, rehash, account)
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
        let brief = if search == Search::Brief && is_ample { BRIEF_PROBES } else { usize::MAX };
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
