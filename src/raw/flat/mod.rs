//! The paper's classic tables: one run of buckets, addressed by scale factor, that grows in small
//! steps by migrating every entry in place.
//!
//! This module decides when and how far to resize. A [`Scheme`] places the entries.

mod cuckoo;
mod linear;
mod probing;
mod robin_hood;

use std::marker::PhantomData;
use std::ops::Range;

use equivalent::Equivalent;

pub use self::cuckoo::BucketCuckoo;
pub use self::linear::LinearProbing;
pub use self::robin_hood::RobinHoodHashing;
use super::account::Account;
use super::bucket::{Bucket, EntryOf, Subtable};
use super::format::{Format, Pair, Rehash};
use super::memory::{MAX_BUCKETS, Memory, is_small, table_bytes};
use super::overflow::Overflow;
use super::table::{Claim, Context, Pace, Position, Search, TAIL_BYTES, Table};
use super::table::{buckets_for, entries_at, least, readmit, too_many};
use crate::error::Error;
use crate::settings::Settings;

/// A table grows by at least this share, or not at all: each growth visits every entry.
const LEAST_GROWTH_SHARE: usize = 256;

/// The most home buckets, leaving indices for a scheme's spare ones.
const MAX_HOMES: usize = MAX_BUCKETS - 1024;

/// A way to place entries in one run of buckets. Positions have subtable 0.
pub trait Scheme<F: Format>: Copy {
    const EMPTY: Self;

    /// Whether a migration needs as many empty buckets at the end as the homes grow by.
    const SHIFTS_BY_GROWTH: bool = false;

    fn check(_settings: &Settings) -> Result<(), Error> {
        Ok(())
    }

    /// The load from which an entry that finds no slot makes the table grow.
    fn crowded_load(settings: &Settings) -> f64;

    /// The buckets that hashes are scaled to.
    fn homes(&self) -> usize;

    /// The buckets that a table with that many homes has.
    fn buckets_for(homes: usize) -> usize {
        homes
    }

    /// The overflow room that a migration of this many entries would like.
    fn buffer(_entries: usize, _settings: &Settings) -> usize {
        0
    }

    fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<(usize, usize)>;

    fn prefetch(&self, run: Subtable<'_, F>, hash: u64, to_insert: bool);

    fn claim(
        &mut self,
        run: Subtable<'_, F>,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim>;

    /// Frees the claimed slot, if it is not free yet, and sets the marks for its being filled.
    #[inline]
    fn prepare(&mut self, run: Subtable<'_, F>, claim: Claim) {
        run.bucket(claim.position.bucket).set_mark(claim.fills);
    }

    /// Notes that an entry has left `bucket`.
    fn vacated(&mut self, run: Subtable<'_, F>, bucket: usize);

    #[inline]
    fn sweep(&mut self, _run: Subtable<'_, F>, _rehash: impl Rehash<F>) {}

    /// Moves the entries to their places among `homes` homes. The run has room for both sizes.
    fn migrate(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error>;
}

/// What a scheme works with while it migrates.
pub struct Migration<'a, 'cx, F: Format, R> {
    run: Subtable<'a, F>,
    resident: &'a mut usize,
    cx: &'a mut Context<'cx, F, R>,
}

impl<F: Format, R> Migration<'_, '_, F, R> {
    /// Moves an entry to the buffer, which must have room.
    fn buffer(&mut self, bucket: Bucket<'_, F>, slot: usize, hash: u64) {
        self.cx.overflow.push(hash, bucket.take(slot));
        *self.resident -= 1;
    }
}

#[repr(C)]
pub struct Flat<F, M, S> {
    memory: M,
    buckets: usize,
    /// The entries in its slots.
    resident: usize,
    scheme: S,
    format: PhantomData<F>,
}

impl<F: Format, M: Memory<F>, S: Scheme<F>> Flat<F, M, S> {
    #[inline]
    fn run(&self) -> Subtable<'_, F> {
        // SAFETY: `buckets` rises only after the memory has grown, and falls before it is trimmed.
        unsafe { Subtable::new(self.memory.span(0), self.buckets) }
    }

    #[inline]
    fn parts(&mut self) -> (Subtable<'_, F>, &mut S, &mut usize) {
        // SAFETY: as in `run`. The two other fields do not affect the memory.
        let run = unsafe { Subtable::new(self.memory.span(0), self.buckets) };
        (run, &mut self.scheme, &mut self.resident)
    }

    pub fn homes(&self) -> usize {
        self.scheme.homes()
    }

    pub fn resident(&self) -> usize {
        self.resident
    }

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
    pub fn grow_towards(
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

    pub fn shrink_to(&mut self, homes: usize, cx: &mut Context<'_, F, impl Rehash<F>>) {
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

    fn without_tail(&self) -> Option<usize> {
        (table_bytes::<F>(self.buckets) > TAIL_BYTES)
            .then(|| self.buckets - TAIL_BYTES.div_ceil(table_bytes::<F>(1)).min(self.buckets))
    }
}

// SAFETY: there is one subtable, and every scheme finds entries through `Bucket::find` or
// `Cuckoo::find`, which give occupied slots.
unsafe impl<F: Format, M: Memory<F>, S: Scheme<F>> Table<F> for Flat<F, M, S> {
    const EMPTY: Self =
        Self { memory: M::EMPTY, buckets: 0, resident: 0, scheme: S::EMPTY, format: PhantomData };

    fn open(&mut self, account: &Account) -> Result<(), Error> {
        S::check(account.settings())?;
        self.memory.open(1, account)
    }

    fn subtables(&self) -> usize {
        1
    }

    #[inline]
    fn subtable(&self, _: usize) -> Subtable<'_, F> {
        self.run()
    }

    fn buckets(&self) -> usize {
        self.buckets
    }

    fn widest(&self) -> usize {
        self.buckets
    }

    fn reserved_bytes(&self) -> usize {
        self.memory.reserved_bytes()
    }

    fn capacity(&self, settings: &Settings) -> usize {
        entries_at::<F>(self.homes(), settings.max_load())
    }

    fn shrink_margin(&self, settings: &Settings) -> usize {
        let capacity = self.capacity(settings);
        if is_small::<F>(self.homes()) {
            return capacity - capacity / 4;
        }
        // As far below `min_load` as growth waits above it.
        let step = capacity - entries_at::<F>(self.homes(), settings.min_load);
        (2 * step).clamp(capacity / 32, capacity - capacity / 4).max(step + capacity / 32)
    }

    #[inline]
    unsafe fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<(Position, EntryOf<F>)> {
        let (bucket, slot) = self.scheme.find(self.run(), hash, key, eager, rehash)?;
        Some((Position { subtable: 0, bucket, slot }, self.run().bucket(bucket).entry(slot)))
    }

    #[inline]
    unsafe fn prefetch(&self, hash: u64, to_insert: bool) {
        self.scheme.prefetch(self.run(), hash, to_insert);
    }

    #[inline]
    fn claim(
        &mut self,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim> {
        let (run, scheme, _) = self.parts();
        if scheme.homes() == 0 {
            return None;
        }
        scheme.sweep(run, rehash);
        scheme.claim(run, hash, search, rehash, account)
    }

    #[inline]
    unsafe fn fill(&mut self, claim: Claim, hash: u64, pair: Pair<F>) -> EntryOf<F> {
        let (run, scheme, resident) = self.parts();
        let Position { bucket, slot, .. } = claim.position;
        scheme.prepare(run, claim);
        run.bucket(bucket).put(slot, hash, pair);
        *resident += 1;
        run.bucket(bucket).entry(slot)
    }

    #[inline]
    unsafe fn take(&mut self, position: Position) -> Pair<F> {
        let (run, scheme, resident) = self.parts();
        let pair = run.bucket(position.bucket).take(position.slot);
        scheme.vacated(run, position.bucket);
        *resident -= 1;
        pair
    }

    #[inline]
    fn sweep(&mut self, _: u64, rehash: impl Rehash<F>) {
        let (run, scheme, _) = self.parts();
        scheme.sweep(run, rehash);
    }

    fn step(&mut self, cx: &mut Context<'_, F, impl Rehash<F>>) -> Result<(), Error> {
        if is_small::<F>(self.homes()) {
            return self.grow_towards(2 * self.homes(), cx);
        }
        self.grow_for(self.resident + 1, cx)
    }

    fn relieve(&mut self, _: u64, cx: &mut Context<'_, F, impl Rehash<F>>) -> Result<bool, Error> {
        if self.is_crowded(cx.account.settings()) {
            self.step(cx).map(|()| true)
        } else {
            Ok(false)
        }
    }

    fn reserve(
        &mut self,
        entries: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        self.grow_to(Self::homes_for(entries, cx.account.settings())?, cx)
    }

    fn shrink(&mut self, entries: usize, _: Pace, cx: &mut Context<'_, F, impl Rehash<F>>) {
        if let Ok(homes) = Self::homes_for(entries, cx.account.settings()) {
            self.shrink_to(homes, cx);
        }
    }

    fn imitate(&mut self, original: &Self, account: &mut Account) -> Result<(), Error> {
        self.open(account)?;
        self.memory.grow(0, original.buckets, account)?;
        (self.buckets, self.resident) = (original.buckets, original.resident);
        self.scheme = original.scheme;
        Ok(())
    }

    fn emptied(&mut self) {
        self.resident = 0;
    }

    fn tail(&self) -> Option<(usize, Range<usize>)> {
        Some((0, self.without_tail()?..self.buckets))
    }

    fn cut_tail(&mut self, account: &mut Account) {
        if let Some(buckets) = self.without_tail() {
            self.buckets = buckets;
            self.memory.trim(0, buckets, account);
        }
    }

    fn release(&mut self, account: &mut Account) {
        (self.buckets, self.resident, self.scheme) = (0, 0, S::EMPTY);
        self.memory.release(account);
    }
}
