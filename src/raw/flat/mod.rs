//! The paper's classic tables: one run of buckets, addressed by scale factor, that grows in small
//! steps by migrating every entry in place.
//!
//! [`Flat`] holds the memory and decides when to resize. A [`Scheme`] places the entries.

mod cuckoo;
mod linear;
mod probing;
mod resize;
mod robin_hood;
mod scheme;

use std::marker::PhantomData;
use std::ops::Range;

use equivalent::Equivalent;

pub use self::cuckoo::BucketCuckoo;
pub use self::linear::LinearProbing;
pub use self::robin_hood::RobinHoodHashing;
use self::scheme::Migration;
pub use self::scheme::Scheme;
use super::account::Account;
use super::bucket::{EntryOf, Subtable};
use super::format::{Format, Pair, Rehash};
use super::memory::{Memory, is_small, table_bytes};
use super::table::{Claim, Context, Pace, Position, Search, TAIL_BYTES, Table, entries_at};
use crate::error::Error;
use crate::settings::Settings;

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
        let position = self.scheme.find(self.run(), hash, key, eager, rehash)?;
        Some((position, self.run().bucket(position.bucket).entry(position.slot)))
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
        let (run, _, resident) = self.parts();
        let Position { bucket, slot, .. } = claim.position;
        S::prepare(run, claim);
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
