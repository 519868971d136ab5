//! The calls that take a key: lookup, insertion and removal.

use std::hash::{BuildHasher, Hash};
use std::mem;

use super::{Map, rehasher};
use crate::error::or_raise;
use crate::kind::TableKind;
use crate::raw::RawEntry;
use crate::{Equivalent, InsertError};

/// A lookup takes the key in any form that hashes as the key does and is [`Equivalent`] to it,
/// which includes every form that the key can be borrowed as.
impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// The value stored under `key`, in O(1).
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_key_value(key).map(|(_, value)| value)
    }

    /// The stored key that matches `key`, with its value, in O(1).
    #[inline(always)]
    pub fn get_key_value<Q>(&self, key: &Q) -> Option<(&K, &V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let seeded = self.seeded();
        self.raw.get(seeded.hash(key), key, rehasher(seeded))
    }

    /// Whether the map has an entry for `key`, in O(1).
    #[inline(always)]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_key_value(key).is_some()
    }

    /// The value stored under `key`, for changing in place, in O(1).
    #[inline(always)]
    pub fn get_mut<Q>(&mut self, key: &Q) -> Option<&mut V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (raw, seeded) = self.parts();
        raw.get_mut(seeded.hash(key), key, rehasher(seeded)).map(|(_, value)| value)
    }

    /// The values stored under `N` keys, all open to change at once, in O(N²).
    ///
    /// # Panics
    ///
    /// If two of the keys lead to the same entry.
    #[inline]
    #[track_caller]
    pub fn get_disjoint_mut<Q, const N: usize>(&mut self, keys: [&Q; N]) -> [Option<&mut V>; N]
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (raw, seeded) = self.parts();
        raw.get_disjoint_mut(keys.map(|key| seeded.hash(key)), keys, rehasher(seeded))
    }

    /// Calls [`get_disjoint_mut`](Self::get_disjoint_mut), for code written against std.
    ///
    /// # Safety
    ///
    /// No two of the keys may lead to the same entry.
    #[inline]
    #[allow(unsafe_code, reason = "the signature is std's; the body is safe code")]
    pub unsafe fn get_disjoint_unchecked_mut<Q, const N: usize>(
        &mut self,
        keys: [&Q; N],
    ) -> [Option<&mut V>; N]
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_disjoint_mut(keys)
    }

    /// Stores `value` under `key` and returns the value that was there, in expected O(1). An entry
    /// that exists keeps its original key.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[cfg_attr(not(debug_assertions), inline(always))]
    #[track_caller]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        or_raise(self.checked_insert(key, value))
    }

    /// Stores `value` under `key` and returns the value that was there, in expected O(1).
    ///
    /// # Errors
    ///
    /// If the key is new and a ceiling or the system refuses the memory for it. The error holds the
    /// key and the value, and the map keeps its entries. Replacing a value never fails.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut map = dysect::HashMap::builder().limit(0).build()?;
    /// let full = map.checked_insert("answer", 42).unwrap_err();
    /// assert_eq!(full.into_inner(), ("answer", 42));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn checked_insert(&mut self, key: K, value: V) -> Result<Option<V>, InsertError<K, V>> {
        match self.raw_entry(&key) {
            RawEntry::Occupied(mut slot) => Ok(Some(mem::replace(slot.get_mut(), value))),
            RawEntry::Vacant(slot) => slot.insert(key, value).map(|_| None),
        }
    }

    /// Takes the entry for `key` out of the map and returns its value, in expected O(1).
    #[inline]
    pub fn remove<Q>(&mut self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.remove_entry(key).map(|(_, value)| value)
    }

    /// Takes the entry for `key` out of the map and returns all of it, in expected O(1).
    #[inline]
    pub fn remove_entry<Q>(&mut self, key: &Q) -> Option<(K, V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (raw, seeded) = self.parts();
        raw.remove(seeded.hash(key), key, rehasher(seeded))
    }

    /// Finds the slot that holds `key`, or makes room for it.
    #[inline(always)]
    pub(crate) fn raw_entry<Q>(&mut self, key: &Q) -> RawEntry<'_, K, V, Kind>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (raw, seeded) = self.parts_for_insert();
        raw.entry(seeded.hash(key), key, rehasher(seeded))
    }
}
