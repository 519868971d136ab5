//! What linear probing and Robin Hood share: a probe that starts at a key's home bucket and goes on
//! through marked ones.
//!
//! A bucket is marked while it is full, and stays marked after a removal until the next sweep, so a
//! removal needs no hasher. A superfluous mark slows a probe but never misleads it; marking every
//! bucket is how a migration survives a panic.
//!
//! A probe does not wrap around. A few spare buckets follow the homes, and an entry that runs past
//! those goes to the overflow area.

use std::marker::PhantomData;
use std::ops::Range;

use equivalent::Equivalent;

use super::{Migration, Scheme};
use crate::error::Error;
use crate::mixing::scale;
use crate::raw::account::Account;
use crate::raw::bucket::{Bucket, Subtable};
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Claim, Position, Search};
use crate::settings::Settings;

/// At a load of 0.975, about one cluster in 400,000 runs this many buckets past its last home.
const MOST_SPARE_BUCKETS: usize = 32;

const NO_GAPS: (u32, u32) = (u32::MAX, 0);

/// How the entries of a cluster are arranged. The items that [`Scheme`] has too mean the same.
pub trait Placement: Copy {
    const SHIFTS_BY_GROWTH: bool;

    fn buffer<F: Format>(entries: usize, settings: &Settings) -> usize;

    /// Whether no entry with `hash` lies beyond this marked bucket.
    fn ends_probe<F: Format>(bucket: Bucket<'_, F>, hash: u64, rehash: impl Rehash<F>) -> bool;

    fn claim<F: Format>(
        run: Subtable<'_, F>,
        home: usize,
        hash: u64,
        rehash: impl Rehash<F>,
    ) -> Option<Claim>;

    fn prepare<F: Format>(run: Subtable<'_, F>, claim: Claim);

    /// Whether a removal from this bucket calls for a sweep.
    fn leaves_gap<F: Format>(bucket: Bucket<'_, F>) -> bool;

    /// Moves entries back into the gaps, through [`Probing::sweep_with`].
    fn close_gaps<F: Format>(
        probing: &mut Probing<Self>,
        run: Subtable<'_, F>,
        gaps: Range<usize>,
        rehash: impl Rehash<F>,
    );

    /// Changes to more homes. It may leave entries after their places, for a sweep to take back.
    fn grow<F: Format>(
        probing: &mut Probing<Self>,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error>;
}

#[derive(Clone, Copy)]
pub struct Probing<P> {
    pub(super) homes: usize,
    /// The buckets among which removals have left gaps. Empty when the start is above the end.
    gaps: (u32, u32),
    placement: PhantomData<P>,
}

impl<F: Format, P: Placement> Scheme<F> for Probing<P> {
    const EMPTY: Self = Self { homes: 0, gaps: NO_GAPS, placement: PhantomData };
    const SHIFTS_BY_GROWTH: bool = P::SHIFTS_BY_GROWTH;

    fn check(settings: &Settings) -> Result<(), Error> {
        let rule = "linear probing and Robin Hood need free slots; give less than 1";
        if settings.min_load < 1.0 { Ok(()) } else { Err(settings.bad_min_load(rule)) }
    }

    fn crowded_load(settings: &Settings) -> f64 {
        settings.max_load()
    }

    fn homes(&self) -> usize {
        self.homes
    }

    fn buckets_for(homes: usize) -> usize {
        homes + (homes / 16).min(MOST_SPARE_BUCKETS)
    }

    fn buffer(entries: usize, settings: &Settings) -> usize {
        P::buffer::<F>(entries, settings)
    }

    #[inline]
    fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<Position> {
        for index in scale(hash, self.homes)..run.len() {
            let bucket = run.bucket(index);
            if eager {
                bucket.prefetch_values();
            }
            if let Some(slot) = bucket.find(hash, key) {
                return Some(Position::at(index, slot));
            }
            if !bucket.is_marked() || P::ends_probe(bucket, hash, rehash) {
                break;
            }
        }
        None
    }

    #[inline]
    fn prefetch(&self, run: Subtable<'_, F>, hash: u64, _: bool) {
        (scale(hash, self.homes)..run.len()).take(2).for_each(|index| run.bucket(index).prefetch());
    }

    #[inline]
    fn claim(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        _: Search,
        rehash: impl Rehash<F>,
        _: &mut Account,
    ) -> Option<Claim> {
        P::claim(run, scale(hash, self.homes), hash, rehash)
    }

    #[inline]
    fn prepare(run: Subtable<'_, F>, claim: Claim) {
        P::prepare(run, claim);
    }

    #[inline]
    fn vacated(&mut self, run: Subtable<'_, F>, bucket: usize) {
        if P::leaves_gap(run.bucket(bucket)) {
            self.note_gap(bucket);
        }
    }

    #[inline]
    fn sweep(&mut self, run: Subtable<'_, F>, rehash: impl Rehash<F>) {
        let (first, last) = self.gaps;
        if first <= last {
            P::close_gaps(self, run, first as usize..last as usize + 1, rehash);
        }
    }

    fn migrate(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        if homes > self.homes {
            P::grow(self, homes, migration)?;
        } else {
            // Every home moves towards the start, which is what a sweep follows.
            self.mark_all(migration.run);
        }
        self.homes = homes;
        self.sweep(migration.run, migration.cx.rehash);
        Ok(())
    }
}

impl<P> Probing<P> {
    #[inline]
    fn note_gap(&mut self, bucket: usize) {
        self.gaps = (self.gaps.0.min(bucket as u32), self.gaps.1.max(bucket as u32));
    }

    /// Makes every entry at or after its home reachable, until the next sweep.
    pub(super) fn mark_all<F: Format>(&mut self, run: Subtable<'_, F>) {
        run.buckets().for_each(|bucket| bucket.set_mark(true));
        self.gaps = run.len().checked_sub(1).map_or(NO_GAPS, |last| (0, last as u32));
    }

    /// Calls `settle` on each bucket from the first gap on, and then clears the stale marks. It
    /// says whether later entries may still have to move.
    #[inline]
    pub(super) fn sweep_with<F: Format>(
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
        self.gaps = NO_GAPS;
    }

    /// Notes that there are no gaps, since every entry has just been placed.
    pub(super) fn settled(&mut self) {
        self.gaps = NO_GAPS;
    }
}
