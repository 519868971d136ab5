//! Address space that can be cut into pieces, which different threads commit and release.

use std::ops::Range;
use std::ptr::NonNull;

use crate::error::{Error, Request};
use crate::host::{self, page_size};
use crate::region::{Fit, Region};

/// Where address space is charged for, a tract reserves only this share of the ample size.
const FRUGAL_SHARE: usize = 8;

/// Whole pages of address space, which are unmapped when it is dropped.
///
/// The pieces of a tract stay one mapping to the kernel, whichever of their pages are committed,
/// unless the process locks its memory. A tract does not remember which those are, so it lends no
/// references. This type serves `dysect` alone, and may change in any release.
#[derive(Debug)]
pub struct Tract(Region);

impl Tract {
    /// Reserves about `ample` bytes where address space is plentiful, and at least `least`.
    ///
    /// # Errors
    ///
    /// If the process cannot have `least` bytes of address space.
    ///
    /// # Panics
    ///
    /// If `least` is 0.
    pub fn reserve(least: usize, ample: usize) -> Result<Self, Error> {
        let reserve = |bytes: usize| {
            let len = bytes.checked_next_multiple_of(page_size()).unwrap_or(!(page_size() - 1));
            Region::new(len, Fit::Snug)
                .map_err(|failure| Error::refused(Request::Reserve, bytes, failure.into()))
        };
        let ample = if host::charges_for_address_space() { ample / FRUGAL_SHARE } else { ample };
        // Pieces as long as the first then leave nothing over.
        reserve(least * (ample / least).max(1)).or_else(|_| reserve(least)).map(Self)
    }

    /// Its length in bytes, which is never 0.
    #[inline]
    pub fn size(&self) -> usize {
        self.0.mapping().len()
    }

    /// Its start. Committed bytes may be read and written through it.
    #[inline]
    pub fn as_ptr(&self) -> NonNull<u8> {
        self.0.mapping().as_ptr()
    }

    /// Cuts off the pages from `at` on, with no system call.
    ///
    /// # Panics
    ///
    /// Unless both pieces have whole pages, and at least one.
    #[must_use]
    pub fn split_off(&mut self, at: usize) -> Self {
        Self(self.0.split_off(at))
    }

    /// Undoes [`split_off`](Self::split_off).
    ///
    /// # Panics
    ///
    /// If `next` does not start where this one ends. It may also panic if `next` comes from another
    /// reservation.
    pub fn append(&mut self, next: Self) {
        self.0.append(next.0);
    }

    /// Makes pages that are not committed usable and resident.
    ///
    /// # Errors
    ///
    /// If the system refuses. None of them is then committed.
    ///
    /// # Panics
    ///
    /// Unless the range is whole pages, and in bounds.
    pub fn commit(&mut self, range: Range<usize>) -> Result<(), Error> {
        assert!((range.start | range.end).is_multiple_of(page_size()));
        self.0.commit(range.clone()).map_err(|failure| {
            let error = Error::refused(Request::Commit, range.len(), failure.into());
            _ = self.0.release(range);
            error
        })
    }

    /// Returns all of its pages to the system.
    ///
    /// # Errors
    ///
    /// If the system refuses. They then stay as they were.
    pub fn release(&mut self) -> Result<(), Error> {
        let len = self.size();
        self.0
            .release(0..len)
            .map_err(|failure| Error::refused(Request::Release, len, failure.into()))
    }

    #[cfg(all(test, target_os = "linux"))]
    pub(crate) fn mapping(&mut self) -> &mut crate::sys::Mapping {
        self.0.mapping_mut()
    }
}
