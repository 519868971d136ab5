//! The calls that take a key. Each hashes it once, before it locks the key's shard.

use std::hash::{BuildHasher, Hash};
use std::mem;

use super::map::{ConcurrentMap, Table};
use super::room::Tries;
use crate::error::or_raise;
use crate::map::rehasher;
use crate::raw::RawEntry;
use crate::sync::Locked;
use crate::{Equivalent, InsertError};

/// Each of these takes O(1), and waits for no shard but that of its key unless the map is full.
impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// A clone of the value stored under `key`.
    #[inline]
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.read(key, |_, value| value.clone())
    }

    /// Whether there is an entry for `key`.
    #[inline]
    #[track_caller]
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.read(key, |_, _| ()).is_some()
    }

    /// Calls `read` on the entry for `key` under its shard's lock, and returns the result.
    ///
    /// # Examples
    ///
    /// ```
    /// let names = dysect::ConcurrentMap::from([(7, String::from("Assam"))]);
    /// assert_eq!(names.read(&7, |_, name| name.len()), Some(5));
    /// ```
    #[inline]
    #[track_caller]
    pub fn read<Q, R>(&self, key: &Q, read: impl FnOnce(&K, &V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (hash, table) = self.lock_for(key);
        let found = table.get_expecting(true, hash, key, rehasher(self.seeded()));
        found.map(|(key, value)| read(key, value))
    }

    /// Lets `change` alter the value stored under `key`, if there is one, and returns its result.
    /// The call is atomic.
    ///
    /// # Examples
    ///
    /// ```
    /// let stock = dysect::ConcurrentMap::from([("tea", 3)]);
    /// assert_eq!(stock.update("tea", |_, count| std::mem::take(count)), Some(3));
    /// assert_eq!(stock.get("tea"), Some(0));
    /// ```
    #[inline]
    #[track_caller]
    pub fn update<Q, R>(&self, key: &Q, change: impl FnOnce(&K, &mut V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (hash, mut table) = self.lock_for(key);
        let found = table.occupied_by(hash, key, rehasher(self.seeded()))?;
        let (key, value) = found.into_pair();
        Some(change(key, value))
    }

    /// Stores `value` under `key`, and returns the value that it replaces.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        or_raise(self.checked_insert(key, value))
    }

    /// As [`insert`](Self::insert). Replacing a value never fails.
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory, and no other shard has any to spare. The
    /// error holds the entry.
    #[inline]
    #[track_caller]
    pub fn checked_insert(&self, key: K, value: V) -> Result<Option<V>, InsertError<K, V>> {
        self.checked_upsert(key, value, mem::replace)
    }

    /// If the map has `key`, calls `merge` with the stored value and the new one, and returns its
    /// result. Otherwise inserts the entry and returns `None`. The call is atomic.
    ///
    /// # Panics
    ///
    /// Where [`checked_upsert`](Self::checked_upsert) returns an error.
    ///
    /// # Examples
    ///
    /// ```
    /// let sales = dysect::ConcurrentMap::new();
    /// let add = |total: &mut u32, more| *total += more;
    /// assert_eq!([sales.upsert("tea", 3, add), sales.upsert("tea", 4, add)], [None, Some(())]);
    /// assert_eq!(sales.get("tea"), Some(7));
    /// ```
    #[inline]
    #[track_caller]
    pub fn upsert<R>(&self, key: K, value: V, merge: impl FnOnce(&mut V, V) -> R) -> Option<R> {
        or_raise(self.checked_upsert(key, value, merge))
    }

    /// As [`upsert`](Self::upsert).
    ///
    /// # Errors
    ///
    /// As for [`checked_insert`](Self::checked_insert).
    #[inline]
    #[track_caller]
    pub fn checked_upsert<R>(
        &self,
        key: K,
        value: V,
        merge: impl FnOnce(&mut V, V) -> R,
    ) -> Result<Option<R>, InsertError<K, V>> {
        self.upsert_hashed(self.seeded().hash(&key), key, value, merge)
    }

    #[inline]
    #[track_caller]
    fn upsert_hashed<R>(
        &self,
        hash: u64,
        mut key: K,
        mut value: V,
        merge: impl FnOnce(&mut V, V) -> R,
    ) -> Result<Option<R>, InsertError<K, V>> {
        let mut tries = Tries::default();
        loop {
            let mut table = self.shards.lock(self.shard_of(hash));
            let refused = match table.entry(hash, &key, rehasher(self.seeded())) {
                RawEntry::Occupied(slot) => return Ok(Some(merge(slot.into_mut(), value))),
                RawEntry::Vacant(slot) => match slot.insert(key, value) {
                    Ok(_) => return Ok(None),
                    Err(refused) => refused,
                },
            };
            drop(table);
            if !self.may_retry(self.shard_of(hash), refused.error(), &mut tries) {
                return Err(refused);
            }
            (key, value) = refused.into_inner();
        }
    }

    /// A clone of the value stored under `key`. If there is none, it first inserts `make()`.
    ///
    /// `make` runs under the lock, so if several threads ask for the same new key, only one runs
    /// it. The exception is a full map, which unlocks the shard while it looks for room. Another
    /// thread may then insert its value first, and that value is returned.
    ///
    /// # Panics
    ///
    /// Where [`checked_get_or_insert_with`](Self::checked_get_or_insert_with) returns an error.
    ///
    /// # Examples
    ///
    /// ```
    /// let ids = dysect::ConcurrentMap::new();
    /// assert_eq!([1, 2].map(|id| ids.get_or_insert_with("tea", || id)), [1, 1]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> V
    where
        V: Clone,
    {
        or_raise(self.checked_get_or_insert_with(key, make))
    }

    /// As [`get_or_insert_with`](Self::get_or_insert_with).
    ///
    /// # Errors
    ///
    /// As for [`checked_insert`](Self::checked_insert).
    #[track_caller]
    pub fn checked_get_or_insert_with(
        &self,
        key: K,
        make: impl FnOnce() -> V,
    ) -> Result<V, InsertError<K, V>>
    where
        V: Clone,
    {
        let (hash, mut table) = self.lock_for(&key);
        let refused = match table.entry(hash, &key, rehasher(self.seeded())) {
            RawEntry::Occupied(slot) => return Ok(slot.get().clone()),
            RawEntry::Vacant(slot) => match slot.insert(key, make()) {
                Ok(slot) => return Ok(slot.get().clone()),
                Err(refused) => refused,
            },
        };
        drop(table);
        let (key, value) = refused.into_inner();
        let ours = value.clone();
        // The closure returns `unused`, so that it is dropped after the shard is unlocked.
        let keep = |stored: &mut V, unused: V| (stored.clone(), unused);
        let theirs = self.upsert_hashed(hash, key, value, keep)?;
        Ok(theirs.map_or(ours, |(stored, _)| stored))
    }

    /// Removes the entry for `key`, and returns its value.
    #[inline]
    #[track_caller]
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        self.remove_if(key, |_, _| true)
    }

    /// Removes the entry for `key` if `is_due` returns `true`, and returns its value. The call is
    /// atomic.
    ///
    /// # Examples
    ///
    /// ```
    /// let leases = dysect::ConcurrentMap::from([("job", "worker 1")]);
    /// assert_eq!(leases.remove_if("job", |_, &holder| holder == "worker 2"), None);
    /// assert_eq!(leases.len(), 1);
    /// ```
    #[inline]
    #[track_caller]
    pub fn remove_if<Q>(&self, key: &Q, is_due: impl FnOnce(&K, &V) -> bool) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (hash, mut table) = self.lock_for(key);
        let found = table.occupied_by(hash, key, rehasher(self.seeded()))?;
        let removed = is_due(found.key(), found.get()).then(|| found.remove());
        drop(table);
        removed.map(|(_, value)| value)
    }

    #[inline(always)]
    #[track_caller]
    pub(super) fn lock_for<Q: Hash + ?Sized>(&self, key: &Q) -> (u64, Locked<'_, Table<K, V>>) {
        let hash = self.seeded().hash(key);
        (hash, self.shards.lock(self.shard_of(hash)))
    }
}
