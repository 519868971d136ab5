//! Which shard `evict` takes an entry from.
//!
//! An entry that leaves makes room in its own shard at once, and in another only when a whole page
//! is free. So each thread remembers the shard that last refused it, and evicts there.

use std::cell::Cell;
use std::hash::{BuildHasher, Hash};

use super::map::ConcurrentMap;
use crate::hash::mixing::{Random, mix};
use crate::map::rehasher;
use crate::primitives::atomic::Ordering;
use crate::primitives::thread_local;

/// Small tables double, so chance alone can make one shard twice as full as another, and then some.
const CHANCE_DIFFERENCE: usize = 64;

thread_local! {
    /// The seed of the map that last refused this thread an insert, and the shard that was full.
    static FULL_SHARD: Cell<Option<(u64, usize)>> = const { Cell::new(None) };
}

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// Removes and returns the entry with the lowest `rank` among `count` random entries of one
    /// shard, as [`Map::evict`](crate::Map::evict) does. Returns `None` if the map is empty or
    /// `count` is 0.
    ///
    /// If the map has just refused this thread an insert, the entry comes from the shard that was
    /// full, so the same insert then succeeds unless another thread takes the room first. But if
    /// another shard has more than twice as many entries, they come from there, until it has freed a
    /// page for the smaller shard. That takes some hundreds of calls.
    ///
    /// # Examples
    ///
    /// Approximate LRU, where each value is the time of its last use:
    ///
    /// ```
    /// let cache = dysect::ConcurrentMap::builder().limit(64 << 10).build()?;
    /// for now in 0..20_000_u64 {
    ///     while cache.checked_insert(now, now).is_err() {
    ///         cache.evict(now, 8, |_, &used| used).expect("an empty map has room");
    ///     }
    /// }
    /// assert!(cache.contains_key(&19_999) && cache.allocation_size() <= 64 << 10);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn evict<R: Ord>(
        &self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&K, &V) -> R,
    ) -> Option<(K, V)> {
        // The count of calls is mixed in, so that even a constant seed reaches every entry.
        let turn = self.evictions.fetch_add(1, Ordering::Relaxed);
        let (mut random, shards) = (Random::new(seed ^ mix(turn)), self.shards.count());
        let sized = |index: usize| (self.shards.lock(index).len(), index);
        let (_, start) = match FULL_SHARD.with(Cell::take) {
            // Like the refusal before it, this looks at every shard.
            Some((map, shard)) if map == self.seed && shard < shards => {
                let (full, fullest) = (sized(shard), (0..shards).map(sized).fold((0, 0), Ord::max));
                if fullest.0 > 2 * full.0 + CHANCE_DIFFERENCE { fullest } else { full }
            }
            // Evicting from the fuller of two random shards keeps the shards about equally full.
            _ => sized(random.below(shards)).max(sized(random.below(shards))),
        };
        let seed = random.word();
        (start..shards).chain(0..start).find_map(|index| {
            self.shards.lock(index).evict(seed, count, &mut rank, rehasher(self.seeded()))
        })
    }

    /// Sends this thread's next eviction to `shard`.
    pub(super) fn note_full_shard(&self, shard: usize) {
        FULL_SHARD.with(|full| full.set(Some((self.seed, shard))));
    }
}
