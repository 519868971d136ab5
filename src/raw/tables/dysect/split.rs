//! Splitting one bucket in two, and merging two into one. Each hashes first and moves afterwards,
//! so a panic in `Hash` finds the table whole.

use scopeguard::guard;

use super::DysectTable;
use super::geometry::Geometry;
use crate::error::Error;
use crate::raw::bucket::{BucketMut, Hashing, Mask, Subtable, Vectors};
use crate::raw::memory::Indexed;
use crate::raw::tables::cuckoo::choices::{placing_link, placing_window};
use crate::raw::tables::{Buckets, Context, Migrate, Search, readmit};

impl<M: Indexed, const H: usize> Migrate for DysectTable<M, H> {
    /// Splits buckets until there are that many. Nothing can overflow, so nothing is displaced.
    fn migrate(
        &mut self,
        format: impl Hashing,
        buckets: usize,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        while self.buckets() < buckets {
            self.split(
                format,
                self.geometry.splits_left().min(buckets - self.buckets()),
                cx.vectors,
            );
        }
        Ok(())
    }
}

impl<M: Indexed, const H: usize> DysectTable<M, H> {
    /// Splits `count` buckets from the split pointer on, all in one subtable.
    #[inline]
    #[cfg_attr(not(avx512), expect(unused_variables))]
    fn split(&mut self, format: impl Hashing, count: usize, vectors: Vectors) {
        let before = self.geometry;
        let ((index, first), (added, first_new)) = (before.next_split(), before.next_added());
        let extents = [(index, first + count), (added, first_new + count)];
        let [olds, news] = Subtable::two_of_mut(&mut self.memory, format.shape(), extents);
        let (olds, news) = (olds.with_format(format), news.with_format(format));
        let mut done =
            guard(0, |done| self.geometry = before.with_buckets(before.buckets() + done));
        (first..first + count).for_each(|low| olds.bucket(low).prefetch_text());
        for low in first..first + count {
            let (old, new) = (olds.bucket(low), news.bucket(first_new + low - first));
            let here = before.index_of(index, low);
            let one_by_one = || Self::split_bucket(format, [old, new], here, &before);
            #[cfg(avx512)]
            let Mask(leaving) = match super::avx512::Words::of(format, vectors) {
                // SAFETY: the words have just been made for `format`, which is that of both buckets.
                Some(words) if H == 3 => unsafe { words.split([old, new], here, &before) },
                _ => one_by_one(),
            };
            #[cfg(not(avx512))]
            let Mask(leaving) = one_by_one();
            old.set_mark(old.is_marked() && leaving == 0);
            new.set_mark(leaving == (1 << format.shape().slots) - 1);
            *done += 1;
        }
    }

    /// Moves the entries that the split of bucket `here` sends to `new`, and returns their slots.
    #[inline(always)]
    fn split_bucket<F: Hashing>(
        format: F,
        [old, new]: [BucketMut<'_, F>; 2],
        here: u32,
        geometry: &Geometry,
    ) -> Mask {
        let leads_here = |choice: u32| geometry.unsplit_index(choice ^ here) == 0;
        let mut leaving = 0;
        for slot in old.occupied() {
            // The choice that led here decides, by its next bit.
            let choice = match format.shape().has_integer_keys {
                true => placing_window(old.hash(slot), H, leads_here),
                false => placing_link(old.hash(slot), old.tag(slot)),
            };
            leaving |= u32::from(choice & geometry.split_bit() != 0) << slot;
        }
        Mask(leaving).for_each(|slot| old.move_to(slot, new, slot));
        Mask(leaving)
    }

    /// Undoes the last split. Entries that do not fit wait in the overflow area, and are then
    /// placed as an insert would place them.
    pub(super) fn merge(&mut self, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        let merged = self.geometry.with_buckets(self.buckets() - 1);
        let ((index, low), (added, high)) = (merged.next_split(), merged.next_added());
        let extents = [(index, low + 1), (added, high + 1)];
        let [olds, news] = Subtable::two_of_mut(&mut self.memory, cx.shape(), extents);
        let (olds, news) = (olds.with_format(cx.format()), news.with_format(cx.format()));
        let (kept, gone) = (olds.bucket(low), news.bucket(high));

        let (free, mut surplus) = (kept.free(), gone.occupied());
        let moves = free.zip(surplus);
        surplus.by_ref().take(free.size()).for_each(drop);
        let hashes = gone.hashes(surplus);
        cx.reserve_overflow(surplus.size())?;

        let waiting = cx.overflow.len();
        for (to, from) in moves {
            gone.move_to(from, kept, to);
        }
        for slot in surplus {
            cx.overflow.take_from(gone, slot, hashes[slot]);
        }
        kept.mark_if_full();
        gone.set_mark(false);
        self.geometry = merged;
        readmit(self, waiting..cx.overflow.len(), Search::Full, cx);
        Ok(())
    }
}
