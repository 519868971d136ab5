//! Taking a large table apart from its end, so that its memory goes back on the way.
//!
//! In the table's own order, the keys would come sorted by hash. A clone has the same hashes, and
//! extending it with them would crowd one end of it. So the tail first changes places with slots
//! from all over the table.

use std::mem;

use super::{Inventory, Tour};
use crate::hash::mixing::{Random, scale};
use crate::raw::bucket::{Format, Shape, Subtable, SubtableMut};
use crate::raw::tables::{Table, Tools};

/// The slots that change places together. Their keys share a bucket in the clone too, so fewer
/// crowd it less, and take more cache misses.
const GROUP: usize = 4;

/// The groups whose cache misses overlap.
const DRAWS_AHEAD: usize = 16;

impl<T: Table> Inventory<T> {
    /// Fills the table's tail with random entries, and returns a tour of it, unless the table is
    /// small.
    ///
    /// # Safety
    ///
    /// From then on the inventory is only toured, taken from and dropped, and no earlier tour goes
    /// on.
    #[inline(never)]
    pub unsafe fn gather_tail<F: Format>(&mut self, format: F) -> Option<Tour> {
        let shape = format.shape();
        let (last, tail) = self.table.tail(shape)?;
        let view = |index: usize| -> SubtableMut<'_, F> {
            let subtable = self.table.subtable(format, index);
            // SAFETY: the table is borrowed exclusively, and exclusive views may alias.
            unsafe { Subtable::new(subtable.span(), subtable.len(), format) }
        };
        let (subtables, widest) = (self.table.subtables(), self.table.widest());
        let mut random = Random::new(self.seed ^ u64::from(self.changes));
        let mut draw = || loop {
            let word = random.word();
            let (subtable, index) = (view(word as usize & (subtables - 1)), scale(word, widest));
            if index < subtable.len() {
                let (bucket, slot) = (subtable.bucket(index), (word >> 16) as usize % shape.slots);
                bucket.prefetch();
                bucket.prefetch_entry(slot);
                break (bucket, slot);
            }
        };
        let mut ahead = [(); DRAWS_AHEAD].map(|()| draw());
        let (ours, groups) = (view(last), shape.slots / GROUP);
        for group in tail.start * groups..tail.end * groups {
            let (other, slot) = mem::replace(&mut ahead[group % DRAWS_AHEAD], draw());
            ours.bucket(group / groups).swap::<GROUP>(group % groups * GROUP, other, slot);
        }
        Some(Tour::of_buckets(self, shape, last, tail))
    }

    /// Releases the buckets that `gather_tail` filled.
    ///
    /// # Safety
    ///
    /// They are empty, and no earlier tour goes on.
    pub unsafe fn cut_tail(&mut self, shape: &'static Shape) {
        let (table, mut cx) = self.context(Tools::without_hasher(shape));
        table.cut_tail(&mut cx);
    }
}
