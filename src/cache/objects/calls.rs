//! The type, and its calls that load nothing.

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::change::{Change, RemovalCause};
use super::core::{Core, Lookup, with_shards};
use crate::cache::stats::CacheStats;
use crate::error::Error;
use crate::hash::DefaultHashBuilder;

/// A cache of keys and values that stay objects, for many threads and tasks. It needs the feature
/// `cache`.
///
/// It is bounded by a number of entries, by bytes that you weigh, or by both. A hit clones the value,
/// so keep a large one in an `Arc`. If several callers miss one key,
/// [only one loads it](Self::get_with). It starts no thread, needs no runtime, and leaves no work
/// pending. A clone is another handle to the same cache.
///
/// A key's `Hash` and `Eq`, a value's `Clone` and the clock run under a lock, and panic if they call
/// this cache. The listener and each `Drop` run under none.
///
/// # Examples
///
/// ```
/// use std::sync::Arc;
///
/// let plans = dysect::ObjectCache::<String, Arc<Vec<u32>>>::builder().max_entries(10_000).build()?;
/// plans.insert("select".into(), Arc::new(vec![1, 2]))?;
/// assert_eq!(plans.get_with("select", || unreachable!("it is a hit")).len(), 2);
/// assert!(plans.remove("select") && plans.get("select").is_none());
/// # Ok::<(), dysect::Error>(())
/// ```
pub struct ObjectCache<K, V, S = DefaultHashBuilder> {
    pub(super) core: Arc<Core<K, V, S>>,
}

// A user's code runs only while the cache is whole.
impl<K, V, S> UnwindSafe for ObjectCache<K, V, S> {}
impl<K, V, S> RefUnwindSafe for ObjectCache<K, V, S> {}

/// A key may be given in a form that it borrows as, such as `&str` for a `String`. An expired entry
/// counts as absent.
impl<K: Hash + Eq, V: Clone, S: BuildHasher> ObjectCache<K, V, S> {
    /// A clone of the value stored under `key`.
    #[inline]
    #[track_caller]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.core.find(self.core.hash(key), key, Lookup::Counted, V::clone).map(|(value, _)| value)
    }

    /// Whether there is an entry for `key`. This does not count as a use of the entry, or as a hit
    /// or a miss.
    #[track_caller]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.core.find(self.core.hash(key), key, Lookup::Peek, |_| ()).is_some()
    }

    /// Stores `value` under `key`, and evicts for it if the cache is full. If a load of that key is
    /// running, its result will not be stored, and the callers that wait for it get `value`.
    ///
    /// # Errors
    ///
    /// | [`ErrorKind`](crate::ErrorKind) | When |
    /// |---|---|
    /// | `TooLarge` | The entry weighs more than the limit leaves for entries |
    /// | `Ceiling` | The others in its budget leave too little, even for an empty cache |
    /// | `System` | The kernel or the allocator refuses memory |
    ///
    /// The key's old value is then removed, since it is out of date.
    #[track_caller]
    pub fn insert(&self, key: K, value: V) -> Result<(), Error> {
        self.put(key, value, None)
    }

    /// As [`insert`](Self::insert), with `ttl` in place of the time to live that the cache would
    /// choose.
    ///
    /// # Errors
    ///
    /// As for `insert`.
    #[track_caller]
    pub fn insert_with_ttl(&self, key: K, value: V, ttl: Duration) -> Result<(), Error> {
        self.put(key, value, Some(ttl))
    }

    #[track_caller]
    fn put(&self, key: K, value: V, ttl: Option<Duration>) -> Result<(), Error> {
        let (core, hash) = (&*self.core, self.core.hash(&key));
        let mut new = core.prepare(hash, key, value, ttl);
        let mut change = Change::new(&core.books);
        let visit = core.visit();
        let writing = core.flights.outdate(hash, new.key());
        let stored = core.store(&mut new, &mut change);
        drop(visit);
        writing.end(stored.is_ok());
        stored
    }

    /// Removes the entry for `key`, and returns whether there was one. If a load of that key is
    /// running, its result will not be stored.
    #[track_caller]
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let (core, hash) = (&*self.core, self.core.hash(key));
        let mut change = Change::new(&core.books);
        let visit = core.visit();
        let writing = core.flights.outdate(hash, key);
        let was_there = core.remove(hash, key, RemovalCause::Removed, &mut change);
        drop(visit);
        writing.end(false);
        was_there
    }

    /// Calls `visit` with a clone of each key and its value. It changes nothing, and disturbs no load.
    /// `visit` runs outside any lock, and may call this cache. An entry that comes or goes meanwhile
    /// may be left out.
    #[track_caller]
    pub fn for_each(&self, mut visit: impl FnMut(&K, &V))
    where
        K: Clone,
    {
        let core = &*self.core;
        with_shards!(core, |shards| for guarded in shards {
            let mut keys = Vec::new();
            let locked = core.visit();
            keys.extend(guarded.read().table.iter().map(|((), entry)| entry.key.clone()));
            drop(locked);
            for key in keys {
                if let Some((value, _)) = core.find(core.hash(&key), &key, Lookup::Peek, V::clone) {
                    visit(&key, &value);
                }
            }
        });
    }

    /// Keeps the entries for which `keep` is true. Loaders that are running will not store their
    /// results.
    ///
    /// # Panics
    ///
    /// If `keep` calls this cache. It runs under a lock, so keep it short.
    #[track_caller]
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        drop(self.core.visit());
        self.core.flights.outdate_all();
        self.remove_unless(&mut keep);
    }

    /// Removes every entry and gives back its memory. Loaders that are running will not store their
    /// results.
    #[track_caller]
    pub fn clear(&self) {
        self.retain(|_, _| false);
        self.core.policy.clear();
    }

    /// Removes the entries that have expired, and returns their number. It looks at every entry.
    /// Writes do this little by little, so call it only if nothing is written for long.
    #[track_caller]
    pub fn remove_expired(&self) -> usize {
        self.remove_unless(&mut |_, _| true)
    }

    #[track_caller]
    fn remove_unless(&self, keep: &mut dyn FnMut(&K, &V) -> bool) -> usize {
        let (core, mut count) = (&*self.core, 0);
        with_shards!(core, |shards| for guarded in shards {
            let mut change = Change::new(&core.books);
            let _visit = core.visit();
            count += core.retain_in(guarded, keep, &mut change);
        });
        count
    }
}

impl<K, V, S> ObjectCache<K, V, S> {
    /// The number of entries, including expired ones that have not been removed yet. It takes O(1).
    pub fn len(&self) -> usize {
        self.core.books.entries.load(Relaxed)
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of the cache's own memory and of its entries' weights, in O(1). This is the number that
    /// its limit bounds.
    pub fn allocation_size(&self) -> usize {
        self.core.books.account.used()
    }

    /// The cache's statistics, in O(shards). The payload of an entry is its weight.
    #[track_caller]
    pub fn stats(&self) -> CacheStats {
        let core = &*self.core;
        let (committed_bytes, peak_bytes) = core.books.account.used_and_peak();
        let shared = core.budget.as_ref().map_or(usize::MAX, |budget| budget.limit());
        let mut stats = CacheStats {
            entries: self.len(),
            committed_bytes,
            peak_bytes,
            limit_bytes: core.books.account.goal().min(shared),
            refused: core.refused.load(Relaxed),
            loads: core.of_loads.loads.load(Relaxed),
            failed_loads: core.of_loads.failed_loads.load(Relaxed),
            ..CacheStats::default()
        };
        let _visit = core.visit();
        with_shards!(core, |shards| for guarded in shards {
            let counts = &guarded.read().counts;
            for tally in [&guarded.shared_tally, &guarded.own_tally.0] {
                stats.hits += tally.hits.load(Relaxed);
                stats.misses += tally.misses.load(Relaxed);
            }
            stats.payload_bytes += counts.weight;
            stats.inserted += counts.inserted;
            stats.evicted += counts.evicted;
            stats.evicted_bytes += counts.evicted_bytes;
            stats.expired += counts.expired;
        });
        stats
    }
}

impl<K, V, S> Clone for ObjectCache<K, V, S> {
    /// Another handle of the same cache, in O(1).
    fn clone(&self) -> Self {
        Self { core: self.core.clone() }
    }
}

impl<K, V, S> Debug for ObjectCache<K, V, S> {
    /// Shows the settings and the size. It takes no lock, and shows no entry.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectCache")
            .field("len", &self.len())
            .field("allocation_size", &self.allocation_size())
            .field("lifetimes", &self.core.lifetimes)
            .finish_non_exhaustive()
    }
}
