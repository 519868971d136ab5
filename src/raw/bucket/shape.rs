//! How a key type and a value type are laid out in buckets.
//!
//! A bucket is `[K; B]` and then `[V; B]`, so an entry has no padding. A primitive integer key is
//! compared directly, and 0 stands for a free slot. Any other key has a one-byte tag in a side
//! array, and the tag 0 stands for a free slot.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr;

use super::scan::{self, Labels};
use crate::raw::memory::BucketSize;

/// The most slots that a bucket has.
pub const MAX_SLOTS: usize = 8;

/// The sizes and offsets of one key type and one value type. Only a `Format` gives one out.
pub struct Shape {
    /// The paper's B: 4 or 8.
    pub slots: usize,
    pub bucket: BucketSize,
    /// An entry outside any bucket: the key, and then the value.
    pub pair: Layout,
    pub has_integer_keys: bool,
    pub(super) key_bytes: usize,
    pub(super) value_bytes: usize,
    /// Where the values start in a bucket, and the value in a pair.
    pub(super) values_offset: usize,
    value_offset: usize,
}

impl Shape {
    pub(super) const fn of<K, V>(slots: usize, has_integer_keys: bool) -> Self {
        #[repr(C)]
        struct Pair<K, V>(K, V);

        assert!(slots == 4 || slots == 8, "a bucket has 4 or 8 slots");
        let align = align_of::<Pair<K, V>>();
        let values_offset = (slots * size_of::<K>()).next_multiple_of(align_of::<V>());
        let bytes = (values_offset + slots * size_of::<V>()).next_multiple_of(align);
        Self {
            slots,
            bucket: BucketSize {
                bytes,
                align,
                tag_bytes: if has_integer_keys { 0 } else { slots },
            },
            pair: Layout::new::<Pair<K, V>>(),
            has_integer_keys,
            key_bytes: size_of::<K>(),
            value_bytes: size_of::<V>(),
            values_offset,
            value_offset: std::mem::offset_of!(Pair<K, V>, 1),
        }
    }

    /// The size of a key, if it is an integer.
    #[cfg(avx512)]
    #[inline]
    pub fn integer_bytes(&self) -> Option<usize> {
        self.has_integer_keys.then_some(self.key_bytes)
    }

    /// Whether a lookup of a key is far shorter with AVX2.
    #[inline(always)]
    pub fn gains_from_avx2(&self) -> bool {
        self.has_integer_keys
            && Labels { bytes: self.key_bytes, count: self.slots }.gain_from_avx2()
    }

    /// The bits of an integer key.
    ///
    /// # Safety
    ///
    /// Keys are integers, and the entry is there.
    pub unsafe fn integer_of(&self, entry: EntryPtr) -> u128 {
        // SAFETY: passed on from the caller.
        unsafe { scan::read(entry.key, self.key_bytes) }
    }

    /// The addresses of pair `index` in an array of pairs.
    #[inline]
    pub fn pair_at(&self, array: *mut u8, index: usize) -> EntryPtr {
        let key = array.wrapping_add(index * self.pair.size());
        EntryPtr { key, value: key.wrapping_add(self.value_offset) }
    }

    /// The addresses of a slot, whether it is occupied or not.
    ///
    /// # Safety
    ///
    /// `start` is the address of a bucket that has memory.
    #[inline]
    pub unsafe fn slot_at(&self, start: *mut u8, slot: usize) -> EntryPtr {
        let slot = slot & (self.slots - 1);
        // SAFETY: the mask keeps the slot inside the bucket. Saying that the addresses are not
        // null spares a test wherever they go into an `Option`.
        unsafe {
            let key = start.add(slot * self.key_bytes);
            let value = start.add(self.values_offset + slot * self.value_bytes);
            std::hint::assert_unchecked(!key.is_null() && !value.is_null());
            EntryPtr { key, value }
        }
    }

    /// Copies the bytes of `count` keys in a row, and of as many values. The ranges may overlap.
    ///
    /// # Safety
    ///
    /// Both have memory for that many, to which no reference is alive.
    #[inline]
    pub unsafe fn copy(&self, from: EntryPtr, to: EntryPtr, count: usize) {
        // SAFETY: passed on from the caller. The copies are untyped, so they keep padding and
        // pointers as they are.
        unsafe {
            ptr::copy(from.key, to.key, count * self.key_bytes);
            ptr::copy(from.value, to.value, count * self.value_bytes);
        }
    }

    /// Exchanges the bytes of two entries.
    ///
    /// # Safety
    ///
    /// Both have memory, to which no reference is alive, and they do not overlap.
    #[inline]
    pub unsafe fn swap(&self, one: EntryPtr, other: EntryPtr) {
        // SAFETY: passed on from the caller. Any byte is a valid `MaybeUninit`.
        unsafe {
            ptr::swap_nonoverlapping::<MaybeUninit<u8>>(
                one.key.cast(),
                other.key.cast(),
                self.key_bytes,
            );
            ptr::swap_nonoverlapping::<MaybeUninit<u8>>(
                one.value.cast(),
                other.value.cast(),
                self.value_bytes,
            );
        }
    }
}

/// The addresses of one entry.
#[derive(Clone, Copy)]
pub struct EntryPtr {
    pub key: *mut u8,
    pub value: *mut u8,
}
