//! The public reservation: it checks each range, and knows which bytes are committed.

use std::fmt;
use std::ops::Range;
use std::ptr::{self, NonNull};

use crate::error::{Error, Request};
use crate::host::page_size;
use crate::obstacle::{ErrorKind, Obstacle};
use crate::region::{Fit, Region};
use crate::runs::Runs;
use crate::size::ByteSize;

/// A range of address space whose pages cost memory only while they are committed.
///
/// Ranges are byte offsets from its start. Dropping it returns both the memory and the address
/// space. A shortage of memory is an error, and no method allocates on the heap while the committed
/// bytes form a single run.
///
/// Each separate run of committed pages takes up to two of the process's mappings, of which Linux
/// allows 65,530 by default (`vm.max_map_count`).
///
/// ```
/// use dysect_vmem::{Reservation, page_size};
///
/// let page = page_size();
/// let mut memory = Reservation::new(1000 * page)?;
/// memory.commit(500 * page..501 * page)?;
/// memory.bytes_mut(500 * page..501 * page)?.fill(7);
/// assert_eq!(memory.committed(), page);
/// assert!(memory.bytes(0..1).is_err());
/// # Ok::<(), dysect_vmem::Error>(())
/// ```
pub struct Reservation {
    /// `None` while the length is 0.
    region: Option<Region>,
    /// Every byte in these runs is readable, writable and initialised.
    committed: Runs,
}

impl Reservation {
    /// Reserves `bytes` of address space, rounded up to whole pages, and commits none of it.
    ///
    /// A size of 0 makes no system call.
    ///
    /// # Errors
    ///
    /// If the process cannot have that much address space.
    pub fn new(bytes: usize) -> Result<Self, Error> {
        Self::with_fit(bytes, Fit::Loose)
    }

    pub(crate) const fn empty() -> Self {
        Self { region: None, committed: Runs::NONE }
    }

    pub(crate) fn with_fit(bytes: usize, fit: Fit) -> Result<Self, Error> {
        let mut reservation = Self::empty();
        reservation.grow(bytes, fit).map_err(|why| Error::refused(Request::Reserve, bytes, why))?;
        Ok(reservation)
    }

    /// The reserved size in bytes, a whole number of pages.
    #[inline]
    pub fn len(&self) -> usize {
        self.region.as_ref().map_or(0, |region| region.mapping().len())
    }

    /// Whether no address space is reserved.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.region.is_none()
    }

    /// The page-aligned start, which changes only in [`enlarge`](Self::enlarge).
    ///
    /// Committed bytes may be read and written through it. The others must not be touched: that
    /// traps on some hosts.
    #[inline]
    pub fn as_ptr(&self) -> NonNull<u8> {
        match &self.region {
            Some(region) => region.mapping().as_ptr(),
            None => NonNull::new(ptr::without_provenance_mut(page_size()))
                .unwrap_or(NonNull::dangling()),
        }
    }

    /// How many bytes are committed, in O(1).
    #[inline]
    pub fn committed(&self) -> usize {
        self.committed.bytes()
    }

    /// Makes the pages usable and resident. New ones are zero, and committed ones are left alone.
    ///
    /// It takes a microsecond or two for each 4 KiB. A cgroup's limit does not make it fail: the
    /// kernel kills the process instead.
    ///
    /// # Errors
    ///
    /// If the range is not page-aligned or not in bounds, or the system refuses. Nothing has then
    /// changed.
    pub fn commit(&mut self, range: Range<usize>) -> Result<(), Error> {
        self.check_pages(Request::Commit, &range)?;
        let Some(region) = self.region.as_mut().filter(|_| !range.is_empty()) else {
            return Ok(());
        };
        let refused = |why| Error::refused(Request::Commit, range.len(), why);
        let plan = self.committed.plan_insert(&range).map_err(|_| refused(Obstacle::HEAP))?;
        for gap in self.committed.gaps(range.clone()) {
            if let Err(failure) = region.commit(gap.clone()) {
                // The limit in the way shows only while the pages still count toward it.
                let error = refused(failure.into());
                for gap in self.committed.gaps(range.start..gap.end) {
                    _ = region.release(gap);
                }
                return Err(error);
            }
        }
        self.committed.apply(plan);
        Ok(())
    }

    /// Returns the pages to the system, locked or not, so that the resident size falls at once.
    ///
    /// Their contents are lost. Pages that are not committed are passed over. When only part of a
    /// huge page is released, the kernel may put off reusing that part until memory is short.
    ///
    /// # Errors
    ///
    /// If the range is not page-aligned or not in bounds, or the system refuses. The pages then
    /// stay committed, with their contents.
    ///
    /// # Aborts
    ///
    /// Under strict overcommit, and elsewhere than on Linux, pages are released by mapping over
    /// them. Should the kernel unmap them and then fail, the process aborts: no use of the
    /// reservation would be safe. [`enlarge`](Self::enlarge) releases in the same way.
    pub fn release(&mut self, range: Range<usize>) -> Result<(), Error> {
        self.check_pages(Request::Release, &range)?;
        let Some(region) = self.region.as_mut().filter(|_| !range.is_empty()) else {
            return Ok(());
        };
        let runs = self.committed.overlapping(&range);
        let (Some(first), Some(last)) = (runs.first(), runs.last()) else { return Ok(()) };
        let pages = range.start.max(first.start)..range.end.min(last.end);
        let refused = |why| Error::refused(Request::Release, range.len(), why);
        let plan = self.committed.plan_remove(&pages).map_err(|_| refused(Obstacle::HEAP))?;
        region.release(pages).map_err(|failure| refused(failure.into()))?;
        self.committed.apply(plan);
        Ok(())
    }

    /// Asks the kernel how many bytes of the range are in memory, in time proportional to its
    /// length.
    ///
    /// This is less than what is committed when pages have been swapped out.
    ///
    /// # Errors
    ///
    /// If the range is not page-aligned or not in bounds, or the system refuses.
    pub fn resident(&self, range: Range<usize>) -> Result<usize, Error> {
        self.check_pages(Request::Inspect, &range)?;
        let Some(region) = &self.region else { return Ok(0) };
        let resident = region.mapping().resident(range.clone());
        resident.map_err(|failure| Error::refused(Request::Inspect, range.len(), failure.into()))
    }

    /// Grows to at least `bytes` in all. What is committed stays so, at the same offsets, but the
    /// start may move. It never shrinks.
    ///
    /// Linux moves the page tables and copies nothing. Where that is missing or refused, as it is
    /// in a forked child, the pages are copied and released 256 KiB at a time; a
    /// [`Buffer`](crate::Buffer) avoids that. Huge pages stay whole, but under `ulimit -v` or
    /// `ulimit -d` only on a recent kernel and for a multiple of their size.
    ///
    /// `ulimit -d` must have room, for a moment, for either the new size or twice what is
    /// committed; strict overcommit for the latter.
    ///
    /// # Errors
    ///
    /// If the system refuses. The reservation is then where and as it was.
    pub fn enlarge(&mut self, bytes: usize) -> Result<(), Error> {
        self.grow(bytes, Fit::Loose).map_err(|why| Error::refused(Request::Enlarge, bytes, why))
    }

    /// Turns the aligned huge pages that lie wholly in `range` into real ones, if the host can.
    ///
    /// That speeds up random access and costs no memory, but about a millisecond for each 2 MiB.
    /// Before Linux 6.1 the kernel does it later, in the background. It does nothing unless all of
    /// the range is committed. Alignment is that of the address, not of the offset.
    pub fn use_huge_pages(&mut self, range: Range<usize>) {
        if !range.is_empty()
            && let Some(region) = &mut self.region
            && let Some(run) = self.committed.enclosing(&range)
        {
            region.use_huge_pages(range, &run);
        }
    }

    /// Borrows committed bytes, at any alignment.
    ///
    /// # Errors
    ///
    /// If the range is not in bounds, or not all committed.
    pub fn bytes(&self, range: Range<usize>) -> Result<&[u8], Error> {
        // SAFETY: committed bytes are valid, and stay so and unchanged while `self` is borrowed.
        self.slice(range).map(|slice| unsafe { slice.as_ref() })
    }

    /// Borrows committed bytes for writing, at any alignment.
    ///
    /// # Errors
    ///
    /// If the range is not in bounds, or not all committed.
    pub fn bytes_mut(&mut self, range: Range<usize>) -> Result<&mut [u8], Error> {
        // SAFETY: committed bytes are valid, and nothing else reaches them while `self` is
        // borrowed.
        self.slice(range).map(|mut slice| unsafe { slice.as_mut() })
    }

    fn slice(&self, range: Range<usize>) -> Result<NonNull<[u8]>, Error> {
        self.check_bounds(Request::Borrow, &range)?;
        if !range.is_empty() && self.committed.enclosing(&range).is_none() {
            return Err(Error::bad_range(Request::Borrow, &range, ErrorKind::NotCommitted, 0));
        }
        // SAFETY: the offset is in bounds.
        let start = unsafe { self.as_ptr().add(range.start) };
        Ok(NonNull::slice_from_raw_parts(start, range.len()))
    }

    /// Gives back the address space from `len` on, if the system allows. Only uncommitted pages lie
    /// there, and `len` is not 0.
    pub(crate) fn truncate(&mut self, len: usize) {
        assert!(len > 0 && len.is_multiple_of(page_size()));
        assert!(self.committed.as_slice().last().is_none_or(|run| run.end <= len));
        if let Some(region) = &mut self.region {
            _ = region.truncate(len);
        }
    }

    /// A reservation that exists keeps its own fit.
    fn grow(&mut self, bytes: usize, fit: Fit) -> Result<(), Obstacle> {
        if bytes <= self.len() {
            return Ok(());
        }
        let len = bytes.checked_next_multiple_of(page_size());
        let len = len.filter(|&len| isize::try_from(len).is_ok()).ok_or(Obstacle::ADDRESS_SPACE)?;
        match &mut self.region {
            Some(region) => region.enlarge(len, &self.committed)?,
            None => self.region = Some(Region::new(len, fit)?),
        }
        Ok(())
    }

    fn check_bounds(&self, request: Request, range: &Range<usize>) -> Result<(), Error> {
        if range.start > range.end || range.end > self.len() {
            return Err(Error::bad_range(request, range, ErrorKind::OutOfBounds, self.len()));
        }
        Ok(())
    }

    fn check_pages(&self, request: Request, range: &Range<usize>) -> Result<(), Error> {
        self.check_bounds(request, range)?;
        if (range.start | range.end) & (page_size() - 1) != 0 {
            return Err(Error::bad_range(request, range, ErrorKind::Misaligned, page_size()));
        }
        Ok(())
    }
}

impl fmt::Debug for Reservation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation")
            .field("start", &self.as_ptr())
            .field("len", &format_args!("{}", ByteSize(self.len() as u64)))
            .field("committed", &format_args!("{}", ByteSize(self.committed() as u64)))
            .finish()
    }
}
