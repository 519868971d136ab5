//! One subtable in one heap allocation: its buckets, then their tags, then their marks.

use std::ptr;

use super::bytes::{BYTES_ALIGN, Bytes};
use super::size::mark_bytes;
use super::{BucketSize, CACHE_LINE, Memory, Span, Supply};
use crate::error::bad_setting;
use crate::error::{Cause, Error};

/// Below this size a block is not aligned to a cache line, which would cost more than it saves.
const ALIGN_FROM: usize = 1024;

/// It aligns itself within plain bytes, because `realloc` always copies an aligned allocation.
/// Many subtables that each grow a little would then leave holes that nothing fits.
pub struct HeapBlock {
    bytes: Bytes,
    capacity: u32,
    /// Where the buckets start.
    offset: u32,
}

/// Moves the first `buckets` buckets with their tags and marks.
///
/// # Safety
///
/// Both spans have memory for that many. Where they overlap, the buckets stay in place and the
/// other two arrays move up. Nothing is read from `from` afterwards.
pub unsafe fn relocate(size: BucketSize, from: Span, to: Span, buckets: usize) {
    // SAFETY: the three lengths are those of the three arrays, which move last to first.
    unsafe {
        ptr::copy(from.marks, to.marks, mark_bytes(buckets));
        ptr::copy(from.tags, to.tags, buckets * size.tag_bytes);
        if from.slots != to.slots {
            ptr::copy(from.slots, to.slots, buckets * size.bytes);
        }
    }
}

impl HeapBlock {
    fn align(size: BucketSize, buckets: usize) -> usize {
        if size.table_bytes(buckets) < ALIGN_FROM { size.align } else { size.align.max(CACHE_LINE) }
    }

    /// The size of the allocation for that many buckets.
    pub fn bytes_for(size: BucketSize, buckets: usize) -> usize {
        match buckets {
            0 => 0,
            _ => size
                .table_bytes(buckets)
                .saturating_add(Self::align(size, buckets).saturating_sub(BYTES_ALIGN)),
        }
    }

    /// As `span`, after a check that the three arrays lie within the allocation.
    pub(super) fn checked_span(&self, size: BucketSize) -> Span {
        assert!(size.table_bytes(self.capacity(0)) <= self.bytes.len() - self.offset as usize);
        self.span(size, 0)
    }

    /// Moves the three arrays to the alignment of a block of `buckets`, which the allocation has
    /// room for, and which is at least the capacity.
    fn realign(&mut self, size: BucketSize, buckets: usize) {
        let (base, contents) = (self.bytes.as_ptr(), size.table_bytes(self.capacity(0)));
        let offset = base.addr().wrapping_neg() % Self::align(size, buckets);
        assert!(offset.max(self.offset as usize) + contents <= self.bytes.len());
        if offset != self.offset as usize {
            // SAFETY: the contents lie within the allocation at either offset.
            unsafe { ptr::copy(base.add(self.offset as usize), base.add(offset), contents) };
            self.offset = offset as u32;
        }
    }

    fn enlarge(&mut self, buckets: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        let (size, kept, before) = (supply.size, self.capacity(0), self.bytes.len());
        let bytes = Self::bytes_for(size, buckets);
        let capacity = u32::try_from(buckets)
            .map_err(|_| Error::new(Cause::TooManyEntries { asked: buckets }))?;
        supply.ledger.spend(bytes, || self.bytes.resize(bytes))?;
        supply.ledger.refund(before);

        self.realign(size, buckets);
        let old = self.checked_span(size);
        self.capacity = capacity;
        let new = self.checked_span(size);
        let used = before.min(bytes).max(self.offset as usize + size.table_bytes(kept));
        // SAFETY: both spans lie within the allocation. What `resize` added is zero, so only the
        // old bytes that the three arrays have left need clearing.
        unsafe {
            relocate(size, old, new, kept);
            let stale = self.bytes.as_ptr().add(used);
            let clear = |from: *mut u8, to: *mut u8| {
                from.write_bytes(0, to.min(stale).addr().saturating_sub(from.addr()));
            };
            clear(old.tags, new.tags);
            clear(new.tags.add(kept * size.tag_bytes), new.marks);
            clear(new.marks.add(mark_bytes(kept)), stale);
        }
        Ok(())
    }

    /// Packs the first `kept` buckets together, and has `realloc` cut off the rest.
    fn shorten(&mut self, kept: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        let (size, before) = (supply.size, self.bytes.len());
        let old = self.checked_span(size);
        self.capacity = kept as u32;
        let new = self.checked_span(size);
        // SAFETY: both spans lie within the allocation, and the arrays move down, first to last.
        unsafe {
            ptr::copy(old.tags, new.tags, kept * size.tag_bytes);
            ptr::copy(old.marks, new.marks, mark_bytes(kept));
        }
        self.realign(size, kept);

        // An allocator may copy, so that is charged if there is room. A full ceiling must not keep
        // a table from giving memory back, and glibc shrinks a block where it lies.
        let bytes = Self::bytes_for(size, kept);
        match supply.ledger.spend(bytes, || self.bytes.resize(bytes)) {
            Ok(()) => supply.ledger.refund(before),
            Err(_) => self.bytes.resize(bytes).map(|()| supply.ledger.refund(before - bytes))?,
        }
        self.realign(size, kept);
        Ok(())
    }
}

// SAFETY: the allocation is zeroed and aligned, and holds all three arrays for `capacity`.
unsafe impl Memory for HeapBlock {
    const EMPTY: Self = Self { bytes: Bytes::EMPTY, capacity: 0, offset: 0 };

    fn open(&mut self, _: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        let rule = "a table on the heap reserves no address space; use `limit`, or a Vm table";
        supply.ledger.reservation().map_or(Ok(()), |bytes| Err(bad_setting("reserve", bytes, rule)))
    }

    #[inline]
    fn span(&self, size: BucketSize, _: usize) -> Span {
        let slots = self.bytes.as_ptr().wrapping_add(self.offset as usize);
        let tags = slots.wrapping_add(self.capacity(0) * size.bytes);
        Span { slots, tags, marks: tags.wrapping_add(self.capacity(0) * size.tag_bytes) }
    }

    #[inline]
    fn capacity(&self, _: usize) -> usize {
        self.capacity as usize
    }

    fn cost(&self, size: BucketSize, _: usize, buckets: usize) -> usize {
        if buckets > self.capacity(0) { Self::bytes_for(size, buckets) } else { 0 }
    }

    fn grow(&mut self, _: usize, buckets: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        if buckets > self.capacity(0) { self.enlarge(buckets, supply) } else { Ok(()) }
    }

    fn trim(&mut self, _: usize, buckets: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        match buckets.min(self.capacity(0)) {
            0 => self.release(supply),
            kept if Self::bytes_for(supply.size, kept) < self.bytes.len() => {
                self.shorten(kept, supply)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn release(&mut self, supply: &mut Supply<'_>) {
        let freed = self.bytes.len();
        *self = Self::EMPTY;
        supply.ledger.refund(freed);
    }
}
