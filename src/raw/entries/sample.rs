//! Samples of the entries: uniform ones, by drawing slots until one is occupied, and cheap ones, by
//! taking buckets in turn.

use super::{Inventory, Location};
use crate::hash::mixing::Random;
use crate::raw::bucket::{EntryPtr, Format};
use crate::raw::tables::{Position, Table};
#[cfg(feature = "cache")]
use crate::raw::{entries::Vacancy, memory::Indexed, tables::DysectTable};

impl<T: Table> Inventory<T> {
    /// Endless, unless the inventory is empty. A draw takes about `slots / len` tries.
    pub fn sample(
        &self,
        format: impl Format,
        seed: u64,
    ) -> impl Iterator<Item = (Location, EntryPtr)> {
        let (mut random, widest) = (Random::new(seed), self.table.widest());
        std::iter::from_fn(move || (self.len > 0).then(|| self.draw(format, widest, &mut random)))
    }

    /// The lowest in rank of the next `count` entries or so, going round the buckets. Their places
    /// are as good as random, so this is a sample without repeats that reads memory in order.
    #[inline]
    pub fn lowest_in_turn(
        &self,
        format: impl Format,
        hand: &mut usize,
        count: usize,
        mut rank: impl FnMut(EntryPtr) -> u32,
    ) -> Option<(Location, EntryPtr)> {
        if self.resident() == 0 {
            return self.sample(format, 0).next();
        }
        let (subtables, widest) = (self.table.subtables(), self.table.widest());
        let (mut left, mut lowest, mut found) = (count.min(self.resident()), u64::MAX, None);
        while left > 0 {
            *hand = if *hand + 1 < subtables * widest { *hand + 1 } else { 0 };
            let (subtable, index) = (*hand & (subtables - 1), *hand >> subtables.ilog2());
            let buckets = self.table.subtable(format, subtable);
            if index >= buckets.len() {
                continue;
            }
            let bucket = buckets.bucket(index);
            bucket.prefetch_later();
            // With the slot in the low bits, a minimum finds it without a branch.
            let ranked = |slot: usize| u64::from(rank(bucket.entry(slot))) << 8 | slot as u64;
            let best = bucket.occupied().map(ranked).fold(u64::MAX, u64::min);
            if best < lowest {
                let (place, slot) =
                    (self.table.origin(subtable) + index as u64, best as u8 as usize);
                let location = Location::Slot(Position { bucket: place, slot });
                (lowest, found) = (best, Some((location, bucket.entry(slot))));
            }
            left = left.saturating_sub(bucket.occupied().size());
        }
        found
    }

    fn draw(
        &self,
        format: impl Format,
        widest: usize,
        random: &mut Random,
    ) -> (Location, EntryPtr) {
        // The overflow area, the list, the key 0 and the table each come up by their share of the entries.
        let rank = random.below(self.len);
        if rank < self.overflow.len() {
            return (Location::Overflow(rank), self.overflow.entry(rank));
        }
        if let Some(place) = self.waiting.taken().nth(rank - self.overflow.len()) {
            return (Location::Waiting(place), self.waiting.entry(place));
        }
        if rank == self.overflow.len() + self.waiting.len() && self.has_zero {
            return (Location::Zero, self.zero.entry(format.shape()));
        }
        // Each subtable counts as the widest, so that all slots are equally likely.
        loop {
            let subtable = random.below(self.table.subtables());
            let (bucket, slot) = (random.below(widest), random.below(format.shape().slots));
            let buckets = self.table.subtable(format, subtable);
            if bucket < buckets.len() && buckets.bucket(bucket).is_occupied(slot) {
                let position =
                    Position { bucket: self.table.origin(subtable) + bucket as u64, slot };
                return (Location::Slot(position), buckets.bucket(bucket).entry(slot));
            }
        }
    }
}

#[cfg(feature = "cache")]
impl<M: Indexed> Inventory<DysectTable<M, 3>> {
    /// The entry of lowest rank in two buckets of `hash`, and the vacancy for that hash which taking
    /// it out makes. Only the low 28 bits of a rank count.
    #[inline(always)]
    pub fn lowest_at(
        &self,
        format: impl Format,
        hash: u64,
        rank: impl FnMut(EntryPtr) -> u32,
    ) -> Option<(Location, EntryPtr, Vacancy)> {
        // SAFETY: an inventory with entries has buckets.
        let (claim, entry) =
            (self.len > 0).then(|| unsafe { self.table.lowest_at(format, hash, rank) })??;
        Some((Location::Slot(claim.position()), entry, Vacancy::Slot(claim)))
    }

    #[inline(always)]
    pub fn prefetch_at(&self, format: impl Format, hash: u64) {
        if self.len > 0 {
            // SAFETY: an inventory with entries has buckets.
            unsafe { self.table.prefetch_at(format, hash) };
        }
    }
}
