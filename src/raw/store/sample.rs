//! Drawing entries uniformly, by drawing slots until one is occupied.

use super::{Location, Store};
use crate::mixing::Random;
use crate::raw::bucket::EntryOf;
use crate::raw::format::Format;
use crate::raw::table::{Position, Table};

impl<F: Format, T: Table<F>> Store<F, T> {
    /// Endless, unless the store is empty. A draw takes about `slots / len` tries.
    pub fn sample(&self, seed: u64) -> impl Iterator<Item = (Location, EntryOf<F>)> {
        let (mut random, widest) = (Random::new(seed), self.table.widest());
        std::iter::from_fn(move || (self.len > 0).then(|| self.draw(widest, &mut random)))
    }

    fn draw(&self, widest: usize, random: &mut Random) -> (Location, EntryOf<F>) {
        // First the part of the store, by its share of the entries.
        let rank = random.below(self.len);
        if rank < self.overflow.len() {
            return (Location::Overflow(rank), self.overflow.entry(rank));
        }
        if rank == self.overflow.len() && self.has_zero {
            return (Location::Zero, self.zero_entry());
        }
        // Each subtable counts as the widest, so that all slots are equally likely.
        loop {
            let subtable = random.below(self.table.subtables());
            let (bucket, slot) = (random.below(widest), random.below(F::B));
            let buckets = self.table.subtable(subtable);
            if bucket < buckets.len() && buckets.bucket(bucket).is_occupied(slot) {
                let location = Location::Slot(Position { subtable, bucket, slot });
                return (location, buckets.bucket(bucket).entry(slot));
            }
        }
    }
}
