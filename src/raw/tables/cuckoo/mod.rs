//! Bucket cuckoo hashing, shared by DySECT and the flat cuckoo table: a key lives in one of its H
//! candidate buckets, and an insert that finds them all full displaces other entries.
//!
//! Any 32 bits are a valid choice, and a bucket is named only by an index that its table has given
//! for one, so none can go out of bounds. Here a bucket is marked exactly while it is full.

mod breadth_first;
pub mod choices;
mod detour;
mod graph;
mod random_walk;
mod trail;

use std::num::NonZero;

use self::breadth_first::Move;
use self::choices::Link;
pub use self::detour::{Detour, Prepared};
pub use self::graph::{Addressing, Graph};
use self::graph::{Candidates, Way};
use super::{Claim, Position, Search};
use crate::ceiling::Ledger;
use crate::raw::bucket::{
    Bucket, BucketMut, EntryPtr, Exclusive, FINGERPRINTS, Format, Hashing, Mask, Needles, Query,
    Reading, Vectors,
};
use crate::raw::settings::{DEFAULT_PROBE_LIMIT, Displacement, Settings};

impl<T: Addressing, F: Format> Graph<T, F> {
    /// The choices and the slots that may hold the key with `hash`, whose candidates these are.
    #[inline(always)]
    fn matches(&self, hash: u64, roots: Candidates) -> impl Iterator<Item = (usize, usize)> {
        let (needles, step) = match self.is_linked() {
            true => (Link::of(hash).needles, FINGERPRINTS),
            false => (Needles::new(roots.tag.get(), 0), 0),
        };
        // SAFETY: no tag is 0, and a link's first is at most `FINGERPRINTS`.
        let all = unsafe { Bucket::matches_in_three(self.buckets(roots), needles, step) };
        Mask(if T::H == 3 { all.0 } else { all.0 & 0xffff }).places()
    }

    /// Scans all candidate buckets before any branch, so that their cache misses overlap.
    #[inline(always)]
    pub fn find(
        &self,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)> {
        let (roots, eager) = (self.candidates(hash), reading.eager);
        let ([a, b, c], indices) = (self.buckets(roots), roots.indices());
        if let Some(bits) = query.integer() {
            let (found, entry) = Bucket::integer_in_three([a, b, c], NonZero::new(bits)?, reading)?;
            return Some((
                Position { bucket: found.pick(indices).into(), slot: found.slot },
                entry,
            ));
        }
        a.prefetch_values(eager);
        b.prefetch_values(eager);
        c.prefetch_values(eager);
        // SAFETY: a scan of three buckets gives choices below three, and slots that are occupied.
        unsafe {
            for (choice, slot) in self.matches(hash, roots) {
                let index = *indices.get_unchecked(choice);
                let entry = self.bucket(Way::untagged(index)).entry(slot);
                if query.is(entry) {
                    return Some((Position { bucket: index.into(), slot }, entry));
                }
            }
        }
        None
    }

    #[inline]
    pub fn prefetch(&self, hash: u64, eager: bool) {
        let [a, b, c] = self.buckets(self.candidates(hash));
        a.prefetch();
        b.prefetch();
        if T::H == 3 {
            c.prefetch();
        }
        if eager {
            [a, b, c].into_iter().for_each(|bucket| bucket.prefetch_values(true));
        }
    }

    /// A slot in the emptiest of the candidates, unless all are full.
    #[inline(always)]
    fn free_slot(&self, roots: Candidates) -> Option<Claim> {
        let [a, b, c] = self.buckets(roots);
        let (way, mut free) = if self.shape().has_integer_keys {
            // Scanning keys is dear, and mostly the marks leave only one bucket to scan.
            let is_open = |choice: usize| choice < T::H && ![a, b, c][choice].is_marked();
            let (choice, is_alone) = match () {
                () if is_open(0) => (0, !is_open(1) && !is_open(2)),
                () if is_open(1) => (1, !is_open(2)),
                () if is_open(2) => (2, true),
                () => return None,
            };
            let way = self.way(roots, choice);
            if is_alone { (way, self.bucket(way).free()) } else { self.emptiest(roots) }
        } else {
            self.emptiest(roots)
        };
        let slot = free.next()?;
        Some(way.claim(slot, free.is_empty()))
    }

    /// The emptiest candidate, and its free slots.
    #[inline(always)]
    fn emptiest(&self, roots: Candidates) -> (Way, Mask) {
        // Ranking one packed word for each bucket needs no branch.
        let rank = |bucket: Bucket<'_, F, T::Access>, choice: usize| {
            let free = bucket.free();
            free.size() << 16 | (free.0 as usize) << 8 | choice
        };
        let [a, b, c] = self.buckets(roots);
        let best = rank(a, 0).max(rank(b, 1)).max(if T::H == 3 { rank(c, 2) } else { 0 });
        (self.way(roots, best % 4), Mask((best >> 8) as u32 & 0xff))
    }
}

impl<T: Addressing, F: Hashing> Graph<T, F> {
    #[inline]
    pub fn prefetch_further(
        &self,
        hash: u64,
        query: impl Query,
        vectors: Vectors,
        displaces: bool,
    ) {
        let (roots, reading) = (self.candidates(hash), Reading { vectors, eager: false });
        let found = match query.integer() {
            Some(bits) => NonZero::new(bits)
                .and_then(|bits| Bucket::integer_in_three(self.buckets(roots), bits, reading))
                .map(|(found, _)| (found.pick([0, 1, 2]), found.slot)),
            None => self.matches(hash, roots).next(),
        };
        if let Some((choice, slot)) = found {
            self.bucket(self.way(roots, choice)).prefetch_entry(slot);
        } else if displaces
            && self.has_hints()
            && self.buckets(roots).iter().all(|bucket| bucket.is_marked())
            && let Some(guess) = self.guess_move(roots)
        {
            self.prefetch_move(&guess);
        }
    }

    #[inline(always)]
    fn prefetch_move(&self, &Move { from, slot, target }: &Move) {
        if self.is_linked() {
            self.bucket(from).prefetch_entry(slot);
        }
        self.bucket(target).prefetch();
        self.bucket(target).prefetch_values(true);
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
        let roots = self.candidates(hash);
        if self.is_linked() && search == Search::OneMove {
            // The tags are still on their way, and will mostly send an entry out of this bucket.
            self.bucket(self.way(roots, self.first_root(roots))).prefetch_entries();
        }
        let free = self.free_slot(roots);
        if free.is_some() || search == Search::None {
            return free;
        }
        if search != Search::AfterOneMove
            && self.tries_one_move(settings)
            && let Some(claim) = self.make_one_move(roots)
        {
            return Some(claim);
        }
        match (search, settings.displacement) {
            (Search::OneMove, _) => None,
            (_, Displacement::BreadthFirst) => {
                self.dynamic().search_further(roots, search, settings, ledger)
            }
            _ => self.dynamic().random_walk(roots, settings, ledger),
        }
    }

    /// Moves an entry from a full bucket into `target`, which is not, and claims its slot.
    #[inline(always)]
    fn move_out(&self, from: Way, slot: usize, target: Way) -> Claim {
        let (old, new) = (self.bucket(from), self.bucket(target));
        let mut free = new.free();
        let hole = free.next().expect("a bucket that is not marked has a free slot");
        old.move_to(slot, new, hole);
        if self.is_linked() {
            new.retag(hole, target.tag);
        }
        new.mark().set_if(free.is_empty());
        old.set_mark(false);
        from.claim(slot, true)
    }
}

/// Gives the claimed slot of `bucket` to an entry, and returns where that goes.
///
/// # Safety
///
/// The caller writes the entry there before the table is used again.
#[inline]
pub unsafe fn occupy(bucket: BucketMut<'_, impl Format>, claim: Claim) -> EntryPtr {
    bucket.mark().set_if(claim.fills());
    // SAFETY: passed on from the caller.
    unsafe { bucket.occupy(claim.position().slot, claim.tag()) }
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
