//! One subtable in pages of its own at every size, for a table that must not call the global
//! allocator. The buckets start at the first page, and the marks end at the last.

use std::ptr;

use super::pages::Pages;
use super::size::mark_bytes;
use super::{BucketSize, INDEX_BITS, Indexed, Memory, Span, Supply};
use crate::error::Error;
use crate::vmem;

/// The pages change in units of at most this share of their size. A change moves the marks, which
/// are about as many bytes.
const UNIT_SHARE: usize = 256;

pub struct Paged {
    pages: Pages,
    capacity: usize,
    /// Where the marks start.
    marks: usize,
}

impl Paged {
    /// The most that a step of growth costs a table that holds `bytes` now.
    pub fn step_cost(bytes: usize) -> usize {
        Pages::cost(bytes / UNIT_SHARE + 1)
    }

    fn bytes_for(size: BucketSize, buckets: usize) -> usize {
        let bytes = size.table_bytes(buckets);
        let unit = 1 << (bytes / UNIT_SHARE).max(vmem::page_size()).ilog2();
        bytes.checked_next_multiple_of(unit).unwrap_or(usize::MAX)
    }

    /// Lays the table out over the first `bytes` of its pages, and moves the marks to their end.
    fn lay_out(&mut self, size: BucketSize, bytes: usize) {
        // Four buckets have one byte of marks, which are then rounded up to a word.
        let mut capacity = (bytes as u64 * 4 / (4 * size.bytes as u64 + 1)) as usize;
        capacity -= usize::from(size.table_bytes(capacity) > bytes);
        assert!(size.table_bytes(capacity) <= bytes && bytes <= self.pages.len());
        let (marks, kept) = (bytes - mark_bytes(capacity), capacity.min(self.capacity));
        // SAFETY: the old marks and the new ones both lie within the pages.
        unsafe {
            let start = self.pages.start();
            ptr::copy(start.add(self.marks), start.add(marks), mark_bytes(kept));
        }
        (self.capacity, self.marks) = (capacity, marks);
    }
}

// SAFETY: `lay_out` checks that the buckets and the marks fit the pages without overlap, and `open`
// that there are no tags and that a page is aligned enough. New pages are zero, and `grow` clears
// what the old ones held beyond the buckets.
unsafe impl Memory for Paged {
    const EMPTY: Self = Self { pages: Pages::EMPTY, capacity: 0, marks: 0 };

    fn open(&mut self, _: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        assert!(supply.size.tag_bytes == 0 && supply.size.align <= 4096);
        Ok(())
    }

    #[inline]
    fn span(&self, _: BucketSize, _: usize) -> Span {
        let slots = self.pages.start();
        Span { slots, tags: slots, marks: slots.wrapping_add(self.marks) }
    }

    #[inline]
    fn capacity(&self, _: usize) -> usize {
        self.capacity
    }

    fn cost(&self, size: BucketSize, _: usize, buckets: usize) -> usize {
        if buckets > self.capacity { self.pages.growth(Self::bytes_for(size, buckets)) } else { 0 }
    }

    fn grow(&mut self, _: usize, buckets: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        if buckets <= self.capacity {
            return Ok(());
        }
        let (size, old_len) = (supply.size, self.pages.len());
        let (bytes, old_end) =
            (Self::bytes_for(size, buckets).max(old_len), self.capacity * size.bytes);
        supply.ledger.spend(self.pages.growth(bytes), || self.pages.resize(bytes))?;
        self.lay_out(size, bytes);
        assert!(self.capacity >= buckets);
        let stale = old_len.min(self.marks).saturating_sub(old_end);
        // SAFETY: these bytes lie between the old buckets and the new marks.
        unsafe { self.pages.start().add(old_end).write_bytes(0, stale) };
        Ok(())
    }

    fn trim(&mut self, _: usize, buckets: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        let (bytes, before) = (Self::bytes_for(supply.size, buckets), self.pages.footprint());
        if bytes >= self.pages.len() || buckets > self.capacity {
            return Ok(());
        }
        self.lay_out(supply.size, bytes);
        let trimmed = self.pages.resize(bytes);
        supply.ledger.refund(before - self.pages.footprint());
        trimmed
    }

    fn release(&mut self, supply: &mut Supply<'_>) {
        _ = self.trim(0, 0, supply);
    }
}

// SAFETY: there is one subtable, so an index is the number of a bucket.
unsafe impl Indexed for Paged {
    const IN_PLACE: bool = true;
    const PAGES_ONLY: bool = true;

    fn subtables(&self) -> usize {
        1
    }

    fn grows_in_place(_: BucketSize) -> bool {
        true
    }

    fn shift(&self) -> u32 {
        INDEX_BITS
    }

    #[inline]
    unsafe fn locate(&self, size: BucketSize, index: usize) -> (Span, usize) {
        (self.span(size, 0), index)
    }
}
