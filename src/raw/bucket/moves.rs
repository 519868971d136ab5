//! Fills slots, moves entries and frees slots. No user code runs here.

use std::mem::MaybeUninit;
use std::ptr;

use super::{Bucket, BucketMut, EntryPtr, Format, Tag};

impl<F: Format> BucketMut<'_, F> {
    #[inline]
    pub fn set_mark(self, marked: bool) {
        self.mark().set(marked);
    }

    #[inline]
    pub fn mark_if_full(self) {
        self.set_mark(self.free().is_empty());
    }

    /// Gives a free slot to an entry, and returns where that goes.
    ///
    /// # Safety
    ///
    /// The caller writes the entry there before the table is used again.
    #[inline]
    pub unsafe fn occupy(self, slot: usize, tag: Tag) -> EntryPtr {
        debug_assert!(!self.is_occupied(slot));
        if !self.shape().has_integer_keys {
            // SAFETY: the tag is this bucket's.
            unsafe { self.tag_at(slot).write(tag.get()) };
        }
        self.entry(slot)
    }

    /// Gives an occupied slot another tag.
    #[inline]
    pub fn retag(self, slot: usize, tag: Tag) {
        if !self.shape().has_integer_keys {
            assert!(self.is_occupied(slot));
            // SAFETY: the tag is this bucket's, and the slot stays occupied.
            unsafe { self.tag_at(slot).write(tag.get()) };
        }
    }

    /// Gives `slot` the tag that `original` has there.
    ///
    /// # Safety
    ///
    /// An entry has been written to the slot.
    #[inline]
    pub unsafe fn occupy_like(self, slot: usize, original: Bucket<'_, F>) {
        if !self.shape().has_integer_keys {
            // SAFETY: both tags have memory, and the slot holds an entry whatever its tag.
            unsafe { self.tag_at(slot).write(original.tag_at(slot).read()) }
        }
    }

    /// Frees a slot, without dropping what it holds.
    #[inline]
    pub fn vacate(self, slot: usize) {
        let (at, bytes) = self.label(slot);
        // SAFETY: the label is one of the bucket's, and no reference to it is alive.
        unsafe { at.write_bytes(0, bytes) }
    }

    /// Frees every slot, without dropping what it holds.
    #[inline]
    pub fn vacate_all(self) {
        let (at, labels) = self.labels();
        // SAFETY: the labels are the bucket's, and no reference to them is alive.
        unsafe { at.write_bytes(0, labels.bytes * labels.count) }
    }

    /// Copies `count` slots as they are, free or occupied. The two ranges may overlap.
    ///
    /// # Safety
    ///
    /// Both ranges end within their buckets, and the caller frees each slot that was copied and
    /// not overwritten.
    #[inline]
    unsafe fn copy_slots(self, slot: usize, to: Self, to_slot: usize, count: usize) {
        // SAFETY: the ranges are in bounds, and no reference to them is alive.
        unsafe {
            self.shape().copy(self.entry(slot), to.entry(to_slot), count);
            if !self.shape().has_integer_keys {
                ptr::copy(self.tag_at(slot), to.tag_at(to_slot), count);
            }
        }
    }

    /// Moves an entry to a free slot, and leaves its own free.
    #[inline]
    pub fn move_to(self, slot: usize, to: Self, to_slot: usize) {
        debug_assert!(!to.is_occupied(to_slot));
        // SAFETY: one slot is in bounds, and the source is freed.
        unsafe { self.copy_slots(slot, to, to_slot, 1) };
        self.vacate(slot);
    }

    /// Copies the values of `slots` to the same slots of another bucket, and perhaps those of the rest.
    ///
    /// # Safety
    ///
    /// The keys of `slots` have moved there, and no other slot there is occupied.
    #[cfg(avx512)]
    #[inline]
    pub unsafe fn copy_values_to(self, slots: super::Mask, to: Self) {
        /// Up to this size of a value, copying all is faster than a loop that is hard to predict.
        const SMALL_BYTES: usize = 32;
        let bytes = self.shape().value_bytes;
        // SAFETY: the values are in bounds, and no reference to them is alive. The copy is untyped.
        let copy = |slot: usize, count: usize| unsafe {
            ptr::copy(self.entry(slot).value, to.entry(slot).value, count * bytes)
        };
        if bytes <= SMALL_BYTES {
            copy(0, self.slots())
        } else {
            slots.for_each(|slot| copy(slot, 1))
        }
    }

    /// Moves every entry to the same slot of an empty bucket.
    #[inline]
    pub fn move_all_to(self, to: Self) {
        debug_assert!(to.occupied().is_empty());
        // SAFETY: B slots are in bounds, and the sources are freed.
        unsafe { self.copy_slots(0, to, 0, self.slots()) };
        self.vacate_all();
    }

    /// Frees `slot` by moving the entries from there on up by one. The last slot must be free.
    #[inline]
    pub fn open(self, slot: usize) {
        let last = self.slots() - 1;
        debug_assert!(!self.is_occupied(last));
        // SAFETY: the target ends at the last slot, and the one source left over is freed.
        unsafe { self.copy_slots(slot, self, slot + 1, last - (slot & last)) };
        self.vacate(slot);
    }

    /// Exchanges `N` slots, free or occupied, and leaves the marks. Each range starts at a multiple
    /// of `N`, which is 1, 2 or 4.
    #[inline]
    pub fn swap<const N: usize>(self, slot: usize, other: Self, other_slot: usize) {
        const { assert!(N == 1 || N == 2 || N == 4) };
        let (shape, slot, other_slot) = (self.shape(), slot / N * N, other_slot / N * N);
        let (ours, theirs) = (self.entry(slot), other.entry(other_slot));
        let swap = |a: *mut u8, b: *mut u8, bytes: usize| {
            if a != b && bytes > 0 {
                // SAFETY: B is a multiple of `N`, so both ranges have memory, and do not overlap if
                // they differ. No reference to them is alive.
                unsafe {
                    ptr::swap_nonoverlapping::<MaybeUninit<u8>>(a.cast(), b.cast(), N * bytes)
                };
            }
        };
        swap(ours.key, theirs.key, shape.key_bytes);
        swap(ours.value, theirs.value, shape.value_bytes);
        swap(self.tag_at(slot), other.tag_at(other_slot), usize::from(!shape.has_integer_keys));
    }
}
