//! How far a flat table grows and shrinks, and how its memory follows a migration.

use super::{Flat, Migration, Scheme};
use crate::error::Error;
use crate::raw::bucket::Bucket;
use crate::raw::format::{Format, Rehash};
use crate::raw::memory::{MAX_BUCKETS, Memory};
use crate::raw::overflow::Overflow;
use crate::raw::table::{Context, Search, buckets_for, least, readmit, too_many};
use crate::settings::Settings;

/// A table grows by at least this share, or not at all: each growth visits every entry.
const LEAST_GROWTH_SHARE: usize = 256;

/// The most home buckets, leaving indices for a scheme's spare ones.
const MAX_HOMES: usize = MAX_BUCKETS - 1024;

impl<F: Format, M: Memory<F>, S: Scheme<F>> Flat<F, M, S> {
    pub fn homes_for(entries: usize, settings: &Settings) -> Result<usize, Error> {
        buckets_for::<F>(entries, settings.min_load, MAX_HOMES)
    }

    fn buckets_at(&self, homes: usize) -> usize {
        let shift = if S::SHIFTS_BY_GROWTH { homes - self.homes() } else { 0 };
        S::buckets_for(homes).max(self.buckets + shift)
    }

    /// The most that growing to `homes` charges for the table.
    pub fn cost(&self, homes: usize) -> usize {
        if homes > self.homes() { self.memory.cost(0, self.buckets_at(homes)) } else { 0 }
    }

    /// Grows to `wanted` homes; under a ceiling, as far towards that as fits.
    pub(super) fn grow_towards(
        &mut self,
        wanted: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let fewest = self.homes() + self.homes() / LEAST_GROWTH_SHARE + 1;
        if fewest > MAX_HOMES {
            return Err(too_many(fewest * F::B));
        }
        let buffer = Overflow::<F>::cost(S::buffer(self.resident, cx.account.settings()));
        let admits = |homes: usize| cx.account.admits(self.cost(homes).saturating_add(buffer));
        admits(fewest)?;
        let refused = least(fewest + 1..wanted.min(MAX_HOMES) + 1, |homes| admits(homes).is_err());
        self.grow_to(refused - 1, cx)
    }

    pub fn grow_to(
        &mut self,
        homes: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        if homes <= self.homes() {
            return Ok(());
        }
        let buckets = self.buckets_at(homes);
        cx.account.affords(self.cost(homes))?;
        cx.overflow.reserve(S::buffer(self.resident, cx.account.settings()), cx.account)?;
        self.memory.grow(0, buckets, cx.account)?;
        self.buckets = buckets;
        self.migrate(homes, cx)
    }

    pub(super) fn shrink_to(&mut self, homes: usize, cx: &mut Context<'_, F, impl Rehash<F>>) {
        if homes < self.homes() {
            // If the system refuses the buffer, the table stays larger.
            _ = self.migrate(homes, cx);
        }
        self.memory.trim(0, self.buckets, cx.account);
    }

    fn migrate(
        &mut self,
        homes: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let waiting = cx.overflow.len();
        let (run, scheme, resident) = self.parts();
        scheme.migrate(homes, &mut Migration { run, resident, cx })?;

        // A cluster at the end may reach past the buckets that these homes would have.
        let in_use = |bucket: Bucket<'_, F>| !bucket.occupied().is_empty();
        let nominal = S::buckets_for(homes);
        let beyond = self.run().buckets().skip(nominal).rposition(in_use);
        self.buckets = self.buckets.min(nominal + beyond.map_or(0, |last| last + 1));
        readmit(self, waiting..cx.overflow.len(), Search::Full, cx);
        Ok(())
    }

    /// Grows to the size that `min_load` gives `entries`.
    pub fn grow_for(
        &mut self,
        entries: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        self.grow_towards(Self::homes_for(entries, cx.account.settings())?, cx)
    }

    pub fn is_crowded(&self, settings: &Settings) -> bool {
        self.resident as f64 >= S::crowded_load(settings) * (self.homes() * F::B) as f64
    }
}
