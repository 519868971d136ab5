//! Starts to load the parts of a bucket that an operation is about to need.

use super::{Bucket, Format, Hashing, scan};
use crate::raw::memory::CACHE_LINE;

/// The most cache lines of a bucket that are fetched ahead: those of eight strings with u64 values.
const MOST_PREFETCHES: usize = 4;

/// The bytes that a tour fetches ahead. More hides a longer wait, and wastes more at the end of a
/// stretch.
const TOUR_AHEAD: usize = 2048;

/// Starts to load the first few cache lines of `bytes` bytes.
#[inline]
fn prefetch_lines(start: *const u8, bytes: usize) {
    let mut offset = 0;
    while offset < bytes && offset < MOST_PREFETCHES * CACHE_LINE {
        scan::prefetch(start.wrapping_add(offset));
        offset += CACHE_LINE;
    }
}

impl<F: Format, A: Copy> Bucket<'_, F, A> {
    /// Starts to load what a scan reads.
    #[inline]
    pub fn prefetch(self) {
        let (at, labels) = self.labels();
        scan::prefetch(at);
        // Unless buckets are whole cache lines, the keys of one may lie across two.
        if self.shape().has_integer_keys && !self.shape().bucket.bytes.is_multiple_of(CACHE_LINE) {
            scan::prefetch(at.wrapping_add(labels.bytes * labels.count - 1));
        }
    }

    /// Starts to load what a displacement reads beyond a scan.
    #[inline]
    pub fn prefetch_entries(self) {
        let shape = self.shape();
        let first = if shape.has_integer_keys { shape.values_offset } else { 0 };
        prefetch_lines(self.start().wrapping_add(first), shape.bucket.bytes - first);
    }

    /// Starts to load what a tour through the following buckets will soon reach.
    #[inline]
    pub fn prefetch_later(self) {
        prefetch_lines(self.start().wrapping_add(TOUR_AHEAD), self.shape().bucket.bytes);
    }

    #[inline]
    pub fn prefetch_entry(self, slot: usize) {
        scan::prefetch(self.entry(slot).key);
        scan::prefetch(self.entry(slot).value);
    }

    /// Starts to load what a hit reads after its scan, if that is at most a cache line: the values
    /// beside integer keys, or the entries behind tags.
    #[inline]
    pub fn prefetch_values(self, wanted: bool) {
        self.prefetch_values_at(self.start(), wanted);
    }

    /// The same for a bucket like this one, at `start`.
    #[inline(always)]
    pub(super) fn prefetch_values_at(self, start: *const u8, wanted: bool) {
        let shape = self.shape();
        let bytes = shape.slots * shape.value_bytes;
        if wanted && shape.has_integer_keys && (1..=CACHE_LINE).contains(&bytes) {
            scan::prefetch(start.wrapping_add(shape.values_offset + bytes - shape.value_bytes));
        } else if wanted && !shape.has_integer_keys && shape.bucket.bytes <= CACHE_LINE {
            scan::prefetch(start);
        }
    }
}

impl<F: Hashing, A: Copy> Bucket<'_, F, A> {
    /// Starts to load the text of every key, if keys are strings, ahead of hashing them.
    #[inline]
    pub fn prefetch_text(self) {
        if self.format.has_text_keys() {
            self.occupied().for_each(|slot| self.prefetch_text_of(slot));
        }
    }

    /// The same for one slot. Even a short text often lies in two cache lines.
    #[inline]
    pub fn prefetch_text_of(self, slot: usize) {
        if self.format.has_text_keys() && self.is_occupied(slot) {
            // SAFETY: the slot is occupied.
            let text = unsafe { self.format.text_of(self.entry(slot).key) };
            scan::prefetch(text);
            scan::prefetch(text.wrapping_add(CACHE_LINE / 2));
        }
    }
}
