//! Bucket cuckoo hashing, shared by DySECT and the flat cuckoo table: a key lives in one of its H
//! candidate buckets, and an insert that finds them all full displaces other entries.
//!
//! Here a bucket is marked exactly while it is full.

mod breadth_first;
mod random_walk;
mod trail;

use std::hint::select_unpredictable;
use std::marker::PhantomData;

use equivalent::Equivalent;

use super::account::Account;
use super::bucket::{Bucket, EntryOf};
use super::format::{Format, Pair, Rehash};
use super::scan::Mask;
use super::table::{Claim, Plan, Position, Search};
use crate::settings::{DEFAULT_PROBE_LIMIT, Displacement, Settings};

/// The paper's implicit graph: buckets are nodes, and each entry links its candidates.
pub trait Graph<F: Format> {
    /// The paper's H.
    const H: usize;

    /// Addresses a bucket by one of the hash's choices.
    fn node(&self, choice: u32) -> Node;

    /// # Safety
    ///
    /// The table has buckets, and `node` came from it since it last changed size.
    unsafe fn bucket(&self, node: Node) -> Bucket<'_, F>;

    #[inline]
    fn candidates(&self, hash: u64) -> [Node; 3] {
        let [a, b, c] = choices(hash, Self::H);
        [self.node(a), self.node(b), self.node(c)]
    }
}

/// The index of a bucket.
pub type Node = u32;

/// Three choices from one hash: its low, high and middle 32 bits. With two hash functions the third
/// repeats the second, so that all code handles three.
///
/// The paper's double hashing ties the low bits of the choices together, which crowds the even
/// buckets of a very small table. Overlapping windows cost less and do not.
#[inline]
fn choices(hash: u64, h: usize) -> [u32; 3] {
    [hash as u32, (hash >> 32) as u32, (hash >> if h == 2 { 32 } else { 16 }) as u32]
}

/// The first choice of `hash` that `leads_here`. When a table is resized, an entry follows the hash
/// function that placed it.
#[inline]
pub fn placing_choice(hash: u64, h: usize, leads_here: impl Fn(u32) -> bool) -> u32 {
    let [a, b, c] = choices(hash, h);
    select_unpredictable(leads_here(a), a, select_unpredictable(leads_here(b), b, c))
}

/// A graph that has buckets, borrowed so that it keeps its size. Every node that the algorithms
/// use comes from its `candidates`.
pub struct Cuckoo<'a, F, G>(&'a G, PhantomData<F>);

impl<F, G> Clone for Cuckoo<'_, F, G> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<F, G> Copy for Cuckoo<'_, F, G> {}

impl<'a, F: Format, G: Graph<F>> Cuckoo<'a, F, G> {
    /// # Safety
    ///
    /// The table has buckets.
    #[inline]
    pub unsafe fn new(graph: &'a G) -> Self {
        const { assert!(G::H == 2 || G::H == 3, "a key has 2 or 3 candidate buckets") };
        Self(graph, PhantomData)
    }

    #[inline]
    fn bucket(self, node: Node) -> Bucket<'a, F> {
        // SAFETY: the table has buckets, and this module takes nodes from `candidates` alone.
        unsafe { self.0.bucket(node) }
    }

    /// Scans all candidate buckets before any branch, so that their cache misses overlap.
    #[inline(always)]
    pub fn find<Q>(self, hash: u64, key: &Q, eager: bool) -> Option<(Position, EntryOf<F>)>
    where
        Q: Equivalent<F::Key> + ?Sized,
    {
        let nodes = self.0.candidates(hash);
        let buckets = [self.bucket(nodes[0]), self.bucket(nodes[1]), self.bucket(nodes[2])];
        if eager {
            buckets.iter().for_each(|bucket| bucket.prefetch_values());
        }
        let candidates = Bucket::candidates_in_three(buckets, hash, key);
        for candidate in Mask(if G::H == 3 { candidates.0 } else { candidates.0 & 0xffff }) {
            // SAFETY: the mask has eight bits for each of the three nodes.
            let (node, slot) = (unsafe { *nodes.get_unchecked(candidate / 8) }, candidate % 8);
            let bucket = self.bucket(node);
            // SAFETY: the slot is one of this bucket's candidates.
            if unsafe { bucket.confirms(slot, key) } {
                return Some((Position::at(node as usize, slot), bucket.entry(slot)));
            }
        }
        None
    }

    #[inline]
    pub fn prefetch(self, hash: u64, to_insert: bool) {
        let nodes = self.0.candidates(hash);
        nodes[..G::H].iter().for_each(|&node| self.bucket(node).prefetch());
        if to_insert {
            self.bucket(nodes[0]).prefetch_entries();
        }
    }

    #[inline]
    pub fn plan(self, hash: u64, key: &F::Key, rehash: impl Rehash<F>) -> Option<Plan> {
        let roots = self.0.candidates(hash);
        let buckets = roots.map(|node| self.bucket(node));
        if let Some(candidate) = Bucket::candidates_in_three(buckets, hash, key).first() {
            buckets[candidate / 8].prefetch_entry(candidate % 8);
            return None;
        }
        if !self.open_among(roots).is_empty() {
            return None;
        }
        let (plan, target) = self.one_move(roots, G::H, rehash)?;
        self.bucket(target).prefetch();
        self.bucket(target).prefetch_values();
        Some(plan)
    }

    /// A slot in the emptiest candidate bucket, or else one freed by displacement.
    #[inline(always)]
    pub fn claim(
        self,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim> {
        let roots = self.0.candidates(hash);
        let mut open = self.open_among(roots);
        if let Some(first) = open.next() {
            return if open.is_empty() { self.hole_in(roots[first]) } else { self.emptiest(roots) };
        }
        if search == Search::None {
            return None;
        }
        let settings = account.settings();
        let (node, slot) = match settings.displacement {
            Displacement::BreadthFirst => self.breadth_first(roots, search, rehash, account),
            Displacement::OptimisticWalk => self.optimistic_walk(hash, rehash, account),
            Displacement::PessimisticWalk => self.pessimistic_walk(hash, rehash, account),
        }?;
        self.bucket(node).set_mark(false);
        Some(Claim { position: Position::at(node as usize, slot), fills: true })
    }

    /// Which of a key's candidates are not full.
    #[inline]
    fn open_among(self, nodes: [Node; 3]) -> Mask {
        let mark = |choice: usize| u32::from(self.bucket(nodes[choice]).is_marked()) << choice;
        Mask((mark(0) | mark(1) | mark(2)) & ((1 << G::H) - 1) ^ ((1 << G::H) - 1))
    }

    #[inline]
    fn hole_in(self, node: Node) -> Option<Claim> {
        let mut free = self.bucket(node).free();
        Some(Claim { position: Position::at(node as usize, free.next()?), fills: free.is_empty() })
    }

    #[inline]
    fn emptiest(self, nodes: [Node; 3]) -> Option<Claim> {
        // Ranking one packed word for each bucket needs no branch.
        let rank = |choice: usize| {
            let free = self.bucket(nodes[choice]).free();
            (free.size() as u64) << 40 | u64::from(free.0) << 32 | u64::from(nodes[choice])
        };
        let best = rank(0).max(rank(1)).max(rank(2));
        let slot = Mask((best >> 32) as u32 & 0xff).first()?;
        Some(Claim { position: Position::at(best as Node as usize, slot), fills: best >> 40 == 1 })
    }

    /// Moves an entry into `target`, which is not full.
    #[inline]
    fn move_out(self, node: Node, slot: usize, target: Node) {
        let hole = self.hole_in(target).expect("a bucket that is not marked has a free slot");
        self.bucket(node).move_to(slot, self.bucket(target), hole.position.slot);
        self.bucket(target).set_mark(hole.fills);
    }
}

/// Stores an entry in the claimed slot of `bucket`.
#[inline]
pub fn fill<F: Format>(
    bucket: Bucket<'_, F>,
    claim: Claim,
    hash: u64,
    pair: Pair<F>,
) -> EntryOf<F> {
    bucket.put(claim.position.slot, hash, pair);
    bucket.set_mark(claim.fills);
    bucket.entry(claim.position.slot)
}

/// Up to this load, a search among random keys does not fail with the default parameters.
pub const SUSTAINED_LOAD: f64 = 0.96;

/// The load from which a failed search makes a table grow. Below it the cause is that keys share
/// their buckets, which growing does not help. So it also bounds what a bad hasher can cost.
///
/// It lies well under what random keys sustain, because removing whole buckets of keys again and
/// again, as evicting in iteration order does, leaves keys that are not random.
pub fn crowded_load(b: usize, h: usize, settings: &Settings) -> f64 {
    let thorough = settings.displacement == Displacement::BreadthFirst
        && settings.probe_limit >= DEFAULT_PROBE_LIMIT;
    match (thorough, b, h) {
        (true, _, 3) => 0.85,
        (true, 8, 2) => 0.7,
        _ => 0.5,
    }
}
