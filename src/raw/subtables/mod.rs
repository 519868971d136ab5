//! Any flat scheme, T times over on the heap. An entry stays in the subtable that its hash picks,
//! and subtables migrate one at a time, so only one is ever held twice.

mod resize;

use std::ops::Range;

use equivalent::Equivalent;

use super::account::Account;
use super::bucket::{EntryOf, Subtable};
use super::flat::{Flat, Scheme};
use super::format::{Format, Pair, Rehash, spare_bits};
use super::memory::{Block, table_bytes};
use super::table::{Claim, Context, Pace, Position, Search, TAIL_BYTES, Table};
use crate::error::{Error, ErrorKind};
use crate::settings::Settings;

/// Each subtable keeps room for this many standard deviations above its share of the entries. That
/// matters while subtables are small: at a ceiling, chance alone would otherwise fill one.
const DEVIATIONS: usize = 4;

type Part<F, S> = Flat<F, Block<F>, S>;

#[repr(C)]
pub struct Subtables<F: Format, S> {
    /// None, or one while the table is small, or T.
    parts: Vec<Part<F, S>>,
}

impl<F: Format, S: Scheme<F>> Subtables<F, S> {
    /// These bits are independent of those that address a bucket, and of the tag.
    #[inline]
    fn index_of(&self, hash: u64) -> usize {
        (spare_bits(hash) >> 40) as usize & self.parts.len().wrapping_sub(1)
    }

    fn last_with_buckets(&self) -> Option<usize> {
        let last = self.parts.iter().rposition(|part| part.buckets() > 0)?;
        (self.parts.len() > 1 && table_bytes::<F>(self.buckets()) > TAIL_BYTES).then_some(last)
    }
}

// SAFETY: each subtable is a table with an allocation of its own.
unsafe impl<F: Format, S: Scheme<F>> Table<F> for Subtables<F, S> {
    const EMPTY: Self = Self { parts: Vec::new() };

    fn open(&mut self, account: &Account) -> Result<(), Error> {
        let mut part: Part<F, S> = Part::EMPTY;
        part.open(account)
    }

    fn subtables(&self) -> usize {
        self.parts.len().max(1)
    }

    #[inline]
    fn subtable(&self, index: usize) -> Subtable<'_, F> {
        self.parts.get(index).map_or(Subtable::EMPTY, |part| part.subtable(0))
    }

    fn buckets(&self) -> usize {
        self.parts.iter().map(Part::buckets).sum()
    }

    fn widest(&self) -> usize {
        self.parts.iter().map(Part::buckets).max().unwrap_or(0)
    }

    fn reserved_bytes(&self) -> usize {
        0
    }

    /// The fullest subtable grows whenever the mean load is halfway to `max_load`. That spreads
    /// their loads between `min_load` and `max_load`, and their migrations over time.
    fn capacity(&self, settings: &Settings) -> usize {
        if let [only] = self.parts.as_slice() {
            return only.capacity(settings);
        }
        let slots = F::B * self.parts.iter().map(Part::homes).sum::<usize>();
        let by_load = slots as f64 * settings.min_load.midpoint(settings.max_load());
        let by_chance =
            slots.saturating_sub(DEVIATIONS * slots.saturating_mul(self.parts.len()).isqrt());
        by_chance.min(by_load as usize)
    }

    fn shrink_margin(&self, settings: &Settings) -> usize {
        if let [only] = self.parts.as_slice() {
            return only.shrink_margin(settings);
        }
        let capacity = self.capacity(settings);
        let share = (1.0 - settings.min_load).clamp(1.0 / 32.0, 0.75);
        // Each subtable rounds its size up, and keeps a few slots free.
        (capacity as f64 * share) as usize + self.parts.len() * 4 * F::B
    }

    #[inline]
    unsafe fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<(Position, EntryOf<F>)> {
        let subtable = self.index_of(hash);
        // SAFETY: in a table that has buckets, every subtable has some.
        let (position, entry) = unsafe { self.parts[subtable].find(hash, key, eager, rehash) }?;
        Some((Position { subtable, ..position }, entry))
    }

    #[inline]
    unsafe fn prefetch(&self, hash: u64, to_insert: bool) {
        // SAFETY: as in `find`.
        unsafe { self.parts[self.index_of(hash)].prefetch(hash, to_insert) }
    }

    #[inline]
    fn claim(
        &mut self,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim> {
        let subtable = self.index_of(hash);
        let claim = self.parts.get_mut(subtable)?.claim(hash, search, rehash, account)?;
        Some(Claim { position: Position { subtable, ..claim.position }, ..claim })
    }

    #[inline]
    unsafe fn fill(&mut self, claim: Claim, hash: u64, pair: Pair<F>) -> EntryOf<F> {
        // SAFETY: the claim is this subtable's.
        unsafe { self.parts[claim.position.subtable].fill(claim, hash, pair) }
    }

    #[inline]
    unsafe fn take(&mut self, position: Position) -> Pair<F> {
        // SAFETY: the position is in this subtable.
        unsafe { self.parts[position.subtable].take(position) }
    }

    #[inline]
    fn sweep(&mut self, hash: u64, rehash: impl Rehash<F>) {
        let subtable = self.index_of(hash);
        if let Some(part) = self.parts.get_mut(subtable) {
            part.sweep(hash, rehash);
        }
    }

    fn step(&mut self, cx: &mut Context<'_, F, impl Rehash<F>>) -> Result<(), Error> {
        let load = |&index: &usize| {
            let entries = self.due(index, cx.resident, cx.account.settings());
            entries as f64 / self.parts[index].homes() as f64
        };
        let fullest = (0..self.parts.len()).max_by(|a, b| load(a).total_cmp(&load(b)));
        match (self.grow(fullest.unwrap_or(0), cx), fullest) {
            // A ceiling must leave room for a copy of one subtable, so use what the others have.
            (Err(error), Some(index))
                if error.kind() == ErrorKind::Ceiling && self.can_run_fuller(index, cx) =>
            {
                Ok(())
            }
            (result, _) => result,
        }
    }

    fn relieve(
        &mut self,
        hash: u64,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<bool, Error> {
        let index = self.index_of(hash);
        if self.parts.get(index).is_some_and(|part| !part.is_crowded(cx.account.settings())) {
            return Ok(false);
        }
        self.grow(index, cx).map(|()| true)
    }

    fn reserve(
        &mut self,
        entries: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        match Self::count_for(entries, cx.account.settings())? {
            count if count > self.parts.len() => self.regroup(entries, count, cx),
            _ => self
                .grow_all(Self::homes_each(entries, self.parts.len(), cx.account.settings())?, cx),
        }
    }

    fn shrink(&mut self, entries: usize, pace: Pace, cx: &mut Context<'_, F, impl Rehash<F>>) {
        for index in 0..self.parts.len() {
            let is_whole = self.parts.len() == 1;
            let due =
                if is_whole { entries } else { self.due(index, entries, cx.account.settings()) };
            self.parts[index].shrink(due, pace, cx);
        }
        // Regrouping only well below the size at which it was undone keeps it from thrashing.
        if self.parts.len() > 1 && Self::count_for(2 * entries, cx.account.settings()) == Ok(1) {
            _ = self.regroup(entries, 1, cx);
        }
    }

    fn imitate(&mut self, original: &Self, account: &mut Account) -> Result<(), Error> {
        self.allocate(original.parts.len(), account)?;
        (self.parts.iter_mut().zip(&original.parts))
            .try_for_each(|(part, model)| part.imitate(model, account))
    }

    fn emptied(&mut self) {
        self.parts.iter_mut().for_each(Part::emptied);
    }

    fn tail(&self) -> Option<(usize, Range<usize>)> {
        self.last_with_buckets().map(|last| (last, 0..self.parts[last].buckets()))
    }

    fn cut_tail(&mut self, account: &mut Account) {
        if let Some(last) = self.last_with_buckets() {
            self.parts[last].release(account);
        }
    }

    fn release(&mut self, account: &mut Account) {
        let directory = size_of_val(self.parts.as_slice());
        std::mem::take(&mut self.parts).into_iter().for_each(|mut part| part.release(account));
        account.refund(directory);
    }
}
