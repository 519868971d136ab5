//! Bucket cuckoo hashing, shared by DySECT and the flat cuckoo table: a key lives in one of its H
//! candidate buckets, and an insert that finds them all full displaces other entries.
//!
//! The algorithms name a bucket by a choice that leads to it. Any 32 bits are a valid choice, so
//! none can go out of bounds. Here a bucket is marked exactly while it is full.

mod breadth_first;
mod random_walk;
mod trail;

use std::hint::select_unpredictable;

use super::{Claim, Plan, Position, Search};
use crate::ceiling::Ledger;
use crate::raw::bucket::{
    Bucket, BucketMut, Dynamic, EntryPtr, Exclusive, Format, Hashing, Mask, Query,
};
use crate::settings::{DEFAULT_PROBE_LIMIT, Displacement, Settings};

/// Some bits of a hash, which pick one candidate bucket.
pub type Choice = u32;

/// A borrowed table that has buckets, and the way from a choice to one of them.
pub trait Addressing: Copy {
    type Access: Copy;

    /// The paper's H.
    const H: usize;

    /// The index of the bucket that `choice` leads to.
    fn index(&self, choice: Choice) -> u32;

    /// # Safety
    ///
    /// Some choice leads to `index`.
    unsafe fn bucket_at<F: Format>(&self, format: F, index: u32) -> Bucket<'_, F, Self::Access>;
}

/// Three choices from one hash: its low, high and middle 32 bits. With two hash functions the third
/// repeats the second, so that all code handles three.
///
/// The paper's double hashing ties the low bits of the choices together, which crowds the even
/// buckets of a very small table. Overlapping windows cost less and do not.
#[inline]
fn choices(hash: u64, h: usize) -> [Choice; 3] {
    [hash as u32, (hash >> 32) as u32, (hash >> if h == 2 { 32 } else { 16 }) as u32]
}

/// The first choice of `hash` that `leads_here`. When a table is resized, an entry follows the hash
/// function that placed it.
#[inline]
pub fn placing_choice(hash: u64, h: usize, leads_here: impl Fn(Choice) -> bool) -> Choice {
    let [a, b, c] = choices(hash, h);
    select_unpredictable(leads_here(a), a, select_unpredictable(leads_here(b), b, c))
}

/// The paper's implicit graph: buckets are nodes, and each entry links its candidates.
#[derive(Clone, Copy)]
pub struct Graph<T, F> {
    table: T,
    format: F,
}

impl<T: Addressing, F: Format> Graph<T, F> {
    #[inline(always)]
    pub fn new(table: T, format: F) -> Self {
        const { assert!(T::H == 2 || T::H == 3, "a key has 2 or 3 candidate buckets") };
        Self { table, format }
    }

    #[inline]
    fn bucket(&self, choice: Choice) -> Bucket<'_, F, T::Access> {
        // SAFETY: the index comes from the table.
        unsafe { self.table.bucket_at(self.format, self.table.index(choice)) }
    }

    #[inline(always)]
    fn candidates(&self, [a, b, c]: [Choice; 3]) -> [Bucket<'_, F, T::Access>; 3] {
        [self.bucket(a), self.bucket(b), self.bucket(c)]
    }

    /// Scans all candidate buckets before any branch, so that their cache misses overlap.
    #[inline(always)]
    pub fn find(&self, hash: u64, query: impl Query, eager: bool) -> Option<(Position, EntryPtr)> {
        let roots @ [a, b, c] = choices(hash, T::H);
        let indices = [self.table.index(a), self.table.index(b), self.table.index(c)];
        let candidates @ [a, b, c] = self.candidates(roots);
        if eager {
            a.prefetch_values();
            b.prefetch_values();
            c.prefetch_values();
        }
        let matches = Bucket::matches_in_three(candidates, hash, query);
        for bit in Mask(if T::H == 3 { matches.0 } else { matches.0 & 0xffff }) {
            // SAFETY: the mask has eight bits for each of the three indices, which come from the
            // table, and the slot is one of that bucket's matches.
            unsafe {
                let (index, slot) = (*indices.get_unchecked(bit / 8), bit % 8);
                let bucket = self.table.bucket_at(self.format, index);
                if bucket.confirms(slot, query) {
                    return Some((Position { bucket: index.into(), slot }, bucket.entry(slot)));
                }
            }
        }
        None
    }

    #[inline]
    pub fn prefetch(&self, hash: u64, to_insert: bool) {
        let [a, b, c] = self.candidates(choices(hash, T::H));
        a.prefetch();
        b.prefetch();
        if T::H == 3 {
            c.prefetch();
        }
        if to_insert {
            a.prefetch_entries();
        }
    }

    /// The first of the choices whose bucket is not full. Nearly all are, so the branches are
    /// well predicted.
    #[inline(always)]
    fn first_open(&self, [a, b, c]: [Choice; 3]) -> Option<Choice> {
        if !self.bucket(a).is_marked() {
            Some(a)
        } else if !self.bucket(b).is_marked() {
            Some(b)
        } else {
            (T::H == 3 && !self.bucket(c).is_marked()).then_some(c)
        }
    }

    #[inline]
    fn position(&self, choice: Choice, slot: usize) -> Position {
        Position { bucket: self.table.index(choice).into(), slot }
    }

    #[inline]
    fn hole_in(&self, choice: Choice) -> Option<Claim> {
        let mut free = self.bucket(choice).free();
        Some(Claim::new(self.position(choice, free.next()?), free.is_empty()))
    }

    #[inline]
    fn emptiest(&self, [a, b, c]: [Choice; 3]) -> Option<Claim> {
        // Ranking one packed word for each bucket needs no branch.
        let rank = |choice: Choice| {
            let free = self.bucket(choice).free();
            (free.size() as u64) << 40
                | u64::from(free.0) << 32
                | u64::from(self.table.index(choice))
        };
        let best = rank(a).max(rank(b)).max(rank(c));
        let slot = Mask((best >> 32) as u32 & 0xff).first()?;
        Some(Claim::new(Position { bucket: best & 0xffff_ffff, slot }, best >> 40 == 1))
    }
}

impl<T: Addressing, F: Hashing> Graph<T, F> {
    /// The same graph, for a rare path that is not worth compiling for each key type.
    #[inline]
    fn dynamic(&self) -> Graph<T, Dynamic<'_>> {
        Graph { table: self.table, format: Dynamic::of(&self.format) }
    }

    #[inline]
    pub fn plan(&self, hash: u64, query: impl Query) -> Option<Plan> {
        let roots = choices(hash, T::H);
        if let Some(bit) = Bucket::matches_in_three(self.candidates(roots), hash, query).first() {
            self.bucket(roots[bit / 8]).prefetch_entry(bit % 8);
            return None;
        }
        if self.first_open(roots).is_some() {
            return None;
        }
        let (plan, target) = self.one_move(roots, T::H)?;
        self.bucket(target).prefetch();
        self.bucket(target).prefetch_values();
        Some(plan)
    }
}

impl<T: Addressing<Access = Exclusive>, F: Hashing> Graph<T, F> {
    /// A slot in the emptiest candidate bucket, or else one freed by displacement.
    #[inline(always)]
    pub fn claim(
        self,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        let roots = choices(hash, T::H);
        let [_, b, c] = roots;
        match self.first_open(roots) {
            Some(first) if self.is_last_open(first, b, c) => self.hole_in(first),
            Some(_) => self.emptiest(roots),
            None if search == Search::None => None,
            None if settings.displacement == Displacement::BreadthFirst => {
                self.breadth_first(roots, search, settings, ledger)
            }
            None => { self }.dynamic().random_walk(hash, settings, ledger),
        }
    }

    /// Whether `first` is the only open one among a key's choices, of which the later are `b` and
    /// `c`.
    #[inline(always)]
    fn is_last_open(&self, first: Choice, b: Choice, c: Choice) -> bool {
        let is_other = |choice: Choice| choice != first && !self.bucket(choice).is_marked();
        !is_other(b) && !is_other(c)
    }

    /// Moves an entry from a full bucket into `target`, which is not, and claims its slot.
    #[inline(always)]
    fn move_out(&self, from: Choice, slot: usize, target: Choice) -> Claim {
        let (position, from, target) =
            (self.position(from, slot), self.bucket(from), self.bucket(target));
        let mut free = target.free();
        let hole = free.next().expect("a bucket that is not marked has a free slot");
        from.move_to(slot, target, hole);
        target.mark_if(free.is_empty());
        from.set_mark(false);
        Claim::new(position, true)
    }
}

/// Gives the claimed slot of `bucket` to an entry, and returns where that goes.
///
/// # Safety
///
/// The caller writes the entry there before the table is used again.
#[inline]
pub unsafe fn occupy(bucket: BucketMut<'_, impl Format>, claim: Claim, hash: u64) -> EntryPtr {
    bucket.mark_if(claim.fills());
    // SAFETY: passed on from the caller.
    unsafe { bucket.occupy(claim.position().slot, hash) }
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
