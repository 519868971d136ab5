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

use super::{Migration, Scheme};
use crate::ceiling::Ledger;
use crate::error::Error;
use crate::hash::mixing::scale;
use crate::raw::bucket::{
    Bucket, EntryPtr, Format, Hashing, Query, Reading, Shape, Subtable, SubtableMut, Tag,
};
use crate::raw::settings::Settings;
use crate::raw::tables::sizing::spare_slots;
use crate::raw::tables::{Claim, Position, Search};

/// At a load of 0.975, about one cluster in 400,000 runs this many buckets past its last home.
const MOST_SPARE_BUCKETS: usize = 32;

const NO_GAPS: (u32, u32) = (u32::MAX, 0);

/// How the entries of a cluster are arranged. The items that [`Scheme`] has too mean the same.
pub trait Placement: Copy {
    const SHIFTS_BY_GROWTH: bool;

    fn buffer(shape: &Shape, entries: usize, settings: &Settings) -> usize;

    /// Whether no entry with `hash` lies beyond this marked bucket.
    fn ends_probe<F: Hashing, A: Copy>(bucket: Bucket<'_, F, A>, hash: u64) -> bool;

    fn claim<F: Hashing>(subtable: SubtableMut<'_, F>, home: usize, hash: u64) -> Option<Claim>;

    fn prepare<F: Format>(subtable: SubtableMut<'_, F>, claim: Claim);

    /// Whether a removal from this bucket calls for a sweep.
    fn leaves_gap<F: Format, A: Copy>(bucket: Bucket<'_, F, A>) -> bool;

    /// Moves entries back into the gaps, through [`Probing::sweep_with`].
    fn close_gaps<F: Hashing>(
        probing: &mut Probing<Self>,
        subtable: SubtableMut<'_, F>,
        gaps: Range<usize>,
    );

    /// Changes to more homes. It may leave entries after their places, for a sweep to take back.
    fn grow<F: Hashing>(
        probing: &mut Probing<Self>,
        homes: usize,
        migration: &mut Migration<'_, F>,
    ) -> Result<(), Error>;
}

#[derive(Clone, Copy)]
pub struct Probing<P> {
    homes: u32,
    /// The buckets among which removals have left gaps. Empty when the start is above the end.
    gaps: (u32, u32),
    placement: PhantomData<P>,
}

impl<P: Placement> Scheme for Probing<P> {
    const EMPTY: Self = Self { homes: 0, gaps: NO_GAPS, placement: PhantomData };
    const SHIFTS_BY_GROWTH: bool = P::SHIFTS_BY_GROWTH;
    const SPREADS_CROWDS: bool = false;

    fn check(settings: &Settings) -> Result<(), Error> {
        let rule = "linear probing and Robin Hood need free slots; give less than 1";
        if settings.min_load < 1.0 { Ok(()) } else { Err(settings.bad_min_load(rule)) }
    }

    fn crowded_load(_: &Shape, settings: &Settings) -> f64 {
        settings.max_load()
    }

    fn homes(&self) -> usize {
        self.homes as usize
    }

    fn buckets_for(shape: &Shape, homes: usize) -> usize {
        homes + spare_slots(shape, (homes / 16).min(MOST_SPARE_BUCKETS) * shape.slots) / shape.slots
    }

    fn buffer(shape: &Shape, entries: usize, settings: &Settings) -> usize {
        P::buffer(shape, entries, settings)
    }

    #[inline]
    fn find<F: Hashing>(
        &self,
        subtable: Subtable<'_, F>,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)> {
        let home = scale(hash, self.homes());
        // The marks tell at once where the cluster ends, which keeps the loop short.
        let end = subtable.first_unmarked(home).map_or(subtable.len(), |last| last + 1);
        for index in home..end {
            let bucket = subtable.bucket(index);
            bucket.prefetch_values(reading.eager);
            if let Some(slot) = bucket.find(Tag::of(hash), query) {
                return Some((Position { bucket: index as u64, slot }, bucket.entry(slot)));
            }
            if P::ends_probe(bucket, hash) {
                break;
            }
        }
        None
    }

    #[inline]
    fn prefetch<F: Format>(&self, subtable: Subtable<'_, F>, hash: u64, _: bool) {
        (scale(hash, self.homes())..subtable.len())
            .take(2)
            .for_each(|index| subtable.bucket(index).prefetch());
    }

    #[inline]
    fn claim<F: Hashing>(
        &self,
        subtable: SubtableMut<'_, F>,
        hash: u64,
        _: Search,
        _: &Settings,
        _: &mut Ledger,
    ) -> Option<Claim> {
        P::claim(subtable, scale(hash, self.homes()), hash)
    }

    #[inline]
    fn prepare<F: Format>(subtable: SubtableMut<'_, F>, claim: Claim) {
        P::prepare(subtable, claim);
    }

    #[inline]
    fn vacated<F: Format>(&mut self, subtable: SubtableMut<'_, F>, bucket: usize) {
        if P::leaves_gap(subtable.bucket(bucket)) {
            self.note_gap(bucket);
        }
    }

    #[inline]
    fn sweep<F: Hashing>(&mut self, subtable: SubtableMut<'_, F>) {
        let (first, last) = self.gaps;
        if first <= last {
            P::close_gaps(self, subtable, first as usize..last as usize + 1);
        }
    }

    fn migrate<F: Hashing>(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, F>,
    ) -> Result<(), Error> {
        if homes > self.homes() {
            P::grow(self, homes, migration)?;
        } else {
            // Every home moves towards the start, which is what a sweep follows.
            self.mark_all(migration.subtable);
        }
        self.homes = homes as u32;
        self.sweep(migration.subtable);
        Ok(())
    }
}

impl<P> Probing<P> {
    #[inline]
    fn note_gap(&mut self, bucket: usize) {
        self.gaps = (self.gaps.0.min(bucket as u32), self.gaps.1.max(bucket as u32));
    }

    /// Makes every entry at or after its home reachable, until the next sweep.
    pub(super) fn mark_all<F: Format>(&mut self, subtable: SubtableMut<'_, F>) {
        self.mark_first(subtable, subtable.len());
    }

    /// The same for the first `count` buckets, if the others have no gaps.
    pub(super) fn mark_first<F: Format>(&mut self, subtable: SubtableMut<'_, F>, count: usize) {
        subtable.buckets().take(count).for_each(|bucket| bucket.set_mark(true));
        self.gaps = count.checked_sub(1).map_or(NO_GAPS, |last| (0, last as u32));
    }

    /// Calls `settle` on each bucket from the first gap on, and then clears the stale marks.
    /// Returns whether later entries may still have to move.
    #[inline]
    pub(super) fn sweep_with<F: Format>(
        &mut self,
        subtable: SubtableMut<'_, F>,
        gaps: Range<usize>,
        mut settle: impl FnMut(usize) -> bool,
    ) {
        let mut end = gaps.start;
        while end < subtable.len() {
            // The gap travels with the sweep, and must be found again if `Hash` panics.
            self.note_gap(end);
            let goes_on = settle(end) && subtable.bucket(end).is_marked();
            end += 1;
            if !goes_on && end >= gaps.end {
                break;
            }
        }
        (gaps.start..end).for_each(|index| subtable.bucket(index).mark_if_full());
        self.gaps = NO_GAPS;
    }
}
