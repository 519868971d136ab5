//! Pages that grow and shrink at their end, and how much address space to keep around them.

use std::ops::Range;
use std::ptr::NonNull;
use std::slice;

use crate::error::Error;
use crate::host::{self, page_size};
use crate::region::Fit;
use crate::reservation::Reservation;

/// The least that is reserved where address space is free. Each separate 2 MiB of it costs a page
/// of page tables, so many middling buffers should lie close together.
const LEAST_RESERVATION: usize = 1 << 20;

/// The least room to grow where address space is charged for.
const LEAST_ROOM: usize = 64 << 10;

/// From this many huge pages on, a reservation is a whole number of them. A recent kernel then
/// aligns it when it moves, where this crate cannot.
const ROUND_FROM: usize = 8;

/// Zeroed pages that grow and shrink at their end with no copy, in address space that follows their
/// size.
///
/// It reserves at most twice its length, or 1 MiB. Under `ulimit -v`, `ulimit -d` or strict
/// overcommit it reserves only a sixteenth to a quarter more than its length. To the kernel it is
/// one mapping, which neighbouring buffers share, so a process can have very many.
///
/// Growing copies the pages on a system that lacks or forbids `mremap`, and with locked memory
/// under strict overcommit. It also does so once in a forked child, if the memory was locked or has
/// huge pages from a kernel before 6.1.
///
/// ```
/// use dysect_vmem::{Buffer, page_size};
///
/// let mut buffer = Buffer::new();
/// buffer.resize(3 << 20)?;
/// buffer.as_mut_slice()[0] = 7;
/// buffer.resize(1)?;
/// assert_eq!((buffer.len(), buffer.as_slice()[0]), (page_size(), 7));
/// # Ok::<(), dysect_vmem::Error>(())
/// ```
#[derive(Debug)]
pub struct Buffer {
    /// Exactly its first `len` bytes are committed.
    pages: Reservation,
    /// Whether address space was charged for when the reservation last grew.
    is_frugal: bool,
}

impl Buffer {
    /// An empty buffer. It makes no system call.
    #[must_use]
    pub const fn new() -> Self {
        Self { pages: Reservation::empty(), is_frugal: false }
    }

    /// The bytes that are committed, a whole number of pages.
    #[inline]
    pub fn len(&self) -> usize {
        self.pages.committed()
    }

    /// Whether it has no page, and so no address space either.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The address space that it holds, in bytes.
    #[inline]
    pub fn reserved(&self) -> usize {
        self.pages.len()
    }

    /// The page-aligned start, which changes only in [`resize`](Self::resize).
    #[inline]
    pub fn as_ptr(&self) -> NonNull<u8> {
        self.pages.as_ptr()
    }

    /// Borrows all of its bytes.
    #[inline]
    pub fn as_slice(&self) -> &[u8] {
        // SAFETY: its first `len` bytes are committed, and stay so and unchanged while it is
        // borrowed.
        unsafe { slice::from_raw_parts(self.as_ptr().as_ptr(), self.len()) }
    }

    /// Borrows all of its bytes for writing.
    #[inline]
    pub fn as_mut_slice(&mut self) -> &mut [u8] {
        // SAFETY: as above, and nothing else reaches them.
        unsafe { slice::from_raw_parts_mut(self.as_ptr().as_ptr(), self.len()) }
    }

    /// Commits or releases pages, so that it has `bytes` rounded up to whole ones. New pages are
    /// zero and resident, and the others keep their contents.
    ///
    /// # Errors
    ///
    /// If the system refuses. The length and the contents are then as they were.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Error> {
        let (old, new) = (self.len(), whole(bytes, page_size()));
        let result = if new == 0 {
            self.pages = Reservation::empty();
            Ok(())
        } else if new < old {
            self.pages.release(new..old)
        } else {
            self.make_room(new).and_then(|()| self.pages.commit(old..new))
        };
        if new < old || result.is_err() {
            self.return_room();
        }
        result
    }

    /// As [`Reservation::use_huge_pages`].
    pub fn use_huge_pages(&mut self, range: Range<usize>) {
        self.pages.use_huge_pages(range);
    }

    /// Tries for ample room, and then for barely more than `len`, in case a limit is near.
    fn make_room(&mut self, len: usize) -> Result<(), Error> {
        if len <= self.reserved() {
            return Ok(());
        }
        self.is_frugal = host::charges_for_address_space();
        let ample = match self.is_frugal {
            true => frugal(len),
            false => len.checked_next_power_of_two().unwrap_or(len).max(LEAST_RESERVATION),
        };
        self.reserve(ample).or_else(|_| self.reserve(len.saturating_add(len / 64)))
    }

    #[inline(never)]
    fn reserve(&mut self, bytes: usize) -> Result<(), Error> {
        if self.pages.is_empty() {
            self.pages = Reservation::with_fit(bytes, Fit::Snug)?;
            return Ok(());
        }
        self.pages.enlarge(bytes)
    }

    /// Gives back address space. What it keeps lies well between the length and the most allowed,
    /// so that a length which wavers does not move the pages again and again.
    fn return_room(&mut self) {
        let len = self.len();
        let (most, kept) = match self.is_frugal {
            true => (frugal(len + len / 16), frugal(len)),
            false => (len.saturating_mul(2), rounded(len + len / 2).max(LEAST_RESERVATION)),
        };
        if len == 0 {
            self.pages = Reservation::empty();
        } else if self.reserved() > most.max(kept) {
            self.pages.truncate(kept);
        }
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self::new()
    }
}

/// The reservation for `len` bytes where address space is charged for.
#[inline(never)]
fn frugal(len: usize) -> usize {
    rounded(len.saturating_add((len / 16).max(LEAST_ROOM)))
}

#[inline(never)]
fn rounded(bytes: usize) -> usize {
    whole(bytes, host::huge_alignment(bytes / ROUND_FROM).unwrap_or_else(page_size))
}

/// Rounds up, or else gives a size that is sure to be refused.
#[inline(never)]
fn whole(bytes: usize, unit: usize) -> usize {
    bytes.checked_next_multiple_of(unit).unwrap_or(usize::MAX)
}
