//! The type, and the calls that concern it as a whole.

use std::fmt::{self, Debug};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::core::Core;
use super::stats::ByteMapStats;
use crate::ceiling::Budget;
use crate::primitives::atomic::Ordering;

/// A thread-safe map from bytes to bytes, whose limit counts its keys, values, index and page
/// tables. Copies that you take out, as with [`get`](Self::get), are not counted. [The
/// manual](crate::manual::byte_map) lists its calls.
///
/// A *cache* evicts when it is full, and learns what is worth keeping. A *store* returns an error
/// when it is full, and never drops a live entry. In both, an entry may have a deadline at which it
/// expires. Expired entries are removed first when room is needed, and memory goes back to the
/// system as entries leave.
///
/// Every method takes `&self`, so threads share a map as it is. No method returns a lock guard, and
/// the map starts no thread. Keys are hashed with a randomly keyed SipHash, so they may come from
/// the network.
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
    pub(super) core: Arc<Core>,
}

// A closure or a clock runs only while the map is whole.
impl UnwindSafe for ByteMap {}
impl RefUnwindSafe for ByteMap {}

impl ByteMap {
    /// The number of entries, in O(shards). An expired entry is counted until a write, a lookup of
    /// its key or [`remove_expired`](Self::remove_expired) removes it.
    #[track_caller]
    pub fn len(&self) -> usize {
        self.core.shards.in_turn().map(|shard| shard.len()).sum()
    }

    /// Whether [`len`](Self::len) is 0.
    #[track_caller]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// All the bytes that the map holds now, in O(1). This is the number that its ceiling bounds.
    pub fn allocation_size(&self) -> usize {
        self.core.account.used()
    }

    /// The map's statistics, in O(shards).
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
        for shard in self.core.shards.in_turn() {
            stats.entries += shard.len();
            stats.payload_bytes += shard.records.payload();
            stats.hits += shard.counters.hits;
            stats.misses += shard.counters.misses;
            stats.inserted += shard.counters.inserted;
            stats.evicted += shard.counters.evicted;
            stats.evicted_bytes += shard.counters.evicted_bytes;
            stats.expired += shard.counters.expired;
        }
        (stats.committed_bytes, stats.peak_bytes) = self.core.account.used_and_peak();
        let shared = self.core.budget.as_ref().map_or(usize::MAX, Budget::limit);
        stats.limit_bytes = self.core.account.goal().max(stats.committed_bytes).min(shared);
        stats.refused = self.core.refused.load(Ordering::Relaxed);
        stats
    }

    /// Removes every entry and gives back its memory, a shard at a time. What other threads insert
    /// meanwhile may stay, but a [`load`](Self::load) that is running adds nothing more.
    #[track_caller]
    pub fn clear(&self) {
        self.core.shards.assert_unlocked();
        self.core.journals.close_all();
        for index in 0..self.core.shards.count() {
            self.core.in_shard(index, |shard, _| shard.clear());
        }
        self.core.policy.iter().for_each(|policy| policy.clear());
    }
}

/// What `Cache` needs beyond the public calls.
#[cfg(feature = "cache")]
impl ByteMap {
    pub(crate) fn now(&self) -> super::clock::Now<'_> {
        super::clock::Now::on(&self.core.clock)
    }

    /// Panics in a closure that runs under this map's lock. Any call on the map panics until the result
    /// is dropped.
    #[inline]
    #[track_caller]
    pub(crate) fn visit(&self) -> crate::primitives::HarmlessVisit {
        self.core.shards.visit().harmless()
    }
}

impl Debug for ByteMap {
    /// Shows the settings and the size. It takes no lock, and shows no entry.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ByteMap")
            .field("evicts", &self.core.evicts)
            .field("shards", &self.core.shards.count())
            .field("allocation_size", &self.allocation_size())
            .finish_non_exhaustive()
    }
}
