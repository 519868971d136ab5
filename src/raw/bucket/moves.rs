//! Puts entries into slots, moves them and takes them out. No user code runs here.

use std::ptr;

use super::Bucket;
use crate::raw::format::{Format, Pair, tag};

impl<F: Format> Bucket<'_, F> {
    /// Stores an entry in a free slot. The key is not the integer 0.
    #[inline]
    pub fn put(self, slot: usize, hash: u64, (key, value): Pair<F>) {
        debug_assert!(!self.is_occupied(slot) && F::as_integer(&key) != Some(0));
        let entry = self.entry(slot);
        // SAFETY: the addresses are this bucket's, and no reference to them is alive.
        unsafe {
            entry.key.write(key);
            entry.value.write(value);
            if !F::has_integer_keys() {
                self.tag_at(slot).write(tag(hash));
            }
        }
    }

    /// Marks a slot as free, without dropping what it holds.
    #[inline]
    fn forget(self, slot: usize) {
        let (at, labels) = self.labels();
        // SAFETY: the label is one of the bucket's, and no reference to it is alive.
        unsafe { at.add(slot % F::B * labels.bytes).write_bytes(0, labels.bytes) }
    }

    /// Marks every slot as free, without dropping what it holds.
    #[inline]
    pub fn forget_all(self) {
        (0..F::B).for_each(|slot| self.forget(slot));
    }

    /// Moves the entry out of an occupied slot.
    #[inline]
    pub fn take(self, slot: usize) -> Pair<F> {
        assert!(self.is_occupied(slot));
        let entry = self.entry(slot);
        // SAFETY: the slot is occupied, and gives up the entry in the next line.
        let pair = unsafe { (entry.key.read(), entry.value.read()) };
        self.forget(slot);
        pair
    }

    /// Copies `count` slots as they are, free or occupied. The two ranges may overlap.
    ///
    /// # Safety
    ///
    /// Both ranges end within their buckets, and the caller forgets each slot that was copied and
    /// not overwritten.
    #[inline]
    unsafe fn copy_slots(self, slot: usize, to: Self, to_slot: usize, count: usize) {
        let (source, target) = (self.entry(slot), to.entry(to_slot));
        // SAFETY: the ranges are in bounds, and no reference to them is alive.
        unsafe {
            ptr::copy(source.key, target.key, count);
            ptr::copy(source.value, target.value, count);
            if !F::has_integer_keys() {
                ptr::copy(self.tag_at(slot), to.tag_at(to_slot), count);
            }
        }
    }

    /// Moves an entry to a free slot, and leaves its own free.
    #[inline]
    pub fn move_to(self, slot: usize, to: Self, to_slot: usize) {
        debug_assert!(!to.is_occupied(to_slot));
        // SAFETY: one slot is in bounds, and the source is forgotten.
        unsafe { self.copy_slots(slot, to, to_slot, 1) };
        self.forget(slot);
    }

    /// Moves every entry to the same slot of an empty bucket.
    #[inline]
    pub fn move_all_to(self, to: Self) {
        debug_assert!(to.occupied().is_empty());
        // SAFETY: B slots are in bounds, and the sources are forgotten.
        unsafe { self.copy_slots(0, to, 0, F::B) };
        self.forget_all();
    }

    /// Frees `slot` by moving the entries from there on up by one. The last slot must be free.
    #[inline]
    pub fn open(self, slot: usize) {
        debug_assert!(!self.is_occupied(F::B - 1));
        // SAFETY: the target ends at the last slot, and the one source left over is forgotten.
        unsafe { self.copy_slots(slot, self, slot + 1, F::B - 1 - slot % F::B) };
        self.forget(slot);
    }

    /// Exchanges two slots, free or occupied.
    #[inline]
    pub fn swap(self, slot: usize, other: Self, other_slot: usize) {
        let (ours, theirs) = (self.entry(slot), other.entry(other_slot));
        // SAFETY: both slots have memory, `ptr::swap` is untyped and lets them be the same, and
        // no reference to them is alive.
        unsafe {
            ptr::swap(ours.key, theirs.key);
            ptr::swap(ours.value, theirs.value);
            if !F::has_integer_keys() {
                ptr::swap(self.tag_at(slot), other.tag_at(other_slot));
            }
        }
    }

    /// Stores `pair` in this bucket's `slot`, under the tag that `original` has there.
    #[inline]
    pub fn put_like(self, slot: usize, original: Self, pair: Pair<F>) {
        self.put(slot, 0, pair);
        if !F::has_integer_keys() {
            // SAFETY: both tags have memory, and the slot now holds an entry whatever its tag.
            unsafe { self.tag_at(slot).write(original.tag_at(slot).read()) }
        }
    }
}
