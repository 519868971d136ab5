//! Lookups of many keys, whose cache misses overlap.

use std::hash::{BuildHasher, Hash};

use super::map::ConcurrentMap;
use crate::Equivalent;
use crate::map::{Ring, rehasher};

/// How many keys ahead buckets are fetched.
const AHEAD: usize = 8;

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// As [`read`](Self::read) for each of `keys` in their order, and faster in a large map, since their
    /// cache misses overlap. `read` gets the index of each key, and its entry if it has one. Other
    /// calls may come between any two keys.
    ///
    /// # Panics
    ///
    /// If `read` calls this map while it holds an entry.
    ///
    /// # Examples
    ///
    /// ```
    /// let (stock, mut counts) = (dysect::ConcurrentMap::from([(7, 3)]), [0; 2]);
    /// stock.read_batch(&[6, 7], |index, entry| counts[index] = entry.map_or(0, |(_, &n)| n));
    /// assert_eq!(counts, [0, 3]);
    /// ```
    #[track_caller]
    pub fn read_batch<'k, Q: Hash + Equivalent<K> + ?Sized + 'k>(
        &self,
        keys: impl IntoIterator<Item = &'k Q>,
        mut read: impl FnMut(usize, Option<(&K, &V)>),
    ) {
        self.shards.assert_unlocked();
        let (mut keys, mut ahead) = (keys.into_iter().fuse(), Ring::<_, AHEAD>::new());
        for index in 0.. {
            while !ahead.is_full()
                && let Some(key) = keys.next()
            {
                let (hash, table) = self.lock_for(key);
                table.prefetch(hash, true);
                ahead.push((key, hash));
            }
            let Some((key, hash)) = ahead.pop() else { return };
            let table = self.shards.lock(self.shard_of(hash));
            if let Some(entry) = table.get_expecting(true, hash, key, rehasher(self.seeded())) {
                read(index, Some(entry));
            } else {
                drop(table);
                read(index, None);
            }
        }
    }
}
