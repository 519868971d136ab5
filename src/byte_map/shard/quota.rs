//! What a store admits: the entries that are sure to fit again when they are loaded.
//!
//! Another hash key spreads the same entries over the shards in another way, which leaves other
//! chunks half used. So a store counts its entries as the worst spread would, by their sizes alone.
//! An insert adds to the count of its class, and to the total only if that takes another chunk.

use crate::byte_map::bounds::load_bytes;
use crate::byte_map::records::{CHUNK, CLASSES, size_of_class};
use crate::ceiling::{Account, try_filled};
use crate::error::Error;
use crate::primitives::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use crate::raw::{end_page_tables, page_tables, whole_pages};
use crate::vmem;

/// A chunk with its page table entry, and its part of the pool's tables.
const CHUNK_BYTES: u64 = CHUNK as u64 + 30;

/// The gap behind a class's list of chunks.
const GAP_BYTES: u64 = 64;

/// An entry's slot in the index, in sixteenths of a byte.
const SLOT_SIXTEENTHS: u64 = 180;

/// What a shard's first entry brings: the pool's first table chunk and the index's first two pages.
/// The pool and the index also start their page tables.
const FIRST_PAGES: usize = 3;

/// What the arena notes about an extent, and about the free run beside it.
const EXTENT_NOTE_BYTES: usize = 256;

/// New entries leave this share of the ceiling free, or at least these pages. So a full store still
/// loads if some of its values become smaller, which may start the chunks of another class, and has
/// room for the arena's first tables.
const RESERVED_SHARE: usize = 1024;
const RESERVED_PAGES: usize = 4;

/// Some records of one class in one shard.
#[derive(Clone, Copy)]
pub struct Portion {
    pub class: usize,
    pub records: usize,
    pub extent_cost: usize,
    /// The records that the shard has without these.
    pub before: usize,
}

impl Portion {
    #[inline]
    pub fn of_record(class: usize, extent_cost: usize, before: usize) -> Self {
        Self { class, records: 1, extent_cost, before }
    }

    /// A part of an extent, and no record.
    pub fn of_extent(extent_cost: usize) -> Self {
        Self { class: 0, records: 0, extent_cost, before: 0 }
    }
}

pub struct Quota {
    account: Account,
    shards: u64,
    fixed_bytes: usize,
    /// The records of each class, in all shards.
    records: Box<[AtomicU64]>,
    /// The records of all shards, of which each counts only as many as there are shards.
    first_records: AtomicU64,
    /// It trails the counts above by the changes that are in flight.
    bytes: AtomicI64,
}

impl Quota {
    /// What a store holds for it.
    pub const BYTES: usize = size_of::<Self>() + CLASSES * size_of::<AtomicU64>();

    pub fn new(account: &Account, shards: usize, fixed_bytes: usize) -> Result<Self, Error> {
        Ok(Self {
            account: account.clone(),
            shards: shards as u64,
            fixed_bytes,
            records: try_filled(CLASSES, AtomicU64::default)?,
            first_records: AtomicU64::new(0),
            bytes: AtomicI64::new(0),
        })
    }

    /// A quarter more than the page tables covers those at the ends of each segment.
    pub fn cost_of_extent(payload: usize) -> usize {
        let pages = whole_pages(payload.max(1));
        pages + page_tables(pages) * 5 / 4 + EXTENT_NOTE_BYTES
    }

    /// Each further shard that has some of the records may start a chunk for a single byte.
    #[inline]
    fn cost_of_class(&self, class: usize, records: u64) -> u64 {
        let (size, shards) = (size_of_class(class) as u64, records.min(self.shards));
        let chunks = (records * size).div_ceil(CHUNK as u64);
        let slots = chunks * CHUNK as u64 / size;
        (chunks + shards.saturating_sub(1)) * CHUNK_BYTES
            + shards * GAP_BYTES
            + slots * SLOT_SIXTEENTHS / 16
    }

    fn cost_of_shards(&self, first_records: u64) -> u64 {
        let first_bytes = FIRST_PAGES * vmem::page_size() + 2 * end_page_tables(0);
        first_records.min(self.shards) * first_bytes as u64
    }

    /// Adds a portion to the counts, or with a `sign` of -1 takes it away. Returns what that
    /// changes in bytes.
    #[inline]
    fn count(&self, portion: Portion, sign: i64) -> i64 {
        let step = |counter: &AtomicU64, count: u64, cost: &dyn Fn(u64) -> u64| {
            let before = counter.fetch_add(count.wrapping_mul(sign as u64), Relaxed);
            cost(before.wrapping_add_signed(sign * count as i64)) as i64 - cost(before) as i64
        };
        let Portion { class, records, extent_cost, before } = portion;
        let of_shards = match self.shards.saturating_sub(before as u64).min(records as u64) {
            0 => 0,
            first => step(&self.first_records, first, &|count| self.cost_of_shards(count)),
        };
        step(&self.records[class], records as u64, &|count| self.cost_of_class(class, count))
            + of_shards
            + sign * extent_cost as i64
    }

    /// The most bytes that it admits under the ceiling as it is now.
    fn most(&self) -> i64 {
        let ceiling = self.account.ceiling();
        let reserved = (ceiling / RESERVED_SHARE).max(RESERVED_PAGES * vmem::page_size());
        let most = ceiling.saturating_sub(self.fixed_bytes + load_bytes(ceiling) + reserved);
        i64::try_from(most).unwrap_or(i64::MAX)
    }

    pub fn has_room(&self, bytes: usize) -> bool {
        self.bytes.load(Relaxed) + bytes as i64 <= self.most()
    }

    /// Counts a portion if it fits or `is_certain`, and otherwise returns the bytes that it takes.
    #[inline]
    pub fn admit(&self, portion: Portion, is_certain: bool) -> Result<(), usize> {
        let asked = self.count(portion, 1);
        let add = |bytes: i64| Some(bytes + asked).filter(|&sum| is_certain || sum <= self.most());
        if asked == 0 || self.bytes.fetch_update(Relaxed, Relaxed, add).is_ok() {
            return Ok(());
        }
        // Other threads may have moved the counts meanwhile, so the two need not cancel.
        self.bytes.fetch_add(asked + self.count(portion, -1), Relaxed);
        Err(asked as usize)
    }

    #[inline]
    pub fn release(&self, portion: Portion) {
        if let change @ ..0 = self.count(portion, -1) {
            self.bytes.fetch_add(change, Relaxed);
        }
    }

    /// Checks every count against the portions that `visit_all` gives for all shards.
    #[cfg(feature = "internal-checks")]
    pub fn validate(&self, visit_all: impl FnOnce(&mut dyn FnMut(Portion))) {
        let fresh = Self::new(&self.account, self.shards as usize, 0).expect("a test has memory");
        visit_all(&mut |portion| _ = fresh.admit(portion, true));
        let counts = |quota: &Self| {
            Vec::from_iter(
                quota.records.iter().chain([&quota.first_records]).map(|count| count.load(Relaxed)),
            )
        };
        assert_eq!(
            (counts(self), self.bytes.load(Relaxed)),
            (counts(&fresh), fresh.bytes.load(Relaxed))
        );
    }
}
