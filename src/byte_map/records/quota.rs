//! What a store admits: the entries that are sure to fit again when they are loaded.
//!
//! Another hash key spreads the same entries over the shards in another way, which leaves other
//! chunks half used. So a store counts its entries as the worst spread would, by their sizes alone.

use super::class::size_of_class;
use super::pool::CHUNK;
use crate::ceiling::try_filled;
use crate::error::{Cause, Error};
use crate::primitives::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use crate::vmem;

/// A chunk with its page tables, and its items in three lists that have room to grow.
const CHUNK_BYTES: u64 = CHUNK as u64 + 34;

/// What a list takes, however short it is.
const LIST_BYTES: u64 = 96;

/// An entry's slot in the index, in sixteenths of a byte.
const SLOT_SIXTEENTHS: u64 = 179;

/// A small index is copied when it grows, so each of its first entries may take this much more.
const EARLY_SLOTS: u64 = 4096;
const EARLY_SLOT_BYTES: u64 = 22;

/// New entries leave this share of the ceiling free, or at least these bytes. So a full store
/// still loads if some of its values become smaller, which may start the chunks of another class.
const RESERVED_SHARE: usize = 1024;
const LEAST_RESERVED: usize = 3 * CHUNK;

/// How much of the ceiling a record may take.
#[derive(Clone, Copy)]
pub enum Claim {
    New,
    /// It is being loaded, or replaces a larger one. Only the memory itself limits it.
    Certain,
}

impl Claim {
    fn most(self, ceiling: usize) -> i64 {
        let most = match self {
            Self::New => ceiling.saturating_sub(LEAST_RESERVED.max(ceiling / RESERVED_SHARE)),
            Self::Certain => usize::MAX,
        };
        i64::try_from(most).unwrap_or(i64::MAX)
    }
}

/// Some records of one class, and what their blobs cost.
#[derive(Clone, Copy)]
pub struct Weight {
    pub class: usize,
    pub records: u64,
    pub blob_bytes: usize,
}

pub struct Quota {
    shards: u64,
    /// The records of each class, in all shards.
    records: Box<[AtomicU64]>,
    entries: AtomicU64,
    /// It trails the counts above by the changes that are in flight.
    bytes: AtomicI64,
}

impl Quota {
    pub fn new(shards: usize, classes: usize, fixed_bytes: usize) -> Result<Self, Error> {
        Ok(Self {
            shards: shards as u64,
            records: try_filled(classes, AtomicU64::default)?,
            entries: AtomicU64::new(0),
            bytes: AtomicI64::new(fixed_bytes as i64),
        })
    }

    /// Each further shard that has some of the records may start a chunk for a single byte.
    fn cost_of_class(&self, class: usize, records: u64) -> u64 {
        let (bytes, shards) = (records * size_of_class(class) as u64, records.min(self.shards));
        let chunks = bytes.div_ceil(CHUNK as u64) + shards.saturating_sub(1);
        chunks * CHUNK_BYTES + shards * LIST_BYTES
    }

    /// The indices, and what else a shard has once it has an entry.
    fn cost_of_entries(&self, entries: u64) -> u64 {
        let page = vmem::page_size() as u64;
        let early = EARLY_SLOT_BYTES + (3 * page).div_ceil(EARLY_SLOTS);
        entries * SLOT_SIXTEENTHS / 16
            + entries.min(self.shards * EARLY_SLOTS) * early
            + entries.min(self.shards) * (page.saturating_sub(CHUNK as u64) + 8 * LIST_BYTES)
    }

    /// Adds records to the counts, or with a `sign` of -1 takes them away. Returns what that
    /// changes in bytes.
    fn count(&self, weight: Weight, sign: i64) -> i64 {
        let change = sign * weight.records as i64;
        let step = |counter: &AtomicU64, cost: &dyn Fn(u64) -> u64| {
            let before = counter.fetch_add(change as u64, Relaxed);
            cost(before.wrapping_add_signed(change)) as i64 - cost(before) as i64
        };
        step(&self.records[weight.class], &|records| self.cost_of_class(weight.class, records))
            + step(&self.entries, &|entries| self.cost_of_entries(entries))
            + sign * weight.blob_bytes as i64
    }

    pub fn has_room(&self, bytes: usize, ceiling: usize) -> bool {
        self.bytes.load(Relaxed) + bytes as i64 <= Claim::New.most(ceiling)
    }

    pub fn admit(&self, weight: Weight, ceiling: usize, claim: Claim) -> Result<(), Error> {
        let (asked, most) = (self.count(weight, 1), claim.most(ceiling));
        let add = |bytes: i64| Some(bytes + asked).filter(|&sum| sum <= most);
        if self.bytes.fetch_update(Relaxed, Relaxed, add).is_ok() {
            return Ok(());
        }
        // Other threads may have moved the counts meanwhile, so the two need not cancel.
        self.bytes.fetch_add(asked + self.count(weight, -1), Relaxed);
        Err(Error::new(Cause::Quota { ceiling, asked: asked as usize }))
    }

    pub fn release(&self, weight: Weight) {
        self.bytes.fetch_add(self.count(weight, -1), Relaxed);
    }
}
