//! What linear probing and Robin Hood share: a probe that starts at a key's home bucket and goes on
//! through marked ones.
//!
//! A bucket is marked while it is full, and stays marked after a removal until the next sweep, so a
//! removal needs no hasher. A superfluous mark slows a probe but never misleads it; marking every
//! bucket is how a migration survives a panic.
//!
//! A probe does not wrap around. A few spare buckets follow the homes, and an entry that runs past
//! those goes to the overflow area.

use std::ops::Range;

use equivalent::Equivalent;

use crate::error::Error;
use crate::hash::scale;
use crate::raw::bucket::{Bucket, Subtable};
use crate::raw::format::Format;
use crate::settings::Settings;

/// At a load of 0.975, about one cluster in 400,000 runs this many buckets past its last home.
const MOST_SPARE_BUCKETS: usize = 32;

#[derive(Clone, Copy)]
pub struct Probing {
    pub homes: usize,
    /// The buckets among which removals have left gaps. Empty when the start is above the end.
    gaps: (u32, u32),
}

impl Probing {
    pub const EMPTY: Self = Self { homes: 0, gaps: Self::NO_GAPS };
    const NO_GAPS: (u32, u32) = (u32::MAX, 0);

    pub fn check(settings: &Settings) -> Result<(), Error> {
        let rule = "linear probing and Robin Hood need free slots; give less than 1";
        if settings.min_load < 1.0 { Ok(()) } else { Err(settings.bad_min_load(rule)) }
    }

    pub fn buckets_for(homes: usize) -> usize {
        homes + (homes / 16).min(MOST_SPARE_BUCKETS)
    }

    #[inline]
    pub fn home(&self, hash: u64) -> usize {
        scale(hash, self.homes)
    }

    /// Probes for `key` until a bucket is not marked, or is `past` it.
    #[inline]
    pub fn find<F: Format, Q: Equivalent<F::Key> + ?Sized>(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        key: &Q,
        eager: bool,
        past: impl Fn(Bucket<'_, F>) -> bool,
    ) -> Option<(usize, usize)> {
        for index in self.home(hash)..run.len() {
            let bucket = run.bucket(index);
            if eager {
                bucket.prefetch_values();
            }
            if let Some(slot) = bucket.find(hash, key) {
                return Some((index, slot));
            }
            if !bucket.is_marked() || past(bucket) {
                break;
            }
        }
        None
    }

    #[inline]
    pub fn prefetch<F: Format>(&self, run: Subtable<'_, F>, hash: u64) {
        (self.home(hash)..run.len()).take(2).for_each(|index| run.bucket(index).prefetch());
    }

    #[inline]
    pub fn note_gap(&mut self, bucket: usize) {
        self.gaps = (self.gaps.0.min(bucket as u32), self.gaps.1.max(bucket as u32));
    }

    #[inline]
    pub fn gaps(&self) -> Option<Range<usize>> {
        (self.gaps.0 <= self.gaps.1).then(|| self.gaps.0 as usize..self.gaps.1 as usize + 1)
    }

    /// Makes every entry at or after its home reachable, until the next sweep.
    pub fn mark_all<F: Format>(&mut self, run: Subtable<'_, F>) {
        run.buckets().for_each(|bucket| bucket.set_mark(true));
        self.gaps = run.len().checked_sub(1).map_or(Self::NO_GAPS, |last| (0, last as u32));
    }

    /// Calls `settle` on each bucket from the first gap on, and then clears the stale marks. It
    /// says whether later entries may still have to move.
    #[inline]
    pub fn sweep<F: Format>(
        &mut self,
        run: Subtable<'_, F>,
        gaps: Range<usize>,
        mut settle: impl FnMut(usize) -> bool,
    ) {
        let mut end = gaps.start;
        while end < run.len() {
            // The gap travels with the sweep, and must be found again if `Hash` panics.
            self.note_gap(end);
            let goes_on = settle(end) && run.bucket(end).is_marked();
            end += 1;
            if !goes_on && end >= gaps.end {
                break;
            }
        }
        (gaps.start..end).for_each(|index| run.bucket(index).mark_if_full());
        self.gaps = Self::NO_GAPS;
    }

    /// Notes that there are no gaps, since every entry has just been placed.
    pub fn settled(&mut self) {
        self.gaps = Self::NO_GAPS;
    }
}
