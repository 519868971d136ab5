//! The `ConcurrentMap` type, and the methods that work on all of its shards. A key or value that
//! leaves the map is dropped only after its shard has been unlocked.

use std::hash::{BuildHasher, Hash};
use std::mem;

use super::options::Options;
use super::stats::ConcurrentMapStats;
use crate::ceiling::{Ceilings, Ledger};
use crate::error::or_raise;
use crate::hash::Seeded;
use crate::hash::mixing::{GOLDEN, scale};
use crate::hash::seed::fresh_seed;
use crate::kind::DefaultKind;
use crate::map::rehasher;
use crate::primitives::Mutex;
use crate::primitives::atomic::{AtomicU64, Ordering};
use crate::raw::RawTable;
use crate::raw::settings::Settings;
use crate::sync::Shards;
use crate::{Budget, Charge, DefaultHashBuilder, Error};

pub(crate) type Table<K, V> = RawTable<K, V, DefaultKind>;

fn empty_shard<K, V>(settings: &Settings, budget: &Budget) -> Result<Table<K, V>, Error> {
    Table::with_settings(settings.clone(), Ceilings::of_shard(budget))
}

/// A hash map that threads share, under one ceiling. It holds about 1.06 times its payload, as
/// [`HashMap`](crate::HashMap) does.
///
/// Every method takes `&self`, and none returns a lock guard: a call returns a clone, or runs a
/// closure under the lock of the key's shard. So no lock is ever held across an `await`.
///
/// Each method that can grow the map panics at the ceiling, and has a `checked_` form that returns
/// an error instead. Before it fails, it takes any spare memory from the other shards.
///
/// # Closures and panics
///
/// A closure, or a key's or value's `Hash`, `Eq` or `Clone`, that calls the same map panics instead
/// of deadlocking. Closures of two maps that call each other's map can deadlock, as with any two
/// locks. A panic poisons nothing and loses no entry. Keys and values that are removed or replaced
/// are dropped outside the lock.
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
    hasher: S,
    /// All shards use this seed, so that a key is hashed only once.
    pub(super) seed: u64,
    pub(super) budget: Budget,
    pub(super) settings: Settings,
    pub(super) refused: AtomicU64,
    /// Held by the one `set_limit` that is running.
    pub(super) resizing: Mutex<()>,
    /// Counts the calls of `evict`, so that each one samples other entries.
    pub(super) evictions: AtomicU64,
    /// Pays for the locks and the headers of the shards.
    fixed: Charge,
}

impl<K, V> ConcurrentMap<K, V> {
    /// Makes an empty map with no ceiling, which takes a few KiB.
    #[must_use]
    pub fn new() -> Self {
        Self::with_hasher(DefaultHashBuilder::new())
    }
}

impl<K, V, S> ConcurrentMap<K, V, S> {
    /// Makes an empty map with no ceiling, which hashes with `hasher`.
    #[must_use]
    pub fn with_hasher(hasher: S) -> Self {
        or_raise(Self::with_options(Options::default(), hasher))
    }

    pub(super) fn with_options(options: Options, hasher: S) -> Result<Self, Error> {
        let shard_bytes = Shards::<Table<K, V>>::SHARD_BYTES;
        let (budget, settings) = options.resolve(shard_bytes, size_of::<(K, V)>())?;
        let count = usize::from(settings.shards);
        Ok(Self {
            fixed: budget.try_charge(count * shard_bytes)?,
            shards: Shards::new(count, || empty_shard(&settings, &budget))?,
            hasher,
            seed: fresh_seed(),
            budget,
            settings,
            refused: AtomicU64::new(0),
            resizing: Mutex::new(()),
            evictions: AtomicU64::new(0),
        })
    }

    /// The number of entries, in O(shards). The shards are counted one after the other, so the
    /// result is approximate while other threads write.
    #[track_caller]
    pub fn len(&self) -> usize {
        self.shards.in_turn().map(|table| table.len()).sum()
    }

    /// Whether [`len`](Self::len) is 0.
    #[track_caller]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of all shards, in O(1). This is the number that a ceiling bounds.
    pub fn allocation_size(&self) -> usize {
        self.budget.used()
    }

    /// The map's statistics, in O(shards).
    #[track_caller]
    pub fn stats(&self) -> ConcurrentMapStats {
        let mut stats = ConcurrentMapStats { shards: self.shards.count(), ..Default::default() };
        for shard in self.shards.in_turn().map(|table| table.stats()) {
            stats.entries += shard.entries;
            stats.slots += shard.slots;
            stats.overflowed += shard.overflowed;
            stats.fullest_shard = stats.fullest_shard.max(shard.entries);
        }
        (stats.committed_bytes, stats.peak_bytes) = self.budget.account().used_and_peak();
        stats.refused = self.refused.load(Ordering::Relaxed);
        stats
    }

    /// Calls `visit` on each entry, in no particular order. Each shard stays locked while its
    /// entries are visited, so a key that is in the map throughout is visited exactly once.
    #[track_caller]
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
    #[track_caller]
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
    #[track_caller]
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
    #[track_caller]
    pub fn checked_clone(&self) -> Result<Self, Error>
    where
        K: Clone,
        V: Clone,
        S: Clone,
    {
        let options = Options {
            limit: Some(self.budget.account().goal()),
            budget: self.budget.outer().cloned(),
            shards: Some(self.shards.count()),
            settings: self.settings.clone(),
        };
        // With the same seed, each shard gets the entries that it has here, and needs no more room.
        let clone = Self { seed: self.seed, ..Self::with_options(options, self.hasher.clone())? };
        // A cloned table takes spare room if the budget has any. This charge keeps it from taking
        // the room that the later shards need.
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

    /// The shard that holds the keys with this hash. A table takes its buckets from the bits of the
    /// hash, so the hash is mixed again here. Otherwise a shard would use only some of its buckets.
    #[inline]
    pub(super) fn shard_of(&self, hash: u64) -> usize {
        scale(hash.wrapping_mul(GOLDEN), self.shards.count())
    }

    #[inline]
    pub(super) fn seeded(&self) -> Seeded<'_, K, S> {
        Seeded::new(&self.hasher, self.seed)
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// Gives back the memory that the entries do not need, a shard at a time.
    #[track_caller]
    pub fn shrink_to_fit(&self) {
        for mut table in self.shards.in_turn() {
            table.shrink_to(0, rehasher(self.seeded()));
        }
    }
}
