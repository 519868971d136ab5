//! Drawing entries uniformly, by drawing slots until one is occupied.

use super::{Location, Store};
use crate::mixing::Random;
use crate::raw::bucket::{EntryPtr, Format};
use crate::raw::tables::{Position, Table};

impl<T: Table> Store<T> {
    /// Endless, unless the store is empty. A draw takes about `slots / len` tries.
    pub fn sample(
        &self,
        format: impl Format,
        seed: u64,
    ) -> impl Iterator<Item = (Location, EntryPtr)> {
        let (mut random, widest) = (Random::new(seed), self.table.widest());
        std::iter::from_fn(move || (self.len > 0).then(|| self.draw(format, widest, &mut random)))
    }

    fn draw(
        &self,
        format: impl Format,
        widest: usize,
        random: &mut Random,
    ) -> (Location, EntryPtr) {
        // The overflow area, the key 0 and the table each come up by their share of the entries.
        let rank = random.below(self.len);
        if rank < self.overflow.len() {
            return (Location::Overflow(rank), self.overflow.entry(rank));
        }
        if rank == self.overflow.len() && self.has_zero {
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
