//! The table's iterators.

use std::fmt::{self, Debug};
use std::iter::FusedIterator;

use crate::HashTable;
use crate::map::forward::forward_iterator;
use crate::raw::{
    RawDrain, RawExtract, RawIntoIter, RawIter, RawIterMut, RawSharing, RawSharingMut, Standard,
};

/// A whole iteration takes O(capacity) time. Its order is unspecified, and any insert or removal
/// may change it.
impl<T> HashTable<T> {
    /// Visits every value.
    #[inline]
    pub fn iter(&self) -> Iter<'_, T> {
        Iter { raw: self.raw.iter() }
    }

    /// Visits every value, open to a change that keeps its hash.
    #[inline]
    pub fn iter_mut(&mut self) -> IterMut<'_, T> {
        IterMut { raw: self.raw.iter_mut() }
    }

    /// Visits the values with this hash, and perhaps a few others, in O(1) for each.
    #[inline]
    pub fn iter_hash(&self, hash: u64) -> IterHash<'_, T> {
        IterHash { raw: self.raw.sharing(self.seeded(hash)) }
    }

    /// As [`iter_hash`](Self::iter_hash), with each value open to a change that keeps its hash.
    #[inline]
    pub fn iter_hash_mut(&mut self, hash: u64) -> IterHashMut<'_, T> {
        IterHashMut { raw: self.raw.sharing_mut(self.seeded(hash)) }
    }

    /// Empties the table and yields its values. Dropping the iterator drops those that remain.
    #[inline]
    pub fn drain(&mut self) -> Drain<'_, T> {
        Drain { raw: self.raw.drain() }
    }

    /// Removes and yields the values that `select` accepts. Dropping the iterator leaves those that
    /// it has not reached in the table.
    #[inline]
    pub fn extract_if<F: FnMut(&mut T) -> bool>(&mut self, select: F) -> ExtractIf<'_, T, F> {
        ExtractIf { raw: self.raw.extract(), select }
    }

    /// Drops the values that `keep` rejects.
    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        self.extract_if(|value| !keep(value)).for_each(drop);
    }
}

impl<'a, T> IntoIterator for &'a HashTable<T> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut HashTable<T> {
    type Item = &'a mut T;
    type IntoIter = IterMut<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T> IntoIterator for HashTable<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    /// Consumes the table and yields its values. A large table releases its memory along the way.
    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        IntoIter { raw: self.raw.into_entries() }
    }
}

/// The values of a table, from [`HashTable::iter`].
pub struct Iter<'a, T> {
    raw: RawIter<'a, (), T, Standard>,
}

forward_iterator! {
    Iter<'a, T> yields &'a T = |(_, value)| value;
    Debug for T by clone; Clone; Default;
}

/// The values of a table, open to change, from [`HashTable::iter_mut`].
pub struct IterMut<'a, T> {
    raw: RawIterMut<'a, (), T, Standard>,
}

impl<T> IterMut<'_, T> {
    /// Visits the values that are still to come.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter { raw: self.raw.rest() }
    }
}

forward_iterator! {
    IterMut<'a, T> yields &'a mut T = |(_, value)| value;
    Debug for T by rest; Default;
}

/// The values of a consumed table, from [`HashTable::into_iter`].
pub struct IntoIter<T> {
    raw: RawIntoIter<(), T, Standard>,
}

impl<T> IntoIter<T> {
    /// Visits the values that are still to come.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter { raw: self.raw.rest() }
    }
}

forward_iterator! {
    IntoIter<T> yields T = |(_, value)| value;
    Debug for T by rest; Default;
}

/// The values taken out of a table by [`HashTable::drain`].
pub struct Drain<'a, T> {
    raw: RawDrain<'a, (), T, Standard>,
}

impl<T> Drain<'_, T> {
    /// Visits the values that are still to come.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter { raw: self.raw.rest() }
    }
}

forward_iterator! {
    Drain<'a, T> yields T = |(_, value)| value;
    Debug for T by rest;
}

/// The values taken out of a table by [`HashTable::extract_if`].
#[must_use = "nothing is removed until the iterator is advanced; use `retain` to remove and discard"]
pub struct ExtractIf<'a, T, F> {
    raw: RawExtract<'a, (), T, Standard>,
    select: F,
}

impl<T, F: FnMut(&mut T) -> bool> Iterator for ExtractIf<'_, T, F> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        self.raw.next_if(|(), value| (self.select)(value)).map(|((), value)| value)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.raw.remaining()))
    }
}

impl<T, F: FnMut(&mut T) -> bool> FusedIterator for ExtractIf<'_, T, F> {}

impl<T, F> Debug for ExtractIf<'_, T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExtractIf").finish_non_exhaustive()
    }
}

/// The values that may have one hash, from [`HashTable::iter_hash`].
pub struct IterHash<'a, T> {
    raw: RawSharing<'a, T>,
}

impl<'a, T> Iterator for IterHash<'a, T> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        self.raw.next()
    }
}

impl<T> FusedIterator for IterHash<'_, T> {}

impl<T> Clone for IterHash<'_, T> {
    fn clone(&self) -> Self {
        Self { raw: self.raw.clone() }
    }
}

impl<T> Default for IterHash<'_, T> {
    fn default() -> Self {
        Self { raw: RawSharing::default() }
    }
}

impl<T: Debug> Debug for IterHash<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

/// The values that may have one hash, open to change, from [`HashTable::iter_hash_mut`].
pub struct IterHashMut<'a, T> {
    raw: RawSharingMut<'a, T>,
}

impl<'a, T> Iterator for IterHashMut<'a, T> {
    type Item = &'a mut T;

    #[inline]
    fn next(&mut self) -> Option<&'a mut T> {
        self.raw.next()
    }
}

impl<T> FusedIterator for IterHashMut<'_, T> {}

impl<T> Default for IterHashMut<'_, T> {
    fn default() -> Self {
        Self { raw: RawSharingMut::default() }
    }
}

impl<T: Debug> Debug for IterHashMut<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.raw.rest()).finish()
    }
}
