//! The standard traits of a map, with the bounds that std's `HashMap` gives them.

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::ops::Index;

use super::Map;
use crate::error::or_raise;
use crate::kind::TableKind;
use crate::{DefaultHashBuilder, Equivalent};

impl<K, V, S: Default, Kind: TableKind> Default for Map<K, V, S, Kind> {
    /// Makes an empty map with no ceiling, and allocates nothing.
    #[inline]
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: Clone, V: Clone, S: Clone, Kind: TableKind> Clone for Map<K, V, S, Kind> {
    /// As [`Map::checked_clone`], but panics if the memory is refused.
    #[track_caller]
    fn clone(&self) -> Self {
        or_raise(self.checked_clone())
    }

    /// Takes the entries and the settings of `source`. If there is room for the copy only in the
    /// place of this map's own entries, it drops those first.
    #[track_caller]
    fn clone_from(&mut self, source: &Self) {
        let hasher = source.hasher.clone();
        *self = Self { raw: or_raise(self.raw.clone_instead(&source.raw)), hasher };
    }
}

impl<K: Debug, V: Debug, S, Kind: TableKind> Debug for Map<K, V, S, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<K: Eq + Hash, V: PartialEq, S: BuildHasher, Kind: TableKind> PartialEq for Map<K, V, S, Kind> {
    /// Compares the entries, whatever the settings of the two maps.
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len()
            && self.iter().all(|(key, ours)| other.get(key).is_some_and(|theirs| ours == theirs))
    }
}

impl<K: Eq + Hash, V: Eq, S: BuildHasher, Kind: TableKind> Eq for Map<K, V, S, Kind> {}

impl<K, Q, V, S, Kind: TableKind> Index<&Q> for Map<K, V, S, Kind>
where
    K: Eq + Hash,
    Q: Hash + Equivalent<K> + ?Sized,
    S: BuildHasher,
{
    type Output = V;

    /// As [`Map::get`], but panics if the key is absent.
    #[inline]
    #[track_caller]
    fn index(&self, key: &Q) -> &V {
        self.get(key).expect("no entry found for key")
    }
}

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Extend<(K, V)> for Map<K, V, S, Kind> {
    /// As [`Map::checked_extend`], but panics if the memory is refused.
    #[inline]
    #[track_caller]
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        self.extend_with(pairs, |old, new| *old = new);
    }
}

impl<'a, K: Eq + Hash + Copy, V: Copy, S: BuildHasher, Kind: TableKind> Extend<(&'a K, &'a V)>
    for Map<K, V, S, Kind>
{
    #[inline]
    #[track_caller]
    fn extend<I: IntoIterator<Item = (&'a K, &'a V)>>(&mut self, pairs: I) {
        self.extend(pairs.into_iter().map(|(&key, &value)| (key, value)));
    }
}

impl<K: Eq + Hash, V, S: BuildHasher + Default, Kind: TableKind> FromIterator<(K, V)>
    for Map<K, V, S, Kind>
{
    /// Collects the pairs as [`Extend`] does: the last value for a key stays, and the map's size
    /// follows the distinct keys, not the iterator's size hint.
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut map = Self::default();
        map.extend(pairs);
        map
    }
}

impl<K: Eq + Hash, V, Kind: TableKind, const N: usize> From<[(K, V); N]>
    for Map<K, V, DefaultHashBuilder, Kind>
{
    #[track_caller]
    fn from(pairs: [(K, V); N]) -> Self {
        Self::from_iter(pairs)
    }
}
