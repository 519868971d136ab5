//! The trait that each table implements.
//!
//! A table knows slots and hashes. It does not count the map's entries, store the key 0, or drop
//! anything: the store above it does.

mod sizing;
mod transfer;

use std::ops::Range;

use equivalent::Equivalent;

pub use self::sizing::{buckets_for, entries_at, least, too_many};
pub use self::transfer::{readmit, rebuild};
use super::account::Account;
use super::bucket::{EntryOf, Subtable};
use super::format::{Format, Pair, Rehash};
use super::overflow::Overflow;
use crate::error::Error;
use crate::settings::Settings;

/// A slot's place in a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub subtable: usize,
    pub bucket: usize,
    pub slot: usize,
}

impl Position {
    /// A place in subtable 0. DySECT passes a bucket's whole index, which saves taking it apart.
    #[inline]
    pub fn at(bucket: usize, slot: usize) -> Self {
        Self { subtable: 0, bucket, slot }
    }
}

/// Where a new entry can go. Dropping it unused leaves the table sound.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub position: Position,
    /// The entry will take the last free slot of its bucket.
    pub fills: bool,
}

/// What a table needs from its map in order to resize.
pub struct Context<'a, F: Format, R> {
    pub overflow: &'a mut Overflow<F>,
    pub account: &'a mut Account,
    pub rehash: R,
    /// The entries in the table's slots when the call began.
    pub resident: usize,
}

/// Which entry to displace: the one in `slot` of a key's `choice`th bucket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Plan {
    pub(super) choice: u8,
    pub(super) slot: u8,
}

/// How hard a cuckoo table tries to make room by displacement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    None,
    /// As far as well-spread keys ever need. Beyond that, growing is better than searching on.
    /// It tries the plan first.
    Brief(Option<Plan>),
    /// Up to the probe limit.
    Full,
}

/// How much of a shrink one call does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    AtOnce,
    /// One bounded step, where the table can take one.
    Stepwise,
}

/// If `Hash` panics in any method, each entry is still in a slot or in the overflow area, once,
/// and `find` still reaches those in slots.
///
/// # Safety
///
/// The subtables do not overlap, and `find` gives only occupied slots, with their own addresses.
pub unsafe trait Table<F: Format>: Sized {
    /// No buckets, and no allocation.
    const EMPTY: Self;

    /// Checks the settings that concern this table, and makes its reservation. It is called before
    /// the first buckets are added, perhaps more than once.
    fn open(&mut self, account: &Account) -> Result<(), Error>;

    /// The number of subtables: a power of two.
    fn subtables(&self) -> usize;

    fn subtable(&self, index: usize) -> Subtable<'_, F>;

    /// The buckets in all subtables.
    fn buckets(&self) -> usize;

    /// The buckets in the largest subtable.
    fn widest(&self) -> usize;

    fn reserved_bytes(&self) -> usize;

    /// How many entries it takes before it wants to grow.
    fn capacity(&self, settings: &Settings) -> usize;

    /// How far below its capacity it must be before shrinking cannot thrash.
    fn shrink_margin(&self, settings: &Settings) -> usize;

    /// With `eager` it starts to load the values of the buckets that it scans, so that a hit waits
    /// for memory once instead of twice.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    unsafe fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<(Position, EntryOf<F>)>;

    /// Starts to load what a lookup reads, and with `to_insert` what an insert reads.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    unsafe fn prefetch(&self, hash: u64, to_insert: bool);

    /// Looks, without changing anything, at what inserting `key` would do, and starts to load
    /// what that needs beyond `prefetch`.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    #[inline]
    unsafe fn plan(&self, _hash: u64, _key: &F::Key, _rehash: impl Rehash<F>) -> Option<Plan> {
        None
    }

    /// Finds room for an entry.
    fn claim(
        &mut self,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim>;

    /// Stores an entry where room was claimed for it.
    ///
    /// # Safety
    ///
    /// The claim is this table's, and the table has not changed since.
    unsafe fn fill(&mut self, claim: Claim, hash: u64, pair: Pair<F>) -> EntryOf<F>;

    /// Moves an entry out, and moves no other.
    ///
    /// # Safety
    ///
    /// The position is within the table.
    unsafe fn take(&mut self, position: Position) -> Pair<F>;

    /// Closes the gaps that `take` left where `hash` leads. It may move entries.
    #[inline]
    fn sweep(&mut self, _hash: u64, _rehash: impl Rehash<F>) {}

    /// Grows by its usual step.
    fn step(&mut self, cx: &mut Context<'_, F, impl Rehash<F>>) -> Result<(), Error>;

    /// Grows after `claim` failed for `hash`, if the load was the cause. Returns whether it did.
    fn relieve(
        &mut self,
        hash: u64,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<bool, Error>;

    /// Grows to a capacity of at least `entries`.
    fn reserve(
        &mut self,
        entries: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error>;

    /// Shrinks towards a capacity of `entries`, which is at least the number it holds.
    fn shrink(&mut self, entries: usize, pace: Pace, cx: &mut Context<'_, F, impl Rehash<F>>);

    /// Turns this table, which has no buckets, into one of the same shape and state as
    /// `original`, with every slot free. The caller then copies the slots and the marks.
    fn imitate(&mut self, original: &Self, account: &mut Account) -> Result<(), Error>;

    /// Notes that the caller has freed every slot and cleared every mark.
    fn emptied(&mut self) {}

    /// The buckets that `cut_tail` would release, unless the table is too small to bother.
    fn tail(&self) -> Option<(usize, Range<usize>)>;

    /// Releases the emptied `tail`. From then on the table can be walked, but not searched.
    fn cut_tail(&mut self, account: &mut Account);

    /// Gives back all buckets, without dropping what they hold.
    fn release(&mut self, account: &mut Account);
}

/// The bytes that a consuming iterator releases at a time. Tables below it keep their order.
pub const TAIL_BYTES: usize = 256 << 10;
