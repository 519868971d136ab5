//! The standard traits of a set, with the bounds that std's `HashSet` gives them.

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};

use super::Set;
use crate::DefaultHashBuilder;
use crate::kind::TableKind;

impl<T, S: Default, Kind: TableKind> Default for Set<T, S, Kind> {
    /// Makes an empty set with no ceiling, and allocates nothing.
    #[inline]
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<T: Clone, S: Clone, Kind: TableKind> Clone for Set<T, S, Kind> {
    /// As [`Set::checked_clone`], but panics if the memory is refused.
    #[inline]
    #[track_caller]
    fn clone(&self) -> Self {
        Self { map: self.map.clone() }
    }

    #[inline]
    #[track_caller]
    fn clone_from(&mut self, source: &Self) {
        self.map.clone_from(&source.map);
    }
}

impl<T: Debug, S, Kind: TableKind> Debug for Set<T, S, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

impl<T: Eq + Hash, S: BuildHasher, Kind: TableKind> PartialEq for Set<T, S, Kind> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.map == other.map
    }
}

impl<T: Eq + Hash, S: BuildHasher, Kind: TableKind> Eq for Set<T, S, Kind> {}

impl<T: Eq + Hash, S: BuildHasher, Kind: TableKind> Extend<T> for Set<T, S, Kind> {
    /// As [`Set::checked_extend`], but panics if the memory is refused.
    #[inline]
    #[track_caller]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.map.extend(items.into_iter().map(|item| (item, ())));
    }
}

impl<'a, T: Eq + Hash + Copy, S: BuildHasher, Kind: TableKind> Extend<&'a T> for Set<T, S, Kind> {
    #[inline]
    #[track_caller]
    fn extend<I: IntoIterator<Item = &'a T>>(&mut self, items: I) {
        self.extend(items.into_iter().copied());
    }
}

impl<T: Eq + Hash, S: BuildHasher + Default, Kind: TableKind> FromIterator<T> for Set<T, S, Kind> {
    #[inline]
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self { map: items.into_iter().map(|item| (item, ())).collect() }
    }
}

impl<T: Eq + Hash, Kind: TableKind, const N: usize> From<[T; N]>
    for Set<T, DefaultHashBuilder, Kind>
{
    #[track_caller]
    fn from(items: [T; N]) -> Self {
        Self::from_iter(items)
    }
}
