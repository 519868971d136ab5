//! One of a large table's three arrays (buckets, tags or marks), growing in place.

use std::ptr;

use super::SMALL_BYTES;
use super::bytes::Bytes;
use crate::error::Error;
use crate::vmem::{self, Reservation};

/// The first reservation of a map that has no fixed one. Each separate 2 MiB of address space
/// costs a page of page tables, so many middling maps should lie close together.
const FIRST_RESERVATION: usize = 1 << 20;

enum Backing {
    /// Tags and marks stay here while they are small, which saves two mappings.
    Heap(Bytes),
    Mapped(Reservation),
}

pub struct Column {
    backing: Backing,
    bits_per_bucket: u64,
    /// The distance between subtables, in bytes: the paper's u / T.
    stride: usize,
}

pub fn whole_pages(bytes: usize) -> usize {
    bytes.checked_next_multiple_of(vmem::page_size()).unwrap_or(usize::MAX)
}

pub fn bytes_of(buckets: usize, bits_per_bucket: u64) -> usize {
    let bytes = (buckets as u128 * u128::from(bits_per_bucket)).div_ceil(8);
    bytes.try_into().unwrap_or(usize::MAX)
}

/// Tries twice the room that is needed, and then barely more, in case address space is limited.
fn with_room<T>(
    bytes: usize,
    mut reserve: impl FnMut(usize) -> Result<T, vmem::Error>,
) -> Result<T, Error> {
    let ample = bytes.checked_next_power_of_two().unwrap_or(bytes).max(FIRST_RESERVATION);
    reserve(ample).or_else(|_| reserve(bytes.saturating_add(bytes / 64))).map_err(Error::kernel)
}

impl Column {
    /// A single subtable that starts on the heap.
    pub fn on_heap(bits_per_bucket: u64) -> Self {
        Self { backing: Backing::Heap(Bytes::EMPTY), bits_per_bucket, stride: 0 }
    }

    /// A single subtable in a reservation that is enlarged when it runs out.
    pub fn movable(bits_per_bucket: u64, buckets: usize) -> Result<Self, Error> {
        let reservation = with_room(bytes_of(buckets, bits_per_bucket), Reservation::new)?;
        Ok(Self { backing: Backing::Mapped(reservation), bits_per_bucket, stride: 0 })
    }

    /// Subtables that lie `stride` bytes apart in one reservation of `bytes`.
    pub fn fixed(bits_per_bucket: u64, stride: usize, bytes: usize) -> Result<Self, Error> {
        let reservation = Reservation::new(bytes).map_err(Error::kernel)?;
        Ok(Self { backing: Backing::Mapped(reservation), bits_per_bucket, stride })
    }

    #[inline]
    pub fn start(&self, subtable: usize) -> *mut u8 {
        match &self.backing {
            Backing::Heap(bytes) => bytes.as_ptr(),
            Backing::Mapped(pages) => pages.as_ptr().as_ptr().wrapping_add(subtable * self.stride),
        }
    }

    pub fn held(&self) -> usize {
        match &self.backing {
            Backing::Heap(bytes) => bytes.len(),
            Backing::Mapped(pages) => pages.committed(),
        }
    }

    pub fn reserved(&self) -> usize {
        match &self.backing {
            Backing::Heap(_) => 0,
            Backing::Mapped(pages) => pages.len(),
        }
    }

    pub fn bytes(&self, buckets: usize) -> usize {
        bytes_of(buckets, self.bits_per_bucket)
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
    pub fn cost(&self, old: usize, new: usize) -> usize {
        let pages = |buckets: usize| whole_pages(self.bytes(buckets));
        match (&self.backing, self.heap_size(new)) {
            (Backing::Heap(bytes), Some(size)) if size <= bytes.len() => 0,
            (Backing::Heap(_), Some(size)) => size,
            (Backing::Heap(_), None) => pages(new),
            (Backing::Mapped(_), _) => pages(new) - pages(old),
        }
    }

    pub fn grow(&mut self, subtable: usize, old: usize, new: usize) -> Result<(), Error> {
        let (start, end) = (whole_pages(self.bytes(old)), whole_pages(self.bytes(new)));
        let (offset, heap_size) = (subtable * self.stride, self.heap_size(new));
        match (&mut self.backing, heap_size) {
            (Backing::Heap(bytes), Some(size)) => bytes.resize(size.max(bytes.len())),
            (Backing::Heap(bytes), None) => {
                let mut pages = with_room(end, Reservation::new)?;
                pages.commit(0..end).map_err(Error::kernel)?;
                // SAFETY: the block has at most `SMALL_BYTES`, and the committed range has more.
                unsafe {
                    ptr::copy_nonoverlapping(bytes.as_ptr(), pages.as_ptr().as_ptr(), bytes.len());
                }
                self.backing = Backing::Mapped(pages);
                Ok(())
            }
            (Backing::Mapped(_), _) if start == end => Ok(()),
            (Backing::Mapped(pages), _) => {
                if self.stride == 0 && end > pages.len() {
                    with_room(end, |bytes| pages.enlarge(bytes))?;
                }
                pages.commit(offset + start..offset.saturating_add(end)).map_err(Error::kernel)
            }
        }
    }

    /// Gives back what lies between `new` and `old` buckets. What the system does not take back
    /// stays held, and is still zero where that matters.
    pub fn trim(&mut self, subtable: usize, old: usize, new: usize) {
        let (start, end) = (whole_pages(self.bytes(new)), whole_pages(self.bytes(old)));
        let (offset, heap_size) = (subtable * self.stride, self.heap_size(new));
        match (&mut self.backing, heap_size) {
            (Backing::Heap(bytes), Some(size)) if size < bytes.len() => _ = bytes.resize(size),
            (Backing::Mapped(pages), _) if start < end => {
                _ = pages.release(offset + start..offset + end);
            }
            _ => {}
        }
    }

    /// Turns the huge pages that a subtable's bytes fill between `done` and `end` into real ones,
    /// at most `most` bytes of them. Returns how far that got.
    pub fn use_huge_pages(
        &mut self,
        subtable: usize,
        done: usize,
        end: usize,
        most: usize,
    ) -> usize {
        let (base, offset) = (self.start(subtable).addr(), subtable * self.stride);
        let (Backing::Mapped(pages), Some(huge)) = (&mut self.backing, vmem::huge_page_size())
        else {
            return done;
        };
        let start = (base + done).next_multiple_of(huge);
        let stop = ((base + end) / huge * huge).min(start + most.next_multiple_of(huge));
        if start >= stop {
            return done;
        }
        pages.use_huge_pages(offset + (start - base)..offset + (stop - base));
        stop - base
    }
}
