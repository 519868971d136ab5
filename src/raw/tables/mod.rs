//! The tables, and the traits that they implement.
//!
//! A table knows slots and hashes. It does not know the types of its entries, count them, store the
//! key 0 or drop anything: the inventory above it does.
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

pub use self::cuckoo::{Detour, Prepared};
pub use self::dysect::DysectTable;
pub use self::flat::{BucketCuckoo, Flat, LinearProbing, RobinHoodHashing, Subtables};
pub use self::overflow::{Overflow, ShortHash};
pub use self::resize::{Context, Migrate, Need, Pace, Resize, Tools};
pub use self::sizing::too_many;
pub use self::transfer::readmit;
use super::bucket::{
    EntryPtr, Format, Hashing, MAX_SLOTS, Query, Reading, Subtable, SubtableMut, Tag, Vectors,
};
use crate::ceiling::Ledger;
use crate::raw::settings::Settings;

/// A slot's place in a table. No slot has two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// The bucket's index in the whole table: [`Buckets::origin`] plus its index in its subtable.
    pub bucket: u64,
    pub slot: usize,
}

/// Where a new entry can go. Dropping it unused leaves the table sound.
///
/// It is two words, which stay in registers.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    bucket: u64,
    /// A byte each for the slot, for `fills` and for the tag. Half a word would be stored as a half
    /// and loaded as a whole, and that load waits for every earlier store's cache miss.
    rest: NonZero<u64>,
}

impl Claim {
    #[inline(always)]
    pub fn new(Position { bucket, slot }: Position, fills: bool, tag: Tag) -> Self {
        let rest = (slot % MAX_SLOTS) as u64 | u64::from(fills) << 8 | u64::from(tag.get()) << 16;
        // SAFETY: a tag is not 0.
        Self { bucket, rest: unsafe { NonZero::new_unchecked(rest) } }
    }

    #[inline(always)]
    pub fn position(self) -> Position {
        Position { bucket: self.bucket, slot: self.rest.get() as usize % MAX_SLOTS }
    }

    /// Whether the entry will take the last free slot of its bucket.
    #[inline(always)]
    fn fills(self) -> bool {
        self.rest.get() & 1 << 8 != 0
    }

    /// The tag that the entry will have there.
    #[inline(always)]
    fn tag(self) -> Tag {
        // SAFETY: `new` put a tag there.
        Tag(unsafe { NonZero::new_unchecked((self.rest.get() >> 16) as u8) })
    }
}

/// How hard a cuckoo table tries to make room by displacement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    None,
    /// Only by moving a single entry, which nearly always does.
    OneMove,
    /// As far as well-spread keys ever need. Beyond that, growing is better than searching on.
    Brief,
    /// The rest of a brief search.
    AfterOneMove,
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
    /// Whether a new entry may wait in a list, to be placed by `prepare` and `follow`.
    const TAKES_WAITING: bool = false;

    /// Whether `find` may hash stored keys.
    const FINDS_BY_HASHING: bool = true;

    /// Closes the gaps that `vacate` left where `hash` leads, or else all. It may move entries.
    #[inline(always)]
    fn sweep(&mut self, _format: impl Hashing, _hash: Option<u64>) {}

    /// # Safety
    ///
    /// The table has buckets.
    unsafe fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)>;

    /// Finds room for an entry. A long search charges its notes to `ledger`.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    unsafe fn claim(
        &mut self,
        format: impl Hashing,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim>;

    /// Whether `prepare` takes far fewer instructions than a claim for each entry.
    fn searches_at_once(_format: impl Hashing, _: Vectors) -> bool {
        false
    }

    /// The first half of a claim for the waiting entries with these `hashes`, of which only `lanes` count.
    /// It moves nothing. `take` hears of each lane for which there is a quick way, and may occupy its
    /// claim.
    ///
    /// # Safety
    ///
    /// The table has buckets, and `take` does not resize it.
    #[inline]
    unsafe fn prepare(
        &mut self,
        _format: impl Hashing,
        _hashes: &[u64; 8],
        _lanes: u8,
        _: Vectors,
        _take: impl FnMut(&mut Self, usize, Prepared),
    ) {
    }

    /// Starts to load what `follow` needs beyond the buckets, once those have arrived.
    ///
    /// # Safety
    ///
    /// The detour is this table's, and current.
    #[inline]
    unsafe fn prefetch_detour(&mut self, _format: impl Hashing, _: &Detour) {}

    /// The second half.
    ///
    /// # Safety
    ///
    /// The detour is this table's, and current.
    #[inline]
    unsafe fn follow(&mut self, _format: impl Hashing, _: &Detour) -> Option<Claim> {
        None
    }

    /// Exchanges a waiting entry that has `hash` for one in its first bucket, and returns the hash of that.
    ///
    /// # Safety
    ///
    /// The table has buckets and integer keys. `entry` is one of its type outside it, whose key is not 0,
    /// and to which no reference is alive.
    #[inline]
    unsafe fn trade(&mut self, _format: impl Hashing, _hash: u64, _entry: EntryPtr) -> Option<u64> {
        None
    }

    /// Gives the claimed slot to an entry, and returns where that goes.
    ///
    /// # Safety
    ///
    /// The claim is this table's, and the table has not changed since. The caller writes the entry
    /// before the table is used again.
    unsafe fn occupy(&mut self, format: impl Format, claim: Claim) -> EntryPtr;

    /// Frees a slot whose entry the caller has moved out. No other entry moves.
    ///
    /// # Safety
    ///
    /// The position is that of an occupied slot of this table.
    unsafe fn vacate(&mut self, format: impl Format, position: Position);

    /// Starts to load what a lookup reads, and with `eager` the small values that it may find.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    unsafe fn prefetch(&self, format: impl Format, hash: u64, eager: bool);

    /// Starts to load the entry that seems to match `query`, once its buckets have arrived. If there is
    /// none and the table takes no waiting entries, it loads the bucket that a displacement would need.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    #[inline]
    unsafe fn prefetch_further(
        &self,
        _format: impl Hashing,
        _hash: u64,
        _: impl Query,
        _: Vectors,
    ) {
    }
}
