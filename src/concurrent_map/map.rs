//! The type, and the calls that concern it as a whole. Whatever leaves the map is dropped only
//! after its shard has been unlocked.

use std::hash::{BuildHasher, Hash};
use std::mem;

use super::builder::{Options, empty_shard};
use crate::ceiling::{Ceilings, Ledger};
use crate::error::or_raise;
use crate::hash::Seeded;
use crate::hash::mixing::{GOLDEN, Random, mix, scale};
use crate::kind::DefaultKind;
use crate::map::rehasher;
use crate::primitives::atomic::{AtomicU64, Ordering};
use crate::raw::RawTable;
use crate::raw::settings::Settings;
use crate::sync::Shards;
use crate::{Budget, Charge, ConcurrentMapBuilder, ConcurrentMapStats, DefaultHashBuilder, Error};

pub(crate) type Table<K, V> = RawTable<K, V, DefaultKind>;

/// A hash map that threads share, under one ceiling. It holds about 1.06 times its payload, as
/// [`HashMap`](crate::HashMap) does.
///
/// Every method takes `&self`, and none hands out a guard: a call gives a clone, or runs a closure
/// under the lock of the key's shard. So no lock is ever held across an `await`.
///
/// Whatever can grow the map has a `checked_` twin, and panics where that returns an error. Room
/// that one shard has to spare serves another.
///
/// # Closures and panics
///
/// A closure, or a key's or value's `Hash`, `Eq` or `Clone`, that calls the same map gets a panic
/// where it could deadlock. Closures of two maps that call each other's map can deadlock, as with
/// any two locks. A panic poisons nothing and loses no entry. Keys and values that leave are
/// dropped outside the lock.
///
/// # Examples
///
/// ```
/// let visits = dysect::ConcurrentMap::builder().limit(64 << 20).build()?;
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| visits.upsert("/index.html", 1, |count, more| *count += more));
///     }
/// });
/// assert_eq!(visits.get("/index.html"), Some(4));
/// # Ok::<(), dysect::Error>(())
/// ```
pub struct ConcurrentMap<K, V, S = DefaultHashBuilder> {
    pub(crate) shards: Shards<Table<K, V>>,
    pub(super) hasher: S,
    /// One for all shards, so that a key is hashed once.
    pub(super) seed: u64,
    pub(super) budget: Budget,
    pub(super) settings: Settings,
    pub(super) refused: AtomicU64,
    pub(super) evictions: AtomicU64,
    pub(super) fixed: Charge,
}

impl<K, V> ConcurrentMap<K, V> {
    /// Makes an empty map with no ceiling, which takes a few KiB.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts a map with settings of its own. [`ConcurrentMapBuilder`] lists them.
    pub fn builder() -> ConcurrentMapBuilder<K, V> {
        ConcurrentMapBuilder::new()
    }
}

impl<K, V, S> ConcurrentMap<K, V, S> {
    /// Makes an empty map with no ceiling, which hashes with `hasher`.
    #[must_use]
    pub fn with_hasher(hasher: S) -> Self {
        or_raise(Options::default().build(hasher))
    }

    /// The number of entries, in O(shards). Under writes it is no single instant.
    pub fn len(&self) -> usize {
        self.shards.in_turn().map(|table| table.len()).sum()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of all shards, in O(1). This is the figure that a ceiling bounds.
    pub fn allocation_size(&self) -> usize {
        self.budget.used()
    }

    /// The map's figures, in O(shards).
    pub fn stats(&self) -> ConcurrentMapStats {
        let mut stats = ConcurrentMapStats { shards: self.shards.count(), ..Default::default() };
        for shard in self.shards.in_turn().map(|table| table.stats()) {
            stats.entries += shard.entries;
            stats.slots += shard.slots;
            stats.overflowed += shard.overflowed;
            stats.fullest_shard = stats.fullest_shard.max(shard.entries);
        }
        (stats.committed_bytes, stats.peak_bytes) = self.budget.used_and_peak();
        stats.refused = self.refused.load(Ordering::Relaxed);
        stats
    }

    /// Shows `visit` each entry, in no particular order. Each shard stays locked while its entries
    /// are shown, so a key that is there from start to end comes exactly once.
    pub fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
        for table in self.shards.in_turn() {
            table.iter().for_each(|(key, value)| visit(key, value));
        }
    }

    /// Keeps the entries for which `keep` is true, a shard at a time as in
    /// [`for_each`](Self::for_each).
    ///
    /// If entries have a destructor, those that leave a shard wait in a `Vec` until it is unlocked.
    /// The ceiling does not count that.
    pub fn retain(&self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        let mut removed = Vec::new();
        for mut table in self.shards.in_turn() {
            let mut entries = table.extract();
            while let Some(entry) = entries.next_if(|key, value| !keep(key, value)) {
                if mem::needs_drop::<(K, V)>() {
                    removed.push(entry);
                }
            }
            drop(table);
            removed.clear();
        }
    }

    /// Removes every entry and gives back its memory, a shard at a time. What other threads insert
    /// meanwhile may stay.
    pub fn clear(&self) {
        for index in 0..self.shards.count() {
            let mut table = or_raise(empty_shard(&self.settings, &self.budget));
            mem::swap(&mut table, &mut *self.shards.lock(index));
        }
    }

    /// A copy with the same settings: a limit of its own, and the same budget. It is made a shard
    /// at a time, as in [`for_each`](Self::for_each).
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory.
    pub fn checked_clone(&self) -> Result<Self, Error>
    where
        K: Clone,
        V: Clone,
        S: Clone,
    {
        let options = Options {
            limit: Some(self.budget.goal()),
            budget: self.budget.layers().nth(1).cloned(),
            shards: Some(self.shards.count()),
            settings: self.settings.clone(),
        };
        // With the same seed, each shard gets the entries that it has here, and needs no more room.
        let clone = Self { seed: self.seed, ..options.build(self.hasher.clone())? };
        // A table takes some spare room if it finds any, which must not be that of a later shard.
        let mut later = clone.budget.try_charge(self.allocation_size() - self.fixed.bytes())?;
        for index in 0..self.shards.count() {
            let ledger = Ledger::new(Ceilings::of_shard(&clone.budget))?;
            let original = self.shards.lock(index);
            later.resize(later.bytes().saturating_sub(original.allocation_size()))?;
            let table = original.try_clone_on(ledger)?;
            drop(original);
            *clone.shards.lock(index) = table;
        }
        Ok(clone)
    }

    /// The table uses the bits of a hash as they are, so the shard must depend on them in another
    /// way.
    #[inline]
    pub(super) fn shard_of(&self, hash: u64) -> usize {
        scale(hash.wrapping_mul(GOLDEN), self.shards.count())
    }

    #[inline]
    pub(super) fn seeded(&self) -> Seeded<'_, S> {
        Seeded::new(&self.hasher, self.seed)
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// Gives back the memory that the entries do not need, a shard at a time.
    pub fn shrink_to_fit(&self) {
        for mut table in self.shards.in_turn() {
            table.shrink_to(0, rehasher(self.seeded()));
        }
    }

    /// Removes and returns the entry with the lowest `rank` among `count` that `seed` draws from
    /// one shard, as [`Map::evict`](crate::Map::evict) does. It gives `None` if the map is empty or
    /// `count` is 0.
    ///
    /// That makes room in the entry's shard, so an insert may need several calls.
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
    pub fn evict<R: Ord>(
        &self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&K, &V) -> R,
    ) -> Option<(K, V)> {
        // A seed that never changes must still come to all entries.
        let turn = self.evictions.fetch_add(1, Ordering::Relaxed);
        let (mut random, shards) = (Random::new(seed ^ mix(turn)), self.shards.count());
        // Taking the fuller of two keeps the shards even.
        let pair = [(); 2].map(|()| random.below(shards));
        let lens = pair.map(|index| self.shards.lock(index).len());
        let (start, seed) = (pair[usize::from(lens[1] > lens[0])], random.word());
        (start..shards).chain(0..start).find_map(|index| {
            self.shards.lock(index).evict(seed, count, &mut rank, rehasher(self.seeded()))
        })
    }
}
