//! `ByteMap`: strings and blobs in the map's own pages, for many threads, under one limit.
//!
//! This file holds the type, and the calls that concern it as a whole. Below it, `room` moves bytes
//! between shards, a `shard` keeps an index and its records in step, and `records` packs them.

mod builder;
mod census;
mod clock;
mod encoding;
mod layout;
mod packed;
mod pass;
mod read;
mod records;
mod room;
mod shard;
mod snapshot;
mod stats;
mod write;

use std::fmt::{self, Debug};
use std::hash::RandomState;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

pub use self::builder::ByteMapBuilder;
use self::census::Census;
use self::clock::Clock;
use self::layout::Layout;
use self::pass::Block;
use self::records::{Quota, Records};
use self::shard::Shard;
pub use self::snapshot::{SnapshotError, SnapshotErrorKind};
pub use self::stats::ByteMapStats;
pub use self::write::Change;
use crate::ceiling::{try_filled, try_reserve};
use crate::primitives::Mutex;
use crate::primitives::atomic::{AtomicU64, AtomicUsize, Ordering};
use crate::sync::{Shards, lock};
use crate::{Budget, Charge, Error};

/// A map from bytes to bytes whose limit counts all that it holds: keys, values, index and page
/// tables.
///
/// A *cache* evicts when it is full, by age and by frequency. A *store* refuses, and never drops a
/// live entry. In both, an entry may have a deadline, expired entries make room first, and memory
/// goes back to the system as entries leave.
///
/// Every method takes `&self`, so threads share a map as it is. None hands out a guard, and the map
/// starts no thread. Keys are hashed with a randomly keyed SipHash, so they may come from the
/// network.
///
/// An entry costs about 13 bytes and 3% beyond its key and value, and 6 bytes more with a deadline.
/// A key has up to 65,535 bytes, and a value up to half of the limit. The map needs a Unix system:
/// elsewhere it compiles, and each insert fails.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
/// use dysect::ByteMap;
///
/// let cache = ByteMap::cache(64 << 20)?;
/// std::thread::scope(|scope| {
///     scope.spawn(|| cache.insert("/index.html", "<html></html>"));
///     scope.spawn(|| cache.insert_with_ttl("/news", [0; 5000], Duration::from_secs(60)));
/// });
/// assert_eq!(cache.get("/index.html").as_deref(), Some(&b"<html></html>"[..]));
/// assert!(cache.len() == 2 && cache.allocation_size() <= 64 << 20);
/// # Ok::<(), dysect::Error>(())
/// ```
pub struct ByteMap {
    shards: Shards<Shard>,
    hasher: RandomState,
    clock: Clock,
    evicts: bool,
    census: Census,
    budget: Budget,
    /// Only a store has one.
    quota: Option<Arc<Quota>>,
    layout: Layout,
    /// Taken under a shard's lock, and never the other way round.
    buffers: Box<[Mutex<Vec<u8>>]>,
    /// Held by the one pass that is running.
    block: Mutex<Block>,
    /// Held by the one thread that is taking room from the shards.
    gathering: Mutex<()>,
    /// How many threads have gathered room and not yet used it.
    grants: AtomicUsize,
    /// The bytes of all holds.
    held: AtomicUsize,
    refused: AtomicU64,
    _fixed: Charge,
}

// A closure or a clock runs only while the map is whole.
impl UnwindSafe for ByteMap {}
impl RefUnwindSafe for ByteMap {}

impl ByteMap {
    /// Makes a store that never holds more than `bytes`. When it is full, it refuses.
    ///
    /// # Errors
    ///
    /// If `bytes` is below the least limit, which is 384 KiB with pages of 4 KiB.
    pub fn with_limit(bytes: usize) -> Result<Self, Error> {
        Self::builder().limit(bytes).build()
    }

    /// Makes a cache that never holds more than `bytes`. When it is full, it evicts.
    ///
    /// # Errors
    ///
    /// As for [`with_limit`](Self::with_limit).
    pub fn cache(bytes: usize) -> Result<Self, Error> {
        Self::builder().limit(bytes).evict(true).build()
    }

    /// Starts a map with settings of its own. [`ByteMapBuilder`] lists them, with an example.
    pub fn builder() -> ByteMapBuilder {
        ByteMapBuilder::new()
    }

    fn new(layout: Layout, budget: Budget, evicts: bool, clock: Clock) -> Result<Self, Error> {
        let (fixed, hasher) = (budget.try_charge(layout.fixed_bytes)?, RandomState::new());
        let buffers = try_filled(layout.buffers, Mutex::default)?;
        for buffer in &buffers {
            try_reserve(&mut lock(buffer), layout.largest_inline)?;
        }
        let (classes, reserved) =
            (Records::class_count(layout.largest_inline), layout.fixed_bytes + layout.load_bytes());
        let quota = (!evicts).then(|| Quota::new(layout.shards, classes, reserved)).transpose()?;
        let quota = quota.map(Arc::new);
        let shard = || {
            Shard::new(hasher.clone(), Records::new(layout.largest_inline, &budget, quota.clone())?)
        };
        Ok(Self {
            shards: Shards::new(layout.shards, shard)?,
            hasher,
            clock,
            evicts,
            census: Census::new(layout.shards)?,
            budget,
            quota,
            layout,
            buffers,
            block: Mutex::new(Block::new(layout.largest_inline)?),
            gathering: Mutex::new(()),
            grants: AtomicUsize::new(0),
            held: AtomicUsize::new(0),
            refused: AtomicU64::new(0),
            _fixed: fixed,
        })
    }

    /// The number of entries, in O(shards). One that has expired counts until a write, a lookup of
    /// its key or [`remove_expired`](Self::remove_expired) removes it.
    pub fn len(&self) -> usize {
        self.shards.in_turn().map(|shard| shard.len()).sum()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// All the bytes that the map holds now, in O(1). This is the figure that its ceiling bounds.
    pub fn allocation_size(&self) -> usize {
        self.budget.used()
    }

    /// The map's figures, in O(shards).
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ByteMap::cache(1 << 20)?;
    /// map.insert("tea", "green")?;
    /// map.get("tea");
    /// let stats = map.stats();
    /// assert_eq!((stats.entries, stats.payload_bytes, stats.hits), (1, 8, 1));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn stats(&self) -> ByteMapStats {
        let mut stats = ByteMapStats::default();
        for shard in self.shards.in_turn() {
            stats.entries += shard.len();
            stats.payload_bytes += shard.records.payload();
            stats.hits += shard.tally.hits;
            stats.misses += shard.tally.misses;
            stats.evicted += shard.tally.evicted;
            stats.expired += shard.tally.expired;
        }
        (stats.committed_bytes, stats.peak_bytes) = self.budget.used_and_peak();
        stats.refused = self.refused.load(Ordering::Relaxed);
        stats
    }

    /// Removes every entry and gives back its memory, a shard at a time. What other threads insert
    /// meanwhile may stay.
    pub fn clear(&self) {
        (0..self.shards.count()).for_each(|index| self.in_shard(index, |shard, _| shard.clear()));
    }

    /// Removes the entries that have expired, and returns their number. It takes time that follows
    /// that number, and other calls go on meanwhile.
    ///
    /// Writes do the same a little at a time, so only a map that is rarely written needs this call.
    pub fn remove_expired(&self) -> usize {
        self.expire_until(|| false)
    }
}

impl Debug for ByteMap {
    /// Shows the settings and the size. It takes no lock, and shows no entry.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ByteMap")
            .field("evicts", &self.evicts)
            .field("shards", &self.shards.count())
            .field("allocation_size", &self.allocation_size())
            .finish_non_exhaustive()
    }
}
