//! The tables, and the traits that they implement.
//!
//! A table knows slots and hashes. It does not know the types of its entries, count them, store the
//! key 0 or drop anything: the store above it does.
//!
//! If `Hash` panics in any method, each entry is still in a slot or in the overflow area, once, and
//! `find` still reaches those in slots.

mod cuckoo;
mod dysect;
mod flat;
mod overflow;
mod resize;
mod sizing;
mod transfer;

use std::num::NonZero;

pub use self::dysect::DysectTable;
pub use self::flat::{BucketCuckoo, Flat, LinearProbing, RobinHoodHashing, Subtables};
pub use self::overflow::Overflow;
pub use self::resize::{Context, Migrate, Need, Pace, Resize, Tools};
pub use self::sizing::too_many;
pub use self::transfer::readmit;
use super::bucket::{EntryPtr, Format, Hashing, MAX_SLOTS, Query, Subtable, SubtableMut};
use crate::ceiling::Ledger;
use crate::settings::Settings;

/// A slot's place in a table. No slot has two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// The bucket's index in the whole table: [`Buckets::origin`] plus its index in its subtable.
    pub bucket: u64,
    pub slot: usize,
}

/// Where a new entry can go. Dropping it unused leaves the table sound.
///
/// It is one word, which stays in a register: the bucket, three bits for the slot, one for `fills`,
/// and a one.
#[derive(Clone, Copy, Debug)]
pub struct Claim(NonZero<u64>);

impl Claim {
    #[inline(always)]
    fn new(Position { bucket, slot }: Position, fills: bool) -> Self {
        Self(NonZero::<u64>::MIN | (bucket << 5 | (slot as u64) << 2 | u64::from(fills) << 1))
    }

    #[inline(always)]
    pub fn position(self) -> Position {
        Position { bucket: self.0.get() >> 5, slot: (self.0.get() >> 2) as usize % MAX_SLOTS }
    }

    /// Whether the entry will take the last free slot of its bucket.
    #[inline(always)]
    fn fills(self) -> bool {
        self.0.get() & 2 != 0
    }
}

/// Which entry to displace: the one in `slot` of a key's `choice`th bucket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Plan {
    choice: u8,
    slot: u8,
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

/// A table's buckets, as iteration, sampling and copying see them.
///
/// # Safety
///
/// The subtables do not overlap, and no two buckets have the same index.
pub unsafe trait Buckets {
    /// Whether an entry can move far from a crowded part of the table. If not, whoever goes through
    /// the buckets takes few at a time, since the keys may be evicted or copied in that order.
    const SPREADS_CROWDS: bool;

    /// The number of subtables: a power of two.
    fn subtables(&self) -> usize;

    fn subtable<F: Format>(&self, format: F, index: usize) -> Subtable<'_, F>;

    fn subtable_mut<F: Format>(&mut self, format: F, index: usize) -> SubtableMut<'_, F>;

    /// The index in the whole table of a subtable's first bucket.
    fn origin(&self, subtable: usize) -> u64;

    /// The buckets in all subtables.
    fn buckets(&self) -> usize;

    /// The buckets in the largest subtable.
    fn widest(&self) -> usize;
}

/// What a table does for one entry. An insert is `sweep`, `find`, `claim` and `occupy`.
///
/// # Safety
///
/// `find` gives only occupied slots, and `occupy` a free one, each with its own addresses.
pub unsafe trait Table: Buckets + Resize {
    /// Closes the gaps that `vacate` left where `hash` leads, or else all. It may move entries.
    #[inline(always)]
    fn sweep(&mut self, _format: impl Hashing, _hash: Option<u64>) {}

    /// With `eager` it starts to load the values of the buckets that it scans, so that a hit waits
    /// for memory once instead of twice.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    unsafe fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        eager: bool,
    ) -> Option<(Position, EntryPtr)>;

    /// Finds room for an entry. A long search charges its notes to `ledger`.
    fn claim(
        &mut self,
        format: impl Hashing,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim>;

    /// Gives the claimed slot to an entry, and returns where that goes.
    ///
    /// # Safety
    ///
    /// The claim is this table's, and the table has not changed since. The caller writes the entry
    /// before the table is used again.
    unsafe fn occupy(&mut self, format: impl Format, claim: Claim, hash: u64) -> EntryPtr;

    /// Frees a slot whose entry the caller has moved out. No other entry moves.
    ///
    /// # Safety
    ///
    /// The position is that of an occupied slot of this table.
    unsafe fn vacate(&mut self, format: impl Format, position: Position);

    /// Starts to load what a lookup reads, and with `to_insert` what an insert reads.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    unsafe fn prefetch(&self, format: impl Format, hash: u64, to_insert: bool);

    /// Looks, without changing anything, at what inserting a key would do, and starts to load what
    /// that needs beyond `prefetch`.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    #[inline]
    unsafe fn plan(&self, _format: impl Hashing, _hash: u64, _query: impl Query) -> Option<Plan> {
        None
    }
}
