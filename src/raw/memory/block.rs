//! One subtable in one heap allocation: its buckets, then their tags, then their marks.

use std::marker::PhantomData;
use std::ptr;

use super::bytes::Bytes;
use super::{Memory, table_bytes};
use crate::error::Error;
use crate::raw::CACHE_LINE;
use crate::raw::account::Account;
use crate::raw::bucket::Span;
use crate::raw::format::Format;
use crate::raw::table::too_many;
use crate::settings::bad_setting;

/// Below this size a block is not aligned to a cache line, which would cost more than it saves.
const ALIGN_FROM: usize = 1024;

/// It aligns itself within plain bytes, because `realloc` always copies an aligned allocation.
/// Many subtables that each grow a little would then leave holes that nothing fits.
#[repr(C)]
pub struct Block<F: Format> {
    bytes: Bytes,
    capacity: u32,
    /// Where the buckets start.
    offset: u32,
    format: PhantomData<F>,
}

/// Moves the first `buckets` buckets with their tags and marks.
///
/// # Safety
///
/// Both spans have memory for that many. Where they overlap, the buckets stay in place and the
/// other two arrays move up. Nothing is read from `from` afterwards.
pub unsafe fn relocate<F: Format>(from: Span, to: Span, buckets: usize) {
    // SAFETY: the three lengths are those of the three arrays, which move last to first.
    unsafe {
        ptr::copy(from.marks, to.marks, buckets.div_ceil(8));
        ptr::copy(from.tags, to.tags, buckets * F::tag_bytes());
        if from.slots != to.slots {
            ptr::copy(from.slots, to.slots, buckets * F::BUCKET_BYTES);
        }
    }
}

impl<F: Format> Block<F> {
    fn align(buckets: usize) -> usize {
        if table_bytes::<F>(buckets) < ALIGN_FROM { F::ALIGN } else { F::ALIGN.max(CACHE_LINE) }
    }

    /// The size of the allocation for that many buckets.
    pub fn bytes_for(buckets: usize) -> usize {
        if buckets == 0 {
            0
        } else {
            table_bytes::<F>(buckets).saturating_add(Self::align(buckets) - 1)
        }
    }

    fn enlarge(&mut self, buckets: usize, account: &mut Account) -> Result<(), Error> {
        let capacity =
            u32::try_from(buckets).map_err(|_| too_many(buckets.saturating_mul(F::B)))?;
        let (kept, before) = (self.capacity(0), self.bytes.len());
        account.spend(Self::bytes_for(buckets), || self.bytes.resize(Self::bytes_for(buckets)))?;
        account.refund(before);

        let (base, contents) = (self.bytes.as_ptr(), table_bytes::<F>(kept));
        let offset = base.addr().wrapping_neg() % Self::align(buckets);
        // SAFETY: the allocation has room for the larger table at either offset. What `resize`
        // added is zero, so only the old bytes that the three arrays have left need clearing.
        unsafe {
            if offset != self.offset as usize {
                ptr::copy(base.add(self.offset as usize), base.add(offset), contents);
            }
            self.offset = offset as u32;
            let old = self.span(0);
            self.capacity = capacity;
            let new = self.span(0);
            relocate::<F>(old, new, kept);

            let stale = base.add(before.max(offset + contents));
            let clear = |from: *mut u8, to: *mut u8| {
                from.write_bytes(0, to.min(stale).addr().saturating_sub(from.addr()));
            };
            clear(old.tags, new.tags);
            clear(new.tags.add(kept * F::tag_bytes()), new.marks);
            clear(new.marks.add(kept.div_ceil(8)), stale);
        }
        Ok(())
    }
}

// SAFETY: the allocation is zeroed, aligned for `F`, and holds all three arrays for `capacity`.
unsafe impl<F: Format> Memory<F> for Block<F> {
    const EMPTY: Self = Self { bytes: Bytes::EMPTY, capacity: 0, offset: 0, format: PhantomData };

    fn open(&mut self, _: usize, account: &Account) -> Result<(), Error> {
        let rule = "a table on the heap reserves no address space; use `limit`, or a Vm table";
        account.settings().reserve.map_or(Ok(()), |bytes| Err(bad_setting("reserve", bytes, rule)))
    }

    #[inline]
    fn span(&self, _: usize) -> Span {
        let slots = self.bytes.as_ptr().wrapping_add(self.offset as usize);
        let tags = slots.wrapping_add(self.capacity(0) * F::BUCKET_BYTES);
        Span { slots, tags, marks: tags.wrapping_add(self.capacity(0) * F::tag_bytes()) }
    }

    #[inline]
    fn capacity(&self, _: usize) -> usize {
        self.capacity as usize
    }

    fn cost(&self, _: usize, buckets: usize) -> usize {
        if buckets > self.capacity(0) { Self::bytes_for(buckets) } else { 0 }
    }

    fn grow(&mut self, _: usize, buckets: usize, account: &mut Account) -> Result<(), Error> {
        if buckets > self.capacity(0) { self.enlarge(buckets, account) } else { Ok(()) }
    }

    fn trim(&mut self, _: usize, buckets: usize, account: &mut Account) {
        let mut smaller = Self::EMPTY;
        // With no memory for the smaller copy, the larger block stays.
        if buckets < self.capacity(0) && smaller.grow(0, buckets, account).is_ok() {
            // SAFETY: both blocks have room for that many, and the old one is freed next.
            unsafe { relocate::<F>(self.span(0), smaller.span(0), buckets) };
            let freed = self.bytes.len();
            *self = smaller;
            account.refund(freed);
        }
    }

    fn release(&mut self, account: &mut Account) {
        self.trim(0, 0, account);
    }
}
