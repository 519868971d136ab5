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
            if let Some(target) = self.way_out(root, slot, rehash) {
                self.move_out(root, slot, target);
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
            if let Some((slot, target)) = self.probe(root, rehash) {
                return Some((Plan { choice: choice as u8, slot: slot as u8 }, target));
            }
        }
        None
    }

    /// Looks for an entry of a full bucket that has room elsewhere, and says where.
    #[inline]
    fn probe(self, node: Node, rehash: impl Rehash<F>) -> Option<(usize, Node)> {
        let bucket = self.bucket(node);
        bucket.prefetch_entries();
        bucket.prefetch_text();
        for slot in 0..F::B {
            if let Some(target) = self.way_out(node, slot, rehash) {
                return Some((slot, target));
            }
        }
        None
    }

    /// A candidate bucket that has room for the entry in `slot`.
    #[inline(always)]
    fn way_out(self, node: Node, slot: usize, rehash: impl Rehash<F>) -> Option<Node> {
        let targets = self.0.candidates(self.bucket(node).hash(slot, rehash));
        self.open_among(targets).first().map(|choice| targets[choice])
    }

    /// Visits the full buckets that the entries of `from` lead to, each with the entry's slot.
    ///
    /// A probe has found them all full, but a `Hash` that lies may now lead elsewhere.
    #[inline]
    fn for_each_neighbour(
        self,
        from: Node,
        rehash: impl Rehash<F>,
        mut visit: impl FnMut(usize, Node),
    ) {
        for slot in 0..F::B {
            let targets = self.0.candidates(self.bucket(from).hash(slot, rehash));
            for &node in &targets[..G::H] {
                if node != from && self.bucket(node).is_marked() {
                    visit(slot, node);
                }
            }
        }
    }

    /// The levels after the first. A bucket's neighbours are queued only when the queue runs low,
    /// since one bucket yields more of them than most searches need.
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
            let (mut expanded, mut fetched) = (0, queue.steps().len());
            for head in queue.steps().len().. {
                let wanted = queue.room().min(head + 1 + PREFETCH_DISTANCE);
                while queue.steps().len() < wanted && expanded < head {
                    let (from, parent) = (queue.steps()[expanded].node, expanded as u16);
                    self.for_each_neighbour(from, rehash, |slot, node| {
                        enqueue(&mut queue, Step { node, parent, parent_slot: slot as u8 });
                    });
                    expanded += 1;
                }
                for ahead in queue.steps().iter().take(wanted).skip(fetched) {
                    self.bucket(ahead.node).prefetch();
                    fetched += 1;
                }
                if let Some((slot, target)) = self.probe(queue.steps().get(head)?.node, rehash) {
                    return Some(self.shift(queue.steps(), head, slot, target));
                }
            }
            None
        })
    }
}
