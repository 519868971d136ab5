//! Starts to load the parts of a bucket that an operation is about to need.

use super::Bucket;
use crate::raw::format::Format;
use crate::raw::{CACHE_LINE, scan};

/// The most cache lines of a bucket that are fetched ahead: those of eight strings with u64 values.
const MOST_PREFETCHES: usize = 4;

/// The bytes that a walk fetches ahead. More hides a longer wait, and wastes more at a run's end.
const WALK_AHEAD: usize = 2048;

impl<F: Format> Bucket<'_, F> {
    /// Starts to load what a scan reads.
    #[inline]
    pub fn prefetch(self) {
        let (at, labels) = self.labels();
        scan::prefetch(at);
        // Unless buckets are whole cache lines, the keys of one may lie across two.
        if F::has_integer_keys() && !F::BUCKET_BYTES.is_multiple_of(CACHE_LINE) {
            scan::prefetch(at.wrapping_add(labels.bytes * labels.count - 1));
        }
    }

    /// Starts to load what a displacement reads beyond a scan.
    #[inline]
    pub fn prefetch_entries(self) {
        let first = if F::has_integer_keys() { F::VALUES_OFFSET } else { 0 };
        for offset in (first..F::BUCKET_BYTES).step_by(CACHE_LINE).take(MOST_PREFETCHES) {
            scan::prefetch(self.start().wrapping_add(offset));
        }
    }

    /// Starts to load what a walk through the following buckets will soon reach.
    #[inline]
    pub fn prefetch_later(self) {
        for offset in (0..F::BUCKET_BYTES).step_by(CACHE_LINE).take(MOST_PREFETCHES) {
            scan::prefetch(self.start().wrapping_add(WALK_AHEAD + offset));
        }
    }

    #[inline]
    pub fn prefetch_entry(self, slot: usize) {
        scan::prefetch(self.entry(slot).key.cast());
        scan::prefetch(self.entry(slot).value.cast());
    }

    /// Starts to load the values, where a scan reads the keys beside them and they are few.
    #[inline]
    pub fn prefetch_values(self) {
        if F::has_integer_keys() && (1..=CACHE_LINE).contains(&(F::B * size_of::<F::Value>())) {
            scan::prefetch(self.entry(F::B - 1).value.cast());
        }
    }

    /// Starts to load the text of every key, if keys are strings, ahead of hashing them.
    #[inline]
    pub fn prefetch_text(self) {
        if F::has_text_keys() {
            for slot in self.occupied() {
                // SAFETY: the slot is occupied.
                scan::prefetch(F::text_of(unsafe { &*self.entry(slot).key }));
            }
        }
    }
}
