//! The calls that take an item: lookup, insertion and removal.

use std::hash::{BuildHasher, Hash};

use super::Set;
use crate::error::or_raise;
use crate::kind::TableKind;
use crate::raw::RawEntry;
use crate::{Equivalent, ExtendError, InsertError};

impl<T: Eq + Hash, S: BuildHasher, Kind: TableKind> Set<T, S, Kind> {
    /// Whether the set has `item`, in O(1).
    #[inline]
    pub fn contains<Q>(&self, item: &Q) -> bool
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        self.map.contains_key(item)
    }

    /// The stored item that matches `item`, in O(1).
    #[inline]
    pub fn get<Q>(&self, item: &Q) -> Option<&T>
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        self.map.get_key_value(item).map(|(stored, _)| stored)
    }

    /// Looks up each of `items` as [`Map::get_batch`](crate::Map::get_batch) does, and yields what
    /// [`get`](Self::get) would.
    ///
    /// # Examples
    ///
    /// ```
    /// let banned = dysect::HashSet::from([3, 5]);
    /// assert_eq!(banned.get_batch(&[1, 3, 5, 7]).flatten().count(), 2);
    /// ```
    #[inline]
    pub fn get_batch<'q, Q, I>(&self, items: I) -> impl Iterator<Item = Option<&T>>
    where
        Q: Hash + Equivalent<T> + ?Sized + 'q,
        I: IntoIterator<Item = &'q Q>,
    {
        self.map.look_up_batch(items.into_iter(), |(stored, ())| stored)
    }

    /// Adds `item` unless an equal one is there, and returns whether it did, in expected O(1).
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert(&mut self, item: T) -> bool {
        or_raise(self.checked_insert(item))
    }

    /// Adds `item` unless an equal one is there, and returns whether it did, in expected O(1).
    ///
    /// # Errors
    ///
    /// If the item is new and a ceiling or the system refuses the memory. The error holds the item.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut set = dysect::HashSet::builder().limit(0).build()?;
    /// let (item, ()) = set.checked_insert("late").unwrap_err().into_inner();
    /// assert_eq!(item, "late");
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[inline]
    pub fn checked_insert(&mut self, item: T) -> Result<bool, InsertError<T, ()>> {
        self.map.checked_insert(item, ()).map(|old| old.is_none())
    }

    /// Adds `item`, and returns the equal one that it takes the place of, in expected O(1).
    ///
    /// # Panics
    ///
    /// Where [`checked_replace`](Self::checked_replace) returns an error.
    #[inline]
    #[track_caller]
    pub fn replace(&mut self, item: T) -> Option<T> {
        or_raise(self.checked_replace(item))
    }

    /// Adds `item`, and returns the equal one that it takes the place of, in expected O(1).
    ///
    /// # Errors
    ///
    /// As [`checked_insert`](Self::checked_insert).
    #[inline]
    pub fn checked_replace(&mut self, item: T) -> Result<Option<T>, InsertError<T, ()>> {
        match self.map.raw_entry(&item) {
            RawEntry::Occupied(mut slot) => Ok(Some(slot.replace_key(item))),
            RawEntry::Vacant(slot) => slot.insert(item, ()).map(|_| None),
        }
    }

    /// Adds the items in order, as a batch, and stops at the first that there is no room for.
    ///
    /// # Errors
    ///
    /// As [`Map::checked_extend_with`](crate::Map::checked_extend_with). `extend` panics in those
    /// cases.
    #[inline]
    pub fn checked_extend<I: IntoIterator<Item = T>>(
        &mut self,
        items: I,
    ) -> Result<(), ExtendError<T, ()>> {
        self.map.checked_extend(items.into_iter().map(|item| (item, ())))
    }

    /// Drops the item that matches `item`, and returns whether there was one, in expected O(1).
    #[inline]
    pub fn remove<Q>(&mut self, item: &Q) -> bool
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        self.take(item).is_some()
    }

    /// Takes the item that matches `item` out of the set, in expected O(1).
    #[inline]
    pub fn take<Q>(&mut self, item: &Q) -> Option<T>
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        self.map.remove_entry(item).map(|(stored, ())| stored)
    }
}
