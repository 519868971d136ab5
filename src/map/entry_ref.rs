//! Entries found by a borrowed key, which becomes an owned one only when it is stored.

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};

use super::{Entry, Map, OccupiedEntry, VacantEntry};
use crate::kind::{DefaultKind, TableKind};
use crate::raw::{RawEntry, RawVacant};
use crate::{Equivalent, InsertError};

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// As [`entry`](Self::entry), from a borrowed key that is copied only if it is inserted.
    ///
    /// The copy is `key.to_owned().into()`, so a `&str` serves for keys of type `String`,
    /// `Box<str>` or `Arc<str>`, and a `&K` for any key that is `Clone`. For other forms of key,
    /// see [`VacantEntryRef::with_key`].
    ///
    /// # Examples
    ///
    /// ```
    /// let mut counts = dysect::HashMap::<String, u32>::new();
    /// for word in "to be or not to be".split(' ') {
    ///     *counts.entry_ref(word).or_default() += 1; // four strings are allocated, not six
    /// }
    /// assert_eq!(counts["to"], 2);
    /// ```
    #[inline]
    pub fn entry_ref<'a, 'q, Q>(&'a mut self, key: &'q Q) -> EntryRef<'a, 'q, K, Q, V, Kind>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        match self.raw_entry(key) {
            RawEntry::Occupied(raw) => EntryRef::Occupied(OccupiedEntry { raw }),
            RawEntry::Vacant(raw) => EntryRef::Vacant(VacantEntryRef { raw, key }),
        }
    }
}

/// The place of one borrowed key in a map, from [`Map::entry_ref`]. Its methods take O(1) time.
///
/// The methods that insert panic if the map was refused the room, except those named `checked_`.
pub enum EntryRef<'a, 'q, K, Q: ?Sized, V, Kind: TableKind = DefaultKind> {
    /// The map has the key.
    Occupied(OccupiedEntry<'a, K, V, Kind>),
    /// The map lacks the key.
    Vacant(VacantEntryRef<'a, 'q, K, Q, V, Kind>),
}

impl<K, Q: ?Sized, V, Kind: TableKind> EntryRef<'_, '_, K, Q, V, Kind> {
    /// The stored key in its borrowed form, or the key that was searched for.
    #[inline]
    pub fn key(&self) -> &Q
    where
        K: Borrow<Q>,
    {
        match self {
            Self::Occupied(entry) => entry.key().borrow(),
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
}

impl<'a, K, Q: ToOwned<Owned: Into<K>> + ?Sized, V, Kind: TableKind>
    EntryRef<'a, '_, K, Q, V, Kind>
{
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

    /// The value, which `default` makes from the borrowed key if the key was absent.
    #[inline]
    #[track_caller]
    pub fn or_insert_with_key<F: FnOnce(&Q) -> V>(self, default: F) -> &'a mut V {
        match self {
            Self::Occupied(entry) => entry.into_mut(),
            Self::Vacant(entry) => {
                let value = default(entry.key);
                entry.insert(value)
            }
        }
    }

    /// The value, which is `default` if the key was absent.
    ///
    /// # Errors
    ///
    /// As [`VacantEntryRef::checked_insert`].
    ///
    /// # Examples
    ///
    /// ```
    /// let mut counts = dysect::HashMap::<String, u32>::builder().limit(0).build()?;
    /// let full = counts.entry_ref("word").checked_or_insert(1).unwrap_err();
    /// assert_eq!(full.into_inner(), (String::from("word"), 1));
    /// # Ok::<(), dysect::Error>(())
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
    pub fn insert(self, value: V) -> OccupiedEntry<'a, K, V, Kind> {
        match self {
            Self::Occupied(entry) => Entry::Occupied(entry).insert_entry(value),
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

impl<K: Debug, Q: Debug + ?Sized, V: Debug, Kind: TableKind> Debug
    for EntryRef<'_, '_, K, Q, V, Kind>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state: &dyn Debug = match self {
            Self::Occupied(entry) => entry,
            Self::Vacant(entry) => entry,
        };
        f.debug_tuple("EntryRef").field(state).finish()
    }
}

/// The place for a borrowed key that the map lacks. Its methods take O(1) time, and dropping it
/// adds nothing to the map.
pub struct VacantEntryRef<'a, 'q, K, Q: ?Sized, V, Kind: TableKind = DefaultKind> {
    raw: RawVacant<'a, K, V, Kind>,
    key: &'q Q,
}

impl<'a, 'q, K, Q: ?Sized, V, Kind: TableKind> VacantEntryRef<'a, 'q, K, Q, V, Kind> {
    /// The key that was searched for.
    #[inline]
    pub fn key(&self) -> &'q Q {
        self.key
    }

    /// The same place with an owned key that the caller supplies, with no second search.
    ///
    /// # Panics
    ///
    /// If `key` is not equivalent to the key that was searched for.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::hash_map::{EntryRef, HashMap};
    /// use std::sync::Arc;
    ///
    /// let name = Arc::<str>::from("shared");
    /// let mut map = HashMap::<Arc<str>, u32>::new();
    /// if let EntryRef::Vacant(place) = map.entry_ref(&*name) {
    ///     place.with_key(Arc::clone(&name)).insert(1);
    /// }
    /// assert_eq!(Arc::strong_count(&name), 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn with_key(self, key: K) -> VacantEntry<'a, K, V, Kind>
    where
        Q: Equivalent<K>,
    {
        assert!(
            self.key.equivalent(&key),
            "with_key needs a key equivalent to the one given to entry_ref"
        );
        VacantEntry { raw: self.raw, key }
    }

    /// Short for `self.with_key(key).insert(value)`, and panics as those two do.
    #[inline]
    #[track_caller]
    pub fn insert_with_key(self, key: K, value: V) -> &'a mut V
    where
        Q: Equivalent<K>,
    {
        self.with_key(key).insert(value)
    }
}

impl<'a, K, Q: ToOwned<Owned: Into<K>> + ?Sized, V, Kind: TableKind>
    VacantEntryRef<'a, '_, K, Q, V, Kind>
{
    /// Stores a copy of the key with `value`, and returns the stored value.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert(self, value: V) -> &'a mut V {
        self.into_owned().insert(value)
    }

    /// Stores a copy of the key with `value`, and returns the stored value.
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refused the room. The error holds the copy and the value, and the
    /// map keeps its entries.
    #[inline]
    pub fn checked_insert(self, value: V) -> Result<&'a mut V, InsertError<K, V>> {
        self.into_owned().checked_insert(value)
    }

    /// Stores a copy of the key with `value`, and returns the occupied entry.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V, Kind> {
        self.into_owned().insert_entry(value)
    }

    #[inline]
    fn into_owned(self) -> VacantEntry<'a, K, V, Kind> {
        VacantEntry { key: self.key.to_owned().into(), raw: self.raw }
    }
}

impl<K, Q: Debug + ?Sized, V, Kind: TableKind> Debug for VacantEntryRef<'_, '_, K, Q, V, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VacantEntryRef").field(&self.key).finish()
    }
}
