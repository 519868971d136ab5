//! The type, the calls that concern it as a whole, and how any call enters a shard.

use std::fmt::{self, Debug};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use scopeguard::guard;

use super::clock::{Clock, Now};
use super::overhead::fixed_bytes;
use super::policy::Policy;
use super::shard::{HashKey, Key, Quota, Shard};
use super::stats::ByteMapStats;
use super::summary::{Summaries, Summary};
use crate::ceiling::{Budget, Charge};
use crate::error::Error;
use crate::primitives::Mutex;
use crate::primitives::atomic::{AtomicU64, AtomicUsize, Ordering};
use crate::raw::Arena;
use crate::sync::{Locked, Shards};
use crate::vmem;

/// A map from bytes to bytes whose limit counts all that it holds: keys, values, index and page
/// tables.
///
/// A *cache* evicts when it is full, and learns what is worth keeping. A *store* refuses, and never
/// drops a live entry. In both, an entry may have a deadline, expired entries make room first, and
/// memory goes back to the system as entries leave.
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
    pub(super) shards: Shards<Shard>,
    pub(super) summaries: Summaries,
    /// The large values of all shards.
    pub(super) arena: Arc<Arena>,
    pub(super) hash_key: HashKey,
    pub(super) clock: Clock,
    pub(super) evicts: bool,
    /// The map's own limit, which may draw on a shared budget.
    pub(super) budget: Budget,
    /// The limit that the shared budget had when the map was built.
    pub(super) first_ceiling: usize,
    /// Only a store has one.
    pub(super) quota: Option<Arc<Quota>>,
    /// Only a cache has one.
    pub(super) policy: Option<Arc<Policy>>,
    /// Held by the one scan that is running.
    pub(super) scanning: Mutex<()>,
    /// Held by the one write that is waiting for room.
    pub(super) gathering: Mutex<()>,
    /// Held by the one `set_limit` that is running.
    pub(super) resizing: Mutex<()>,
    /// The bytes of the buffers of all loads that are running.
    pub(super) load_buffers: AtomicUsize,
    pub(super) refused: AtomicU64,
    #[cfg(feature = "internal-checks")]
    pub(super) retries: AtomicU64,
    pub(super) fixed: Charge,
}

// A closure or a clock runs only while the map is whole.
impl UnwindSafe for ByteMap {}
impl RefUnwindSafe for ByteMap {}

impl ByteMap {
    pub(super) fn new(
        count: usize,
        budget: Budget,
        evicts: bool,
        clock: Clock,
        hash_key: HashKey,
    ) -> Result<Self, Error> {
        let (fixed, arena) =
            (budget.try_charge(fixed_bytes(count, evicts))?, Arc::new(Arena::new(&budget)));
        let quota = (!evicts)
            .then(|| Quota::new(&budget, count, fixed.bytes()).map(Arc::new))
            .transpose()?;
        let policy = evicts.then(|| Policy::new(&budget, count).map(Arc::new)).transpose()?;
        Ok(Self {
            shards: Shards::new(count, || {
                Shard::new(hash_key.clone(), &budget, &arena, quota.clone(), policy.clone())
            })?,
            summaries: Summaries::new(count)?,
            first_ceiling: budget.outer().map_or(usize::MAX, Budget::goal),
            arena,
            hash_key,
            clock,
            evicts,
            budget,
            quota,
            policy,
            scanning: Mutex::new(()),
            gathering: Mutex::new(()),
            resizing: Mutex::new(()),
            load_buffers: AtomicUsize::new(0),
            refused: AtomicU64::new(0),
            #[cfg(feature = "internal-checks")]
            retries: AtomicU64::new(0),
            fixed,
        })
    }

    /// Runs `work` under the lock of a shard, and settles the shard afterwards, even after a panic.
    #[inline(always)]
    #[track_caller]
    pub(super) fn in_shard<R>(
        &self,
        index: usize,
        work: impl FnOnce(&mut Shard, &mut Now<'_>) -> R,
    ) -> R {
        let mut shard = guard(self.shards.lock(index), |shard| {
            if shard.has_changed {
                self.settle(index, shard);
            }
        });
        work(&mut shard, &mut Now::on(&self.clock))
    }

    #[inline(always)]
    #[track_caller]
    pub(super) fn in_shard_of<R>(
        &self,
        key: Key<'_>,
        work: impl FnOnce(&mut Shard, &mut Now<'_>) -> R,
    ) -> R {
        self.in_shard(key.shard(self.shards.count()), work)
    }

    /// Unlocks a shard that has changed. The pages of large values are released after that.
    #[inline]
    fn settle(&self, index: usize, mut shard: Locked<'_, Shard>) {
        shard.settle();
        self.summaries.publish(index, self.summary_of(&shard));
        let has_freed = std::mem::take(&mut shard.records.extents.has_freed);
        drop(shard);
        if has_freed {
            self.arena.trim();
        }
    }

    #[inline]
    pub(super) fn summary_of(&self, shard: &Shard) -> Summary {
        let (entries, pool) = (shard.len(), &shard.records.pool);
        // A cache leaves each shard its spare pages for as long as it can evict there.
        let has_slack = match entries {
            0 => shard.footprint() > 0,
            _ => !self.evicts && pool.spare() >= vmem::page_size(),
        };
        Summary { appraisal: shard.appraiser.latest, earliest: pool.earliest(), has_slack }
    }

    /// The number of entries, in O(shards). One that has expired counts until a write, a lookup of
    /// its key or [`remove_expired`](Self::remove_expired) removes it.
    #[track_caller]
    pub fn len(&self) -> usize {
        self.shards.in_turn().map(|shard| shard.len()).sum()
    }

    /// Whether [`len`](Self::len) is 0.
    #[track_caller]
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
    #[track_caller]
    pub fn stats(&self) -> ByteMapStats {
        let mut stats = ByteMapStats::default();
        for shard in self.shards.in_turn() {
            stats.entries += shard.len();
            stats.payload_bytes += shard.records.payload();
            stats.hits += shard.counters.hits;
            stats.misses += shard.counters.misses;
            stats.evicted += shard.counters.evicted;
            stats.expired += shard.counters.expired;
        }
        (stats.committed_bytes, stats.peak_bytes) = self.budget.used_and_peak();
        stats.refused = self.refused.load(Ordering::Relaxed);
        stats
    }

    /// Removes every entry and gives back its memory, a shard at a time. What other threads insert
    /// meanwhile may stay.
    #[track_caller]
    pub fn clear(&self) {
        for index in 0..self.shards.count() {
            self.in_shard(index, |shard, _| shard.clear());
        }
        self.policy.iter().for_each(|policy| policy.clear());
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
