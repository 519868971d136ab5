//! The map's iterators, each a view of one of the raw table's walks.

use std::fmt::{self, Debug};
use std::iter::FusedIterator;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::Map;
use crate::kind::{DefaultKind, TableKind};
use crate::map::forward::forward_iterator;
use crate::raw::{RawDrain, RawExtract, RawIntoIter, RawIter, RawIterMut};

/// A whole iteration takes O(capacity) time. Its order is unspecified, and any insert or removal
/// may change it.
impl<K, V, S, Kind: TableKind> Map<K, V, S, Kind> {
    /// Visits every entry.
    #[inline]
    pub fn iter(&self) -> Iter<'_, K, V, Kind> {
        Iter { raw: self.raw.iter() }
    }

    /// Visits every entry, with its value open to change.
    #[inline]
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V, Kind> {
        IterMut { raw: self.raw.iter_mut() }
    }

    /// Visits every key.
    #[inline]
    pub fn keys(&self) -> Keys<'_, K, V, Kind> {
        Keys { raw: self.raw.iter() }
    }

    /// Visits every value.
    #[inline]
    pub fn values(&self) -> Values<'_, K, V, Kind> {
        Values { raw: self.raw.iter() }
    }

    /// Visits every value, open to change.
    #[inline]
    pub fn values_mut(&mut self) -> ValuesMut<'_, K, V, Kind> {
        ValuesMut { raw: self.raw.iter_mut() }
    }

    /// Consumes the map and yields its keys.
    #[inline]
    pub fn into_keys(self) -> IntoKeys<K, V, Kind> {
        IntoKeys { raw: self.raw.into_entries() }
    }

    /// Consumes the map and yields its values.
    #[inline]
    pub fn into_values(self) -> IntoValues<K, V, Kind> {
        IntoValues { raw: self.raw.into_entries() }
    }

    /// Empties the map and yields its entries. Dropping the iterator drops those that remain.
    /// Unlike `into_iter`, it holds the whole table until it is dropped.
    #[inline]
    pub fn drain(&mut self) -> Drain<'_, K, V, Kind> {
        Drain { raw: self.raw.drain() }
    }

    /// Removes and yields the entries that `select` accepts. Dropping the iterator leaves those
    /// that it has not reached in the map.
    #[inline]
    pub fn extract_if<F>(&mut self, select: F) -> ExtractIf<'_, K, V, F, Kind>
    where
        F: FnMut(&K, &mut V) -> bool,
    {
        ExtractIf { raw: self.raw.extract(), select }
    }

    /// Drops the entries that `keep` rejects. [`retain_step`](Self::retain_step) does the same a
    /// piece at a time.
    #[inline]
    pub fn retain<F>(&mut self, mut keep: F)
    where
        F: FnMut(&K, &mut V) -> bool,
    {
        self.extract_if(|key, value| !keep(key, value)).for_each(drop);
    }
}

impl<'a, K, V, S, Kind: TableKind> IntoIterator for &'a Map<K, V, S, Kind> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V, Kind>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K, V, S, Kind: TableKind> IntoIterator for &'a mut Map<K, V, S, Kind> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V, Kind>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<K, V, S, Kind: TableKind> IntoIterator for Map<K, V, S, Kind> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V, Kind>;

    /// Consumes the map and yields its entries. A large table releases its memory along the way, so
    /// collecting them hardly raises the resident size. But a `Vec` allocates all its room first,
    /// which `ulimit -d` and `ulimit -v` count beside the table.
    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        IntoIter { raw: self.raw.into_entries() }
    }
}

/// The entries of a map, from [`Map::iter`].
pub struct Iter<'a, K, V, Kind: TableKind = DefaultKind> {
    raw: RawIter<'a, K, V, Kind>,
}

forward_iterator! {
    Iter<'a, K, V> in Kind yields (&'a K, &'a V) = |entry| entry;
    Debug for K, V by clone; Clone; Default;
}

/// The entries of a map with their values open to change, from [`Map::iter_mut`].
pub struct IterMut<'a, K, V, Kind: TableKind = DefaultKind> {
    raw: RawIterMut<'a, K, V, Kind>,
}

forward_iterator! {
    IterMut<'a, K, V> in Kind yields (&'a K, &'a mut V) = |entry| entry;
    Debug for K, V by rest; Default;
}

/// The keys of a map, from [`Map::keys`].
pub struct Keys<'a, K, V, Kind: TableKind = DefaultKind> {
    raw: RawIter<'a, K, V, Kind>,
}

forward_iterator! {
    Keys<'a, K, V> in Kind yields &'a K = |(key, _)| key;
    Debug for K by clone; Clone; Default;
}

/// The values of a map, from [`Map::values`].
pub struct Values<'a, K, V, Kind: TableKind = DefaultKind> {
    raw: RawIter<'a, K, V, Kind>,
}

forward_iterator! {
    Values<'a, K, V> in Kind yields &'a V = |(_, value)| value;
    Debug for V by clone; Clone; Default;
}

/// The values of a map, open to change, from [`Map::values_mut`].
pub struct ValuesMut<'a, K, V, Kind: TableKind = DefaultKind> {
    raw: RawIterMut<'a, K, V, Kind>,
}

forward_iterator! {
    ValuesMut<'a, K, V> in Kind yields &'a mut V = |(_, value)| value;
    Debug for V by rest; Default;
}

/// The entries of a consumed map, from [`Map::into_iter`].
pub struct IntoIter<K, V, Kind: TableKind = DefaultKind> {
    raw: RawIntoIter<K, V, Kind>,
}

forward_iterator! {
    IntoIter<K, V> in Kind yields (K, V) = |entry| entry;
    Debug for K, V by rest; Default;
}

/// The keys of a consumed map, from [`Map::into_keys`].
pub struct IntoKeys<K, V, Kind: TableKind = DefaultKind> {
    raw: RawIntoIter<K, V, Kind>,
}

forward_iterator! {
    IntoKeys<K, V> in Kind yields K = |(key, _)| key;
    Debug for K by rest; Default;
}

/// The values of a consumed map, from [`Map::into_values`].
pub struct IntoValues<K, V, Kind: TableKind = DefaultKind> {
    raw: RawIntoIter<K, V, Kind>,
}

forward_iterator! {
    IntoValues<K, V> in Kind yields V = |(_, value)| value;
    Debug for V by rest; Default;
}

/// The entries taken out of a map by [`Map::drain`].
pub struct Drain<'a, K, V, Kind: TableKind = DefaultKind> {
    raw: RawDrain<'a, K, V, Kind>,
}

forward_iterator! {
    Drain<'a, K, V> in Kind yields (K, V) = |entry| entry;
    Debug for K, V by rest;
}

impl<K: RefUnwindSafe, V: RefUnwindSafe, Kind: TableKind> UnwindSafe for Drain<'_, K, V, Kind> {}

/// The entries taken out of a map by [`Map::extract_if`].
#[must_use = "nothing is removed until the iterator is advanced; use `retain` to remove and discard"]
pub struct ExtractIf<'a, K, V, F, Kind: TableKind = DefaultKind> {
    raw: RawExtract<'a, K, V, Kind>,
    select: F,
}

impl<K, V, F: FnMut(&K, &mut V) -> bool, Kind: TableKind> Iterator
    for ExtractIf<'_, K, V, F, Kind>
{
    type Item = (K, V);

    #[inline(always)]
    fn next(&mut self) -> Option<(K, V)> {
        self.raw.next_if(&mut self.select)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.raw.remaining()))
    }
}

impl<K, V, F: FnMut(&K, &mut V) -> bool, Kind: TableKind> FusedIterator
    for ExtractIf<'_, K, V, F, Kind>
{
}

impl<K: Debug, V: Debug, F, Kind: TableKind> Debug for ExtractIf<'_, K, V, F, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExtractIf").finish_non_exhaustive()
    }
}
