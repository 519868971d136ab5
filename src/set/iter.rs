//! The iterators over one set.

use std::fmt::{self, Debug};
use std::iter::FusedIterator;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::Set;
use crate::kind::{DefaultKind, TableKind};
use crate::map::forward::forward_iterator;
use crate::raw::{RawDrain, RawExtract, RawIntoIter, RawIter};

/// A whole iteration takes O(capacity) time. Its order is unspecified, and any insert or removal
/// may change it.
impl<T, S, Kind: TableKind> Set<T, S, Kind> {
    /// Visits every item.
    #[inline]
    pub fn iter(&self) -> Iter<'_, T, Kind> {
        Iter { raw: self.map.raw.iter() }
    }

    /// Empties the set and yields its items. Dropping the iterator drops those that remain.
    #[inline]
    pub fn drain(&mut self) -> Drain<'_, T, Kind> {
        Drain { raw: self.map.raw.drain() }
    }

    /// Removes and yields the items that `select` accepts. Dropping the iterator leaves those that
    /// it has not reached in the set.
    #[inline]
    pub fn extract_if<F: FnMut(&T) -> bool>(&mut self, select: F) -> ExtractIf<'_, T, F, Kind> {
        ExtractIf { raw: self.map.raw.extract(), select }
    }

    /// Drops the items that `keep` rejects.
    #[inline]
    pub fn retain<F: FnMut(&T) -> bool>(&mut self, mut keep: F) {
        self.map.retain(|item, _| keep(item));
    }
}

impl<'a, T, S, Kind: TableKind> IntoIterator for &'a Set<T, S, Kind> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T, Kind>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T, S, Kind: TableKind> IntoIterator for Set<T, S, Kind> {
    type Item = T;
    type IntoIter = IntoIter<T, Kind>;

    /// Consumes the set and yields its items. A large table releases its memory along the way.
    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        IntoIter { raw: self.map.raw.into_entries() }
    }
}

/// The items of a set, from [`Set::iter`].
pub struct Iter<'a, T, Kind: TableKind = DefaultKind> {
    raw: RawIter<'a, T, (), Kind>,
}

forward_iterator! {
    Iter<'a, T> in Kind yields &'a T = |(item, _)| item;
    Debug for T by clone; Clone; Default;
}

/// The items of a consumed set, from [`Set::into_iter`].
pub struct IntoIter<T, Kind: TableKind = DefaultKind> {
    raw: RawIntoIter<T, (), Kind>,
}

forward_iterator! {
    IntoIter<T> in Kind yields T = |(item, _)| item;
    Debug for T by rest; Default;
}

/// The items taken out of a set by [`Set::drain`].
pub struct Drain<'a, T, Kind: TableKind = DefaultKind> {
    raw: RawDrain<'a, T, (), Kind>,
}

forward_iterator! {
    Drain<'a, T> in Kind yields T = |(item, _)| item;
    Debug for T by rest;
}

impl<T: RefUnwindSafe, Kind: TableKind> UnwindSafe for Drain<'_, T, Kind> {}

/// The items taken out of a set by [`Set::extract_if`].
#[must_use = "nothing is removed until the iterator is advanced; use `retain` to remove and discard"]
pub struct ExtractIf<'a, T, F, Kind: TableKind = DefaultKind> {
    raw: RawExtract<'a, T, (), Kind>,
    select: F,
}

impl<T, F: FnMut(&T) -> bool, Kind: TableKind> Iterator for ExtractIf<'_, T, F, Kind> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        self.raw.next_if(|item, _| (self.select)(item)).map(|(item, ())| item)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.raw.remaining()))
    }
}

impl<T, F: FnMut(&T) -> bool, Kind: TableKind> FusedIterator for ExtractIf<'_, T, F, Kind> {}

impl<T: Debug, F, Kind: TableKind> Debug for ExtractIf<'_, T, F, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExtractIf").finish_non_exhaustive()
    }
}
