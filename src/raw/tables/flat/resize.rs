//! How far a flat table grows and shrinks, and how its memory follows a migration.

use std::ops::Range;

use super::{Flat, Migration, Scheme};
use crate::error::Error;
use crate::raw::bucket::{Hashing, Shape};
use crate::raw::memory::{MAX_BUCKETS, Memory};
use crate::raw::settings::Settings;
use crate::raw::tables::resize::TAIL_BYTES;
use crate::raw::tables::sizing::{buckets_for, entries_at, least, margin_for_doubling};
use crate::raw::tables::{
    Buckets, Context, Migrate, Need, Overflow, Pace, Resize, Search, readmit, too_many,
};

/// A table grows by at least this share, or not at all: each growth visits every entry.
const LEAST_GROWTH_SHARE: usize = 256;

/// For the same reason, a table that shrinks by itself loses at least this share, or nothing.
const LEAST_SHRINK_SHARE: usize = 128;

/// The most home buckets, leaving indices for a scheme's spare ones.
const MAX_HOMES: usize = MAX_BUCKETS - 1024;

impl<M: Memory, S: Scheme> Resize for Flat<M, S> {
    type Migrant = Self;

    const EMPTY: Self = Self { memory: M::EMPTY, buckets: 0, resident: 0, scheme: S::EMPTY };

    fn open(&mut self, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        S::check(cx.settings)?;
        self.memory.open(1, &mut cx.supply())
    }

    fn capacity(&self, shape: &Shape, settings: &Settings) -> usize {
        entries_at(shape, self.homes(), settings.max_load())
    }

    fn shrink_margin(&self, shape: &Shape, settings: &Settings) -> usize {
        let capacity = self.capacity(shape, settings);
        let doubles = |homes: usize| shape.bucket.is_small(homes);
        if let Some(margin) = margin_for_doubling(capacity, self.homes(), doubles) {
            return margin;
        }
        // As far below `min_load` as growth waits above it.
        let step = capacity - entries_at(shape, self.homes(), settings.min_load);
        (2 * step).clamp(capacity / 32, capacity - capacity / 4).max(step + capacity / 32)
    }

    fn reserved_bytes(&self) -> usize {
        self.memory.reserved_bytes()
    }

    fn grow(&mut self, need: Need, cx: &mut Context<'_, Self>) -> Result<bool, Error> {
        match need {
            Need::Slot { .. } if !self.is_crowded(cx) => return Ok(false),
            Need::Entries(entries) => self.grow_to(Self::homes_for(entries, cx)?, cx)?,
            _ if cx.shape().bucket.is_small(self.homes()) => {
                self.grow_towards(2 * self.homes(), cx)?
            }
            _ => self.grow_for(self.resident + 1, cx)?,
        }
        Ok(true)
    }

    fn shrink(
        &mut self,
        entries: usize,
        pace: Pace,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        self.shrink_to(Self::homes_after_shrink(entries, pace, cx)?, pace, cx)
    }

    fn tend(&mut self, cx: &mut Context<'_, Self>) {
        self.memory.tend(&cx.supply());
    }

    fn imitate(&mut self, original: &Self, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        self.open(cx)?;
        self.memory.grow(0, original.buckets(), &mut cx.supply())?;
        (self.buckets, self.resident) = (original.buckets, original.resident);
        self.scheme = original.scheme;
        Ok(())
    }

    fn clear(&mut self, shape: &'static Shape) {
        self.subtable_mut(shape, 0).clear();
        self.resident = 0;
    }

    fn tail(&self, shape: &Shape) -> Option<(usize, Range<usize>)> {
        let count = TAIL_BYTES.div_ceil(shape.bucket.table_bytes(1));
        (shape.bucket.table_bytes(self.buckets()) > TAIL_BYTES)
            .then(|| (0, self.buckets().saturating_sub(count)..self.buckets()))
    }

    fn cut_tail(&mut self, cx: &mut Context<'_, Self>) {
        if let Some((_, tail)) = self.tail(cx.shape()) {
            self.buckets = tail.start as u32;
            _ = self.memory.trim(0, self.buckets(), &mut cx.supply());
        }
    }

    fn release(&mut self, cx: &mut Context<'_, Self>) {
        (self.buckets, self.resident, self.scheme) = (0, 0, S::EMPTY);
        self.memory.release(&mut cx.supply());
    }
}

impl<M: Memory, S: Scheme> Migrate for Flat<M, S> {
    fn migrate(
        &mut self,
        format: impl Hashing,
        homes: usize,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        let (subtable, scheme, resident) = self.for_change(format);
        let Context { settings, ledger, overflow, .. } = cx;
        scheme.migrate(homes, &mut Migration { subtable, resident, settings, ledger, overflow })
    }
}

impl<M: Memory, S: Scheme> Flat<M, S> {
    pub(super) fn homes(&self) -> usize {
        self.scheme.homes()
    }

    pub(super) fn homes_for(entries: usize, cx: &Context<'_, Self>) -> Result<usize, Error> {
        buckets_for(cx.shape(), entries, cx.settings.min_load, MAX_HOMES)
    }

    /// The load that a shrink aims at. Halfway to the next growth, a table that shrinks by itself
    /// gives memory back sooner, and has as far to go in either direction.
    pub(super) fn load_after_shrink(pace: Pace, settings: &Settings) -> f64 {
        match pace {
            Pace::AtOnce => settings.min_load,
            Pace::Stepwise { .. } => settings.min_load.midpoint(settings.max_load()),
        }
    }

    pub(super) fn homes_after_shrink(
        entries: usize,
        pace: Pace,
        cx: &Context<'_, Self>,
    ) -> Result<usize, Error> {
        buckets_for(cx.shape(), entries, Self::load_after_shrink(pace, cx.settings), MAX_HOMES)
    }

    /// Whether a migration to `homes` would free enough buckets. One that was cut short has left
    /// more of them than the homes need.
    pub(super) fn gains_by(&self, homes: usize, pace: Pace, shape: &Shape) -> bool {
        let least = if pace == Pace::AtOnce { 0 } else { self.buckets() / LEAST_SHRINK_SHARE };
        S::buckets_for(shape, homes.min(self.homes())) + least < self.buckets()
    }

    pub(super) fn shrink_to(
        &mut self,
        homes: usize,
        pace: Pace,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        if self.gains_by(homes, pace, cx.shape()) {
            self.resize(homes.min(self.homes()), cx)?;
        }
        self.memory.trim(0, self.buckets(), &mut cx.supply())
    }

    fn buckets_at(&self, shape: &Shape, homes: usize) -> usize {
        let shift = if S::SHIFTS_BY_GROWTH { homes - self.homes() } else { 0 };
        S::buckets_for(shape, homes).max(self.buckets() + shift)
    }

    /// The most that growing to `homes` charges for the table.
    pub(super) fn cost(&self, shape: &Shape, homes: usize) -> usize {
        if homes > self.homes() {
            self.memory.cost(shape.bucket, 0, self.buckets_at(shape, homes))
        } else {
            0
        }
    }

    pub(super) fn is_crowded(&self, cx: &Context<'_, Self>) -> bool {
        let slots = self.homes() * cx.shape().slots;
        self.resident as f64 >= S::crowded_load(cx.shape(), cx.settings) * slots as f64
    }

    /// Grows to the size that `min_load` gives `entries`.
    pub(super) fn grow_for(
        &mut self,
        entries: usize,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        self.grow_towards(Self::homes_for(entries, cx)?, cx)
    }

    /// Grows to `wanted` homes; under a ceiling, as far towards that as fits.
    fn grow_towards(&mut self, wanted: usize, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        let (shape, fewest) = (cx.shape(), self.homes() + self.homes() / LEAST_GROWTH_SHARE + 1);
        if fewest > MAX_HOMES {
            return Err(too_many(fewest * shape.slots));
        }
        let buffer = Overflow::cost(shape, S::buffer(shape, self.resident, cx.settings));
        let admits =
            |homes: usize| cx.ledger.admits(self.cost(shape, homes).saturating_add(buffer));
        admits(fewest)?;
        let refused = least(fewest + 1..wanted.min(MAX_HOMES) + 1, |homes| admits(homes).is_err());
        self.grow_to(refused - 1, cx)
    }

    pub(super) fn grow_to(
        &mut self,
        homes: usize,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        if homes <= self.homes() {
            return Ok(());
        }
        let buckets = self.buckets_at(cx.shape(), homes);
        let count = u32::try_from(buckets).map_err(|_| too_many(self.resident + 1))?;
        cx.ledger.affords(self.cost(cx.shape(), homes))?;
        cx.reserve_overflow(S::buffer(cx.shape(), self.resident, cx.settings))?;
        self.memory.grow(0, buckets, &mut cx.supply())?;
        self.buckets = count;
        self.resize(homes, cx)
    }

    /// Migrates to `homes` homes, and takes back the entries that had to wait.
    fn resize(&mut self, homes: usize, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        let waiting = cx.overflow.len();
        cx.migrate(self, homes)?;

        // A cluster at the end may reach past the buckets that these homes would have.
        let nominal = S::buckets_for(cx.shape(), homes);
        let beyond = (self.subtable(cx.shape(), 0).buckets().skip(nominal))
            .rposition(|bucket| !bucket.occupied().is_empty());
        self.buckets = self.buckets().min(nominal + beyond.map_or(0, |last| last + 1)) as u32;
        readmit(self, waiting..cx.overflow.len(), Search::Full, cx);
        Ok(())
    }
}
