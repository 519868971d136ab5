//! Inserts of many pairs. The pairs wait in a queue for each shard, so that a shard is locked once
//! for many pairs and their cache misses overlap.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::panic::{self, AssertUnwindSafe};

use super::error::ExtendError;
use super::map::ConcurrentMap;
use super::room::Tries;
use crate::Error;
use crate::error::or_raise;
use crate::map::rehasher;
use crate::raw::RawEntry;

/// The most pairs in one shard's queue, and about the most bytes in all queues together. With
/// longer queues a lock is taken less often, but is held for longer.
const MOST_PAIRS: usize = 128;
const MOST_BYTES: usize = 128 << 10;

/// The buckets of a pair are prefetched this many pairs before it is inserted. An entry that seems
/// to match it is prefetched half as many pairs before.
const AHEAD: usize = 8;

/// What a batch does with each pair while it holds the shard's lock.
pub(crate) trait Landing<K, V> {
    /// Called if the key is already in the map. A value that it returns is dropped after the shard
    /// is unlocked.
    fn merge(&mut self, stored: &mut V, new: V) -> Option<V>;

    /// Called after a new key has been inserted.
    fn added(&mut self, _: &K) {}
}

/// A new value takes the place of the stored one.
pub(crate) struct Replace;

impl<K, V> Landing<K, V> for Replace {
    #[inline]
    fn merge(&mut self, stored: &mut V, new: V) -> Option<V> {
        Some(mem::replace(stored, new))
    }
}

struct Merge<F>(F);

impl<K, V, F: FnMut(&mut V, V)> Landing<K, V> for Merge<F> {
    #[inline]
    fn merge(&mut self, stored: &mut V, new: V) -> Option<V> {
        self.0(stored, new);
        None
    }
}

struct Waiting<K, V> {
    hash: u64,
    key: K,
    value: V,
}

/// The pairs that wait to be inserted into a map, in a queue for each shard.
pub(crate) struct Batch<'a, K, V, S, L> {
    map: &'a ConcurrentMap<K, V, S>,
    landing: L,
    queues: Vec<VecDeque<Waiting<K, V>>>,
    /// The length at which a queue is flushed.
    most: usize,
    /// The keys and values that merges have left over. They are dropped outside the lock.
    spent: Vec<(K, Option<V>)>,
}

impl<'a, K: Eq + Hash, V, S: BuildHasher, L: Landing<K, V>> Batch<'a, K, V, S, L> {
    pub fn new(map: &'a ConcurrentMap<K, V, S>, landing: L) -> Self {
        let shards = map.shards.count();
        let most = (MOST_BYTES / shards / size_of::<Waiting<K, V>>()).clamp(1, MOST_PAIRS);
        let queues = (0..shards).map(|_| VecDeque::new()).collect();
        Self { map, landing, queues, most, spent: Vec::new() }
    }

    /// Queues a pair. Returns its shard if that shard's queue is now full and needs a `flush`.
    #[inline]
    pub fn push(&mut self, (key, value): (K, V)) -> Option<usize> {
        let hash = self.map.seeded().hash(&key);
        let shard = self.map.shard_of(hash);
        self.queues[shard].push_back(Waiting { hash, key, value });
        (self.queues[shard].len() >= self.most).then_some(shard)
    }

    /// Inserts the queued pairs of one shard. A refused pair and all later ones stay queued.
    #[track_caller]
    pub fn flush(&mut self, shard: usize) -> Result<(), Error> {
        let mut tries = Tries::default();
        while let waiting @ 1.. = self.queues[shard].len() {
            let result = self.insert_under_lock(shard);
            self.spent.clear();
            if self.queues[shard].len() < waiting {
                tries = Tries::default();
            }
            if result.as_ref().is_err_and(|error| !self.map.may_retry(shard, error, &mut tries)) {
                return result;
            }
        }
        Ok(())
    }

    #[track_caller]
    pub fn flush_all(&mut self) -> Result<(), Error> {
        for shard in 0..self.queues.len() {
            self.flush(shard)?;
        }
        Ok(())
    }

    #[track_caller]
    fn insert_under_lock(&mut self, shard: usize) -> Result<(), Error> {
        let (queue, rehash) = (&mut self.queues[shard], rehasher(self.map.seeded()));
        let mut table = self.map.shards.lock(shard);
        queue.iter().take(AHEAD).for_each(|pair| table.prefetch(pair.hash, true));
        let is_large = table.outgrows_cache_among(self.map.shards.count());
        loop {
            if let Some(pair) = queue.get(AHEAD) {
                table.prefetch(pair.hash, true);
            }
            if is_large && let Some(pair) = queue.get(AHEAD / 2) {
                table.prefetch_further(pair.hash, &pair.key, rehash);
            }
            let Some(Waiting { hash, key, value }) = queue.pop_front() else { return Ok(()) };
            match table.entry(hash, &key, rehash) {
                RawEntry::Occupied(slot) => {
                    let left = self.landing.merge(slot.into_mut(), value);
                    if mem::needs_drop::<(K, V)>() {
                        self.spent.push((key, left));
                    }
                }
                RawEntry::Vacant(slot) => match slot.insert(key, value) {
                    Ok(slot) => self.landing.added(slot.key()),
                    Err(refused) => {
                        let (error, key, value) = refused.into_parts();
                        queue.push_front(Waiting { hash, key, value });
                        return Err(error);
                    }
                },
            }
        }
    }

    /// Inserts all of `pairs`, or stops at the first refusal.
    #[track_caller]
    pub fn run(mut self, mut pairs: impl Iterator<Item = (K, V)>) -> Result<(), ExtendError<K, V>> {
        let result = loop {
            // If `pairs` panics, the queued pairs are inserted before the panic goes on, as a loop
            // of `insert` would have done. `pairs` is not used again, so its state does not matter.
            let draw = || pairs.find_map(|pair| self.push(pair));
            match panic::catch_unwind(AssertUnwindSafe(draw)) {
                Ok(Some(shard)) => match self.flush(shard) {
                    Ok(()) => {}
                    refused => break refused,
                },
                Ok(None) => break self.flush_all(),
                Err(payload) => {
                    _ = self.flush_all();
                    panic::resume_unwind(payload)
                }
            }
        };
        let left = self.queues.into_iter().flatten().map(|pair| (pair.key, pair.value));
        result.map_err(|error| ExtendError { error, pairs: left.collect() })
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// As [`upsert`](Self::upsert) for each pair, in order for each key, and much faster.
    ///
    /// It reads up to 128 KiB of pairs ahead, under no lock, and the ceiling does not count them.
    /// Other threads see a pair only once the queue of its shard has been inserted. If `pairs`
    /// panics, the pairs that it had yielded are inserted first. Any other panic may drop the pairs
    /// that were read ahead.
    ///
    /// # Panics
    ///
    /// Where [`checked_extend_with`](Self::checked_extend_with) returns an error.
    ///
    /// # Examples
    ///
    /// ```
    /// let counts = dysect::ConcurrentMap::new();
    /// std::thread::scope(|scope| {
    ///     for text in ["to be or not", "to be"] {
    ///         let words = text.split(' ').map(|word| (word, 1));
    ///         scope.spawn(|| counts.extend_with(words, |count, more| *count += more));
    ///     }
    /// });
    /// assert_eq!((counts.get("be"), counts.len()), (Some(2), 4));
    /// ```
    #[track_caller]
    pub fn extend_with(
        &self,
        pairs: impl IntoIterator<Item = (K, V)>,
        merge: impl FnMut(&mut V, V),
    ) {
        or_raise(self.checked_extend_with(pairs, merge));
    }

    /// As [`extend_with`](Self::extend_with), but it stops at the first pair that there is no room
    /// for.
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory. The error holds every pair that was read from
    /// `pairs` but not inserted. Pass `pairs.by_ref()` to keep the rest.
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ConcurrentMap::builder().limit(64 << 10).build()?;
    /// let mut pairs = (0..50_000_u64).map(|id| (id, 1_u64));
    /// let full = map.checked_extend_with(pairs.by_ref(), |sum, n| *sum += n).unwrap_err();
    /// assert_eq!(map.len() + full.into_pairs().count() + pairs.count(), 50_000);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn checked_extend_with(
        &self,
        pairs: impl IntoIterator<Item = (K, V)>,
        merge: impl FnMut(&mut V, V),
    ) -> Result<(), ExtendError<K, V>> {
        Batch::new(self, Merge(merge)).run(pairs.into_iter())
    }

    /// As [`checked_extend_with`](Self::checked_extend_with), where a new value replaces the stored
    /// one.
    ///
    /// # Errors
    ///
    /// In the same cases. `extend` panics in them.
    #[track_caller]
    pub fn checked_extend(
        &self,
        pairs: impl IntoIterator<Item = (K, V)>,
    ) -> Result<(), ExtendError<K, V>> {
        Batch::new(self, Replace).run(pairs.into_iter())
    }
}
