//! One of a large table's three arrays (buckets, tags or marks), growing in place.

use std::ops::Range;
use std::ptr;

use super::SMALL_BYTES;
use super::bytes::Bytes;
use crate::error::Error;
use crate::vmem::{self, Buffer, Reservation};

enum Backing {
    /// Tags and marks stay here while they are small, which saves two mappings.
    Heap(Bytes),
    /// A single subtable, whose address space follows its size.
    Movable(Buffer),
    Fixed(Reservation),
}

pub struct Column {
    backing: Backing,
    bits_per_bucket: u64,
    /// The distance between subtables, in bytes: the paper's u / T. It is 0 if there is only one.
    stride: usize,
}

#[inline(never)]
pub fn whole_pages(bytes: usize) -> usize {
    bytes.checked_next_multiple_of(vmem::page_size()).unwrap_or(usize::MAX)
}

/// In whole words of the bitmap.
#[inline(never)]
pub fn bytes_of(buckets: usize, bits_per_bucket: u64) -> usize {
    let bytes = (buckets as u128 * u128::from(bits_per_bucket)).div_ceil(32) * 4;
    bytes.try_into().unwrap_or(usize::MAX)
}

impl Column {
    /// A single subtable that starts on the heap.
    pub fn on_heap(bits_per_bucket: u64) -> Self {
        Self { backing: Backing::Heap(Bytes::EMPTY), bits_per_bucket, stride: 0 }
    }

    /// A single subtable that starts in a mapping.
    pub fn movable(bits_per_bucket: u64) -> Self {
        Self { backing: Backing::Movable(Buffer::new()), bits_per_bucket, stride: 0 }
    }

    /// Subtables that lie `stride` bytes apart in one reservation of `bytes`.
    #[inline(never)]
    pub fn fixed(bits_per_bucket: u64, stride: usize, bytes: usize) -> Result<Self, Error> {
        let reservation = Reservation::new(bytes).map_err(Error::kernel)?;
        Ok(Self { backing: Backing::Fixed(reservation), bits_per_bucket, stride })
    }

    #[inline]
    pub fn start(&self, subtable: usize) -> *mut u8 {
        match &self.backing {
            Backing::Heap(bytes) => bytes.as_ptr(),
            Backing::Movable(pages) => pages.as_ptr().as_ptr(),
            Backing::Fixed(pages) => pages.as_ptr().as_ptr().wrapping_add(subtable * self.stride),
        }
    }

    #[inline(never)]
    pub fn held(&self) -> usize {
        match &self.backing {
            Backing::Heap(bytes) => bytes.len(),
            Backing::Movable(pages) => pages.len(),
            Backing::Fixed(pages) => pages.committed(),
        }
    }

    pub fn reserved(&self) -> usize {
        match &self.backing {
            Backing::Heap(_) => 0,
            Backing::Movable(pages) => pages.reserved(),
            Backing::Fixed(pages) => pages.len(),
        }
    }

    pub fn bytes(&self, buckets: usize) -> usize {
        let bytes = bytes_of(buckets, self.bits_per_bucket);
        // The bitmap of a subtable that is nearly as large as it can be stops short of the next.
        if self.stride > 0 { bytes.min(self.stride) } else { bytes }
    }

    /// The size of the heap block for `buckets`, or `None` if they belong in a mapping.
    fn heap_size(&self, buckets: usize) -> Option<usize> {
        match self.bytes(buckets) {
            0 => Some(0),
            bytes @ ..=SMALL_BYTES => Some(bytes.next_power_of_two()),
            _ => None,
        }
    }

    /// The most that growing a subtable from `old` to `new` buckets adds at any moment.
    #[inline(never)]
    pub fn cost(&self, old: usize, new: usize) -> usize {
        let pages = |buckets: usize| whole_pages(self.bytes(buckets));
        match (&self.backing, self.heap_size(new)) {
            (Backing::Heap(bytes), Some(size)) if size <= bytes.len() => 0,
            (Backing::Heap(_), Some(size)) => size,
            (Backing::Heap(_), None) => pages(new),
            _ => pages(new) - pages(old),
        }
    }

    pub fn grow(&mut self, subtable: usize, old: usize, new: usize) -> Result<(), Error> {
        let (start, end) = (whole_pages(self.bytes(old)), whole_pages(self.bytes(new)));
        let (offset, heap_size) = (subtable * self.stride, self.heap_size(new));
        match (&mut self.backing, heap_size) {
            (Backing::Heap(bytes), Some(size)) => bytes.resize(size.max(bytes.len())),
            (Backing::Heap(bytes), None) => {
                let mut pages = Buffer::new();
                pages.resize(end).map_err(Error::kernel)?;
                // SAFETY: the block has at most `SMALL_BYTES`, and the committed range has more.
                unsafe {
                    ptr::copy_nonoverlapping(bytes.as_ptr(), pages.as_ptr().as_ptr(), bytes.len());
                }
                self.backing = Backing::Movable(pages);
                Ok(())
            }
            _ if start == end => Ok(()),
            (Backing::Movable(pages), _) => pages.resize(end).map_err(Error::kernel),
            (Backing::Fixed(pages), _) => {
                pages.commit(offset + start..offset.saturating_add(end)).map_err(Error::kernel)
            }
        }
    }

    /// Gives back what lies beyond `buckets`. What the system does not take back stays held, and is
    /// still zero where that matters.
    pub fn trim(&mut self, subtable: usize, buckets: usize) -> Result<(), Error> {
        let (kept, heap_size) = (whole_pages(self.bytes(buckets)), self.heap_size(buckets));
        let offset = subtable * self.stride;
        let room = if self.stride > 0 { self.stride } else { self.reserved() };
        match (&mut self.backing, heap_size) {
            (Backing::Heap(bytes), Some(size)) if size < bytes.len() => bytes.resize(size),
            (Backing::Movable(pages), _) if kept < pages.len() => {
                pages.resize(kept).map_err(Error::kernel)
            }
            (Backing::Fixed(pages), _) if kept < room => {
                pages.release(offset + kept..offset + room).map_err(Error::kernel)
            }
            _ => Ok(()),
        }
    }

    /// Makes huge pages of some bytes of a subtable.
    pub fn use_huge_pages(&mut self, subtable: usize, bytes: Range<usize>) {
        let offset = subtable * self.stride;
        match &mut self.backing {
            Backing::Heap(_) => {}
            Backing::Movable(pages) => pages.use_huge_pages(bytes),
            Backing::Fixed(pages) => pages.use_huge_pages(offset + bytes.start..offset + bytes.end),
        }
    }
}
