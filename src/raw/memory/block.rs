//! One subtable in one heap allocation: its buckets, then their tags, then their marks.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ptr;

use super::{Memory, bytes, table_bytes};
use crate::error::Error;
use crate::raw::CACHE_LINE;
use crate::raw::account::Account;
use crate::raw::bucket::Span;
use crate::raw::format::Format;
use crate::settings::bad_setting;

/// Below this size a block is not aligned to a cache line, which would cost more than it saves.
const ALIGN_FROM: usize = 1024;

#[repr(C)]
pub struct Block<F: Format> {
    start: *mut u8,
    capacity: usize,
    format: PhantomData<F>,
}

/// Copies the first `buckets` buckets with their tags and marks.
///
/// # Safety
///
/// Both spans have memory for that many, and do not overlap. `from` is then freed, not read.
pub unsafe fn relocate<F: Format>(from: Span, to: Span, buckets: usize) {
    // SAFETY: the three lengths are those of the three arrays.
    unsafe {
        ptr::copy_nonoverlapping(from.slots, to.slots, buckets * F::BUCKET_BYTES);
        ptr::copy_nonoverlapping(from.tags, to.tags, buckets * F::tag_bytes());
        ptr::copy_nonoverlapping(from.marks, to.marks, buckets.div_ceil(8));
    }
}

impl<F: Format> Block<F> {
    fn layout(buckets: usize) -> Result<Layout, Error> {
        let size = table_bytes::<F>(buckets);
        bytes::layout(size, if size < ALIGN_FROM { F::ALIGN } else { F::ALIGN.max(CACHE_LINE) })
    }

    fn resize(&mut self, capacity: usize, account: &mut Account) -> Result<(), Error> {
        let mut new = Self::EMPTY;
        if capacity > 0 {
            let start = account
                .spend(table_bytes::<F>(capacity), || bytes::zeroed(Self::layout(capacity)?))?;
            new = Self { start: start.as_ptr(), capacity, format: PhantomData };
            // SAFETY: both blocks have room for the lesser capacity, and the old one is freed next.
            unsafe { relocate::<F>(self.span(0), new.span(0), self.capacity.min(capacity)) };
        }
        let freed = table_bytes::<F>(self.capacity);
        *self = new;
        account.refund(freed);
        Ok(())
    }
}

// SAFETY: the allocation is zeroed, aligned for `F`, and holds all three arrays for `capacity`.
unsafe impl<F: Format> Memory<F> for Block<F> {
    const EMPTY: Self = Self { start: ptr::dangling_mut(), capacity: 0, format: PhantomData };

    fn open(&mut self, _: usize, account: &Account) -> Result<(), Error> {
        let rule = "a table on the heap reserves no address space; use `limit`, or a Vm table";
        account.settings().reserve.map_or(Ok(()), |bytes| Err(bad_setting("reserve", bytes, rule)))
    }

    #[inline(always)]
    fn span(&self, _: usize) -> Span {
        let tags = self.start.wrapping_add(self.capacity * F::BUCKET_BYTES);
        Span { slots: self.start, tags, marks: tags.wrapping_add(self.capacity * F::tag_bytes()) }
    }

    #[inline(always)]
    fn capacity(&self, _: usize) -> usize {
        self.capacity
    }

    fn cost(&self, _: usize, buckets: usize) -> usize {
        if buckets > self.capacity { table_bytes::<F>(buckets) } else { 0 }
    }

    fn grow(&mut self, _: usize, buckets: usize, account: &mut Account) -> Result<(), Error> {
        if buckets > self.capacity { self.resize(buckets, account) } else { Ok(()) }
    }

    fn trim(&mut self, _: usize, buckets: usize, account: &mut Account) {
        if buckets < self.capacity {
            // With no memory for the smaller copy, the larger block stays.
            _ = self.resize(buckets, account);
        }
    }

    fn release(&mut self, account: &mut Account) {
        self.trim(0, 0, account);
    }
}

impl<F: Format> Drop for Block<F> {
    fn drop(&mut self) {
        if let (1.., Ok(layout)) = (self.capacity, Self::layout(self.capacity)) {
            // SAFETY: `resize` allocated the block with this layout.
            unsafe { alloc::dealloc(self.start, layout) }
        }
    }
}
