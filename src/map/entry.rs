//! The entry API: one search, then any decision about the key.
//!
//! An entry has no hasher, so a vacant one has its room made, or refused, before the caller sees
//! it.

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::mem;

use super::Map;
use crate::InsertError;
use crate::error::or_raise;
use crate::kind::{DefaultKind, TableKind};
use crate::raw::{RawEntry, RawOccupied, RawVacant};

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// Finds the place of `key`, to read, fill, change or empty it, in expected O(1).
    ///
    /// If the key is absent the map makes room for it now, and may grow. This call does not fail
    /// at a ceiling: the vacant entry reports the refusal when it is asked to insert.
    #[inline]
    pub fn entry(&mut self, key: K) -> Entry<'_, K, V, Kind> {
        match self.raw_entry(&key) {
            RawEntry::Occupied(raw) => Entry::Occupied(OccupiedEntry { raw }),
            RawEntry::Vacant(raw) => Entry::Vacant(VacantEntry { raw, key }),
        }
    }
}

/// The place of one key in a map, from [`Map::entry`]. Its methods take O(1) time.
///
/// The methods that insert panic if the map was refused the room, except those named `checked_`.
pub enum Entry<'a, K, V, Kind: TableKind = DefaultKind> {
    /// The map has the key.
    Occupied(OccupiedEntry<'a, K, V, Kind>),
    /// The map lacks the key.
    Vacant(VacantEntry<'a, K, V, Kind>),
}

impl<'a, K, V, Kind: TableKind> Entry<'a, K, V, Kind> {
    /// The stored key, or the one that would be stored.
    #[inline]
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Runs `change` on the value if there is one.
    #[inline]
    pub fn and_modify<F: FnOnce(&mut V)>(mut self, change: F) -> Self {
        if let Self::Occupied(entry) = &mut self {
            change(entry.get_mut());
        }
        self
    }

    /// The value, which is `default` if the key was absent.
    #[inline]
    #[track_caller]
    pub fn or_insert(self, default: V) -> &'a mut V {
        self.or_insert_with_key(|_| default)
    }

    /// The value, which is `V::default()` if the key was absent.
    #[inline]
    #[track_caller]
    pub fn or_default(self) -> &'a mut V
    where
        V: Default,
    {
        self.or_insert_with_key(|_| V::default())
    }

    /// The value, which `default` makes if the key was absent.
    #[inline]
    #[track_caller]
    pub fn or_insert_with<F: FnOnce() -> V>(self, default: F) -> &'a mut V {
        self.or_insert_with_key(|_| default())
    }

    /// The value, which `default` makes from the key if the key was absent.
    #[inline]
    #[track_caller]
    pub fn or_insert_with_key<F: FnOnce(&K) -> V>(self, default: F) -> &'a mut V {
        match self {
            Self::Occupied(entry) => entry.into_mut(),
            Self::Vacant(entry) => {
                let value = default(entry.key());
                entry.insert(value)
            }
        }
    }

    /// The value, which is `default` if the key was absent.
    ///
    /// # Errors
    ///
    /// As [`VacantEntry::checked_insert`].
    ///
    /// # Examples
    ///
    /// ```
    /// let mut counts = dysect::HashMap::builder().limit(1 << 20).build()?;
    /// for word in ["to", "be", "or", "not", "to", "be"] {
    ///     *counts.entry(word).checked_or_insert(0)? += 1;
    /// }
    /// assert_eq!(counts["be"], 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn checked_or_insert(self, default: V) -> Result<&'a mut V, InsertError<K, V>> {
        match self {
            Self::Occupied(entry) => Ok(entry.into_mut()),
            Self::Vacant(entry) => entry.checked_insert(default),
        }
    }

    /// Stores `value`, in place of any other, and returns the occupied entry.
    #[inline]
    #[track_caller]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V, Kind> {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry
            }
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

impl<K: Debug, V: Debug, Kind: TableKind> Debug for Entry<'_, K, V, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state: &dyn Debug = match self {
            Self::Occupied(entry) => entry,
            Self::Vacant(entry) => entry,
        };
        f.debug_tuple("Entry").field(state).finish()
    }
}

/// An entry that is in the map. Its methods take O(1) time and cannot fail.
pub struct OccupiedEntry<'a, K, V, Kind: TableKind = DefaultKind> {
    pub(super) raw: RawOccupied<'a, K, V, Kind>,
}

impl<'a, K, V, Kind: TableKind> OccupiedEntry<'a, K, V, Kind> {
    /// The stored key.
    #[inline]
    pub fn key(&self) -> &K {
        self.raw.key()
    }

    /// The value.
    #[inline]
    pub fn get(&self) -> &V {
        self.raw.get()
    }

    /// The value, for changing while the entry lives.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        self.raw.get_mut()
    }

    /// The value, for changing as long as the map stays borrowed.
    #[inline]
    pub fn into_mut(self) -> &'a mut V {
        self.raw.into_mut()
    }

    /// Stores `value` and returns the value that was there.
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Takes the entry out of the map and returns its value.
    #[inline]
    pub fn remove(self) -> V {
        self.remove_entry().1
    }

    /// Takes the entry out of the map and returns all of it.
    #[inline]
    pub fn remove_entry(self) -> (K, V) {
        self.raw.remove()
    }
}

impl<K: Debug, V: Debug, Kind: TableKind> Debug for OccupiedEntry<'_, K, V, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedEntry")
            .field("key", self.key())
            .field("value", self.get())
            .finish_non_exhaustive()
    }
}

/// The place for a key that the map lacks. Its methods take O(1) time, and dropping it adds nothing
/// to the map.
pub struct VacantEntry<'a, K, V, Kind: TableKind = DefaultKind> {
    pub(super) raw: RawVacant<'a, K, V, Kind>,
    pub(super) key: K,
}

impl<'a, K, V, Kind: TableKind> VacantEntry<'a, K, V, Kind> {
    /// The key that would be stored.
    #[inline]
    pub fn key(&self) -> &K {
        &self.key
    }

    /// Gives the key back and stores nothing.
    #[inline]
    pub fn into_key(self) -> K {
        self.key
    }

    /// Stores the key with `value`, and returns the stored value.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert(self, value: V) -> &'a mut V {
        or_raise(self.checked_insert(value))
    }

    /// Stores the key with `value`, and returns the stored value.
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refused the room. The error holds the key and the value, and the
    /// map keeps its entries.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::hash_map::{Entry, HashMap};
    ///
    /// let mut map = HashMap::builder().limit(0).build()?;
    /// let Entry::Vacant(place) = map.entry("answer") else { unreachable!() };
    /// assert_eq!(place.checked_insert(42).unwrap_err().into_inner(), ("answer", 42));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[inline]
    pub fn checked_insert(self, value: V) -> Result<&'a mut V, InsertError<K, V>> {
        self.raw.insert(self.key, value).map(RawOccupied::into_mut)
    }

    /// Stores the key with `value`, and returns the occupied entry.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V, Kind> {
        OccupiedEntry { raw: or_raise(self.raw.insert(self.key, value)) }
    }
}

impl<K: Debug, V, Kind: TableKind> Debug for VacantEntry<'_, K, V, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VacantEntry").field(&self.key).finish()
    }
}
