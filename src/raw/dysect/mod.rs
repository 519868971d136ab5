//! DySECT: a cuckoo table of T subtables, which double one after the other.
//!
//! Each subtable's lane always has room for the buckets that the geometry gives it.

mod geometry;
mod resize;
mod split;

use std::marker::PhantomData;
use std::ops::Range;

use equivalent::Equivalent;

use self::geometry::Geometry;
use super::account::Account;
use super::bucket::{Bucket, EntryOf, Subtable};
use super::cuckoo::{self, Cuckoo, Graph, Node};
use super::format::{Format, Pair, Rehash};
use super::memory::{Lanes, SMALL_BYTES, is_small, table_bytes};
use super::table::{Claim, Context, Pace, Plan, Position, Search, TAIL_BYTES, Table, entries_at};
use crate::error::Error;
use crate::settings::{Settings, bad_setting};

/// The paper's T. On the heap a subtable is briefly held twice, so they should be many.
const HEAP_SUBTABLES: usize = 256;

/// In place each subtable costs page tables and a few pages, so they should be few.
const RESERVED_SUBTABLES: usize = 16;

/// A smaller reservation has one subtable, since several would round it up by too much.
const SUBTABLES_FROM_BYTES: usize = 256 << 20;

#[repr(C)]
pub struct DysectTable<F, M, const H: usize> {
    geometry: Geometry,
    memory: M,
    format: PhantomData<F>,
}

impl<F: Format, M: Lanes<F>, const H: usize> Graph<F> for DysectTable<F, M, H> {
    const H: usize = H;

    #[inline]
    fn node(&self, choice: u32) -> Node {
        self.geometry.index(choice)
    }

    #[inline]
    unsafe fn bucket(&self, node: Node) -> Bucket<'_, F> {
        // SAFETY: the geometry gives only indices of its buckets, and each of those has memory.
        unsafe {
            let (span, index) = self.memory.locate(node as usize);
            Bucket::new(span, index)
        }
    }
}

// SAFETY: the subtables are the memory's lanes, and `Cuckoo::find` gives occupied slots.
unsafe impl<F: Format, M: Lanes<F>, const H: usize> Table<F> for DysectTable<F, M, H> {
    const EMPTY: Self = Self { geometry: Geometry::EMPTY, memory: M::EMPTY, format: PhantomData };

    fn open(&mut self, account: &Account) -> Result<(), Error> {
        let Settings { subtables, reserve, .. } = *account.settings();
        match (subtables, reserve) {
            _ if !M::IN_PLACE => self.memory.open(1, account),
            (Some(count @ 2..), None) => Err(bad_setting(
                "subtables",
                count,
                "VmDysect lays its subtables out in a fixed reservation; set `reserve` too",
            )),
            (Some(count), _) => self.memory.open(count, account),
            // Several subtables round the reservation up, which a limited host may refuse.
            (None, Some(SUBTABLES_FROM_BYTES..)) => (self.memory.open(RESERVED_SUBTABLES, account))
                .or_else(|_| self.memory.open(1, account)),
            (None, _) => self.memory.open(1, account),
        }
    }

    #[inline]
    fn subtables(&self) -> usize {
        self.geometry.subtables()
    }

    #[inline]
    fn subtable(&self, index: usize) -> Subtable<'_, F> {
        self.memory.subtable(index, self.geometry.size_of(index))
    }

    #[inline]
    fn buckets(&self) -> usize {
        self.geometry.buckets()
    }

    #[inline]
    fn widest(&self) -> usize {
        self.geometry.size_of(0)
    }

    fn reserved_bytes(&self) -> usize {
        self.memory.reserved_bytes()
    }

    fn capacity(&self, settings: &Settings) -> usize {
        let (buckets, base) = (self.buckets(), self.geometry.base());
        if M::IN_PLACE || self.subtables() == 1 || self.geometry.splits_left() < base {
            return entries_at::<F>(buckets, settings.min_load);
        }
        // The next subtable may double only once the bound covers its old and its new copy.
        entries_at::<F>(buckets + 2 * base, settings.min_load)
            .min(entries_at::<F>(buckets, settings.max_load()))
    }

    fn shrink_margin(&self, settings: &Settings) -> usize {
        let (buckets, capacity) = (self.buckets(), self.capacity(settings));
        if is_small::<F>(buckets) || self.doubles_whole() {
            return capacity - capacity / 4;
        }
        let subtable = if M::IN_PLACE { 0 } else { self.geometry.base() };
        F::B * (buckets / 256 + 2 * Self::STEP + 4 * subtable)
    }

    #[inline(always)]
    unsafe fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        eager: bool,
        _: impl Rehash<F>,
    ) -> Option<(Position, EntryOf<F>)> {
        // SAFETY: the caller says that the table has buckets.
        unsafe { Cuckoo::new(self) }.find(hash, key, eager)
    }

    #[inline]
    unsafe fn prefetch(&self, hash: u64, to_insert: bool) {
        // SAFETY: the caller says that the table has buckets.
        unsafe { Cuckoo::new(self) }.prefetch(hash, to_insert);
    }

    #[inline]
    unsafe fn plan(&self, hash: u64, key: &F::Key, rehash: impl Rehash<F>) -> Option<Plan> {
        // SAFETY: the caller says that the table has buckets.
        unsafe { Cuckoo::new(self) }.plan(hash, key, rehash)
    }

    #[inline(always)]
    fn claim(
        &mut self,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim> {
        if self.buckets() == 0 {
            return None;
        }
        // SAFETY: the table has buckets.
        unsafe { Cuckoo::new(self) }.claim(hash, search, rehash, account)
    }

    #[inline]
    unsafe fn fill(&mut self, claim: Claim, hash: u64, pair: Pair<F>) -> EntryOf<F> {
        // SAFETY: the caller says that the claim is current.
        cuckoo::fill(unsafe { self.at(claim.position) }, claim, hash, pair)
    }

    #[inline]
    unsafe fn take(&mut self, position: Position) -> Pair<F> {
        // SAFETY: the caller says that the position is in the table.
        let bucket = unsafe { self.at(position) };
        bucket.set_mark(false);
        bucket.take(position.slot)
    }

    fn step(&mut self, cx: &mut Context<'_, F, impl Rehash<F>>) -> Result<(), Error> {
        self.grow_by(Self::STEP, cx)
    }

    fn relieve(&mut self, _: u64, cx: &mut Context<'_, F, impl Rehash<F>>) -> Result<bool, Error> {
        let crowded = cuckoo::crowded_load(F::B, H, cx.account.settings());
        if (cx.resident as f64) < crowded * (self.buckets() * F::B) as f64 {
            return Ok(false);
        }
        // A failed search is dear, so buy more room than a usual step would. At a load that random
        // keys sustain, the keys are at fault, and it takes more still.
        let share = if cx.account.settings().min_load > cuckoo::SUSTAINED_LOAD { 256 } else { 32 };
        let goal = self.buckets() + (self.buckets() / share).clamp(Self::STEP, 128 * Self::STEP);
        self.grow_by(goal - self.buckets(), cx)?;
        while self.buckets() < goal && self.grow_by(goal - self.buckets(), cx).is_ok() {}
        Ok(true)
    }

    fn reserve(
        &mut self,
        entries: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        self.grow_to(self.buckets_for(entries, cx.account.settings())?, cx)
    }

    fn shrink(&mut self, entries: usize, pace: Pace, cx: &mut Context<'_, F, impl Rehash<F>>) {
        let Ok(mut buckets) = self.buckets_for(entries, cx.account.settings()) else { return };
        if pace == Pace::Stepwise && table_bytes::<F>(self.buckets()) > SMALL_BYTES {
            buckets = buckets.max(self.buckets().saturating_sub(Self::STEP));
        }
        self.shrink_to(buckets, cx);
    }

    fn imitate(&mut self, original: &Self, account: &mut Account) -> Result<(), Error> {
        self.memory.open(original.subtables(), account)?;
        self.lay_out(original.buckets(), account)?;
        // Entries keep their places only if the same bits of a choice pick the subtable.
        assert_eq!(self.geometry.most_buckets(), original.geometry.most_buckets());
        Ok(())
    }

    fn tail(&self) -> Option<(usize, Range<usize>)> {
        let (subtable, start) = self.geometry.place(self.without_tail()?.next_pair().1);
        Some((subtable, start..self.geometry.size_of(subtable)))
    }

    fn cut_tail(&mut self, account: &mut Account) {
        if let Some(smaller) = self.without_tail() {
            let larger = std::mem::replace(&mut self.geometry, smaller);
            self.trim(&larger, account);
        }
    }

    fn release(&mut self, account: &mut Account) {
        self.geometry = Geometry::EMPTY;
        self.memory.release(account);
    }
}

impl<F: Format, M: Lanes<F>, const H: usize> DysectTable<F, M, H> {
    /// # Safety
    ///
    /// The position is in the table.
    #[inline]
    unsafe fn at(&self, position: Position) -> Bucket<'_, F> {
        // SAFETY: the position of a bucket gives its index.
        unsafe { Graph::bucket(self, self.geometry.index_of(position.subtable, position.bucket)) }
    }

    /// The geometry before the last few splits, all within one subtable.
    fn without_tail(&self) -> Option<Geometry> {
        let buckets = self.buckets();
        let is_small = buckets <= self.subtables() || table_bytes::<F>(buckets) <= TAIL_BYTES;
        if is_small || self.doubles_whole() {
            return None;
        }
        let last = self.geometry.with_buckets(buckets - 1);
        let in_subtable = last.base() - last.splits_left() + 1;
        let count = in_subtable.min(TAIL_BYTES.div_ceil(table_bytes::<F>(1)));
        Some(self.geometry.with_buckets(buckets - count))
    }
}
