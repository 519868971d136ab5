//! Splitting one bucket in two, and merging two into one. Each hashes first and moves afterwards,
//! so a panic in `Hash` finds the table whole.

use super::DysectTable;
use crate::error::Error;
use crate::raw::cuckoo::{Graph, placing_choice};
use crate::raw::format::{Format, Rehash};
use crate::raw::memory::Lanes;
use crate::raw::scan::Mask;
use crate::raw::table::{Context, Search, readmit};

impl<F: Format, M: Lanes<F>, const H: usize> DysectTable<F, M, H> {
    /// Splits the bucket at the split pointer. Nothing can overflow, so nothing is displaced.
    ///
    /// # Safety
    ///
    /// The table has buckets, and memory for one more.
    #[inline]
    pub(super) unsafe fn split(&mut self, rehash: impl Rehash<F>) {
        let (low, high) = self.geometry.next_pair();
        // SAFETY: `low` is in the table, and `high` is the one more.
        let (old, new) = unsafe { (self.bucket(low), self.bucket(high)) };

        old.prefetch_text();
        let mut leaving = 0;
        for slot in old.occupied() {
            // The choice that led here decides, by its next bit.
            let leads_here = |choice: u32| self.geometry.unsplit_index(choice) == low;
            let choice = placing_choice(old.hash(slot, rehash), H, leads_here);
            leaving |= u32::from(choice & (low ^ high) != 0) << slot;
        }
        for slot in Mask(leaving) {
            old.move_to(slot, new, slot);
        }
        old.set_mark(old.is_marked() && leaving == 0);
        new.set_mark(leaving == (1 << F::B) - 1);
        self.geometry = self.geometry.with_buckets(self.geometry.buckets() + 1);
    }

    /// Undoes the last split. Entries that do not fit wait in the overflow area, and are then
    /// placed as an insert would place them.
    pub(super) fn merge(&mut self, cx: &mut Context<'_, F, impl Rehash<F>>) -> Result<(), Error> {
        let merged = self.geometry.with_buckets(self.geometry.buckets() - 1);
        let (low, high) = merged.next_pair();
        // SAFETY: both buckets are in the table, which `with_buckets` found to be larger than T.
        let (kept, gone) = unsafe { (self.bucket(low), self.bucket(high)) };

        let (free, mut surplus) = (kept.free(), gone.occupied());
        let moves = free.zip(surplus);
        surplus.by_ref().take(free.size()).for_each(drop);
        let hashes = gone.hashes(surplus, cx.rehash);
        cx.overflow.reserve(surplus.size(), cx.account)?;

        let waiting = cx.overflow.len();
        for (to, from) in moves {
            gone.move_to(from, kept, to);
        }
        for slot in surplus {
            cx.overflow.push(hashes[slot], gone.take(slot));
        }
        kept.mark_if_full();
        gone.set_mark(false);
        self.geometry = merged;
        readmit(self, waiting..cx.overflow.len(), Search::Full, cx);
        Ok(())
    }
}
