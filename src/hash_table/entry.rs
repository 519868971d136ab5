//! A value's place in the table, for working on it without a second search.

use std::fmt::{self, Debug};

use crate::error::or_raise;
use crate::raw::{RawOccupied, RawVacant, Standard};
use crate::{HashTable, InsertError};

/// A value or the place for one, from [`HashTable::entry`].
///
/// The methods that insert panic where [`VacantEntry::checked_insert`] returns an error.
pub enum Entry<'a, T> {
    /// The table has the value.
    Occupied(OccupiedEntry<'a, T>),
    /// The table does not have the value.
    Vacant(VacantEntry<'a, T>),
}

impl<'a, T> Entry<'a, T> {
    /// Stores `value`, and drops the one that was there.
    #[inline]
    #[track_caller]
    pub fn insert(self, value: T) -> OccupiedEntry<'a, T> {
        match self {
            Self::Occupied(mut entry) => {
                *entry.get_mut() = value;
                entry
            }
            Self::Vacant(entry) => entry.insert(value),
        }
    }

    /// Stores `default`, unless there is a value.
    #[inline]
    #[track_caller]
    pub fn or_insert(self, default: T) -> OccupiedEntry<'a, T> {
        self.or_insert_with(|| default)
    }

    /// Stores what `default` makes, unless there is a value.
    #[inline]
    #[track_caller]
    pub fn or_insert_with(self, default: impl FnOnce() -> T) -> OccupiedEntry<'a, T> {
        match self {
            Self::Occupied(entry) => entry,
            Self::Vacant(entry) => entry.insert(default()),
        }
    }

    /// Changes the value, if there is one.
    #[inline]
    pub fn and_modify(mut self, f: impl FnOnce(&mut T)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            f(entry.get_mut());
        }
        self
    }

    /// Gives the table back.
    #[inline]
    pub fn into_table(self) -> &'a mut HashTable<T> {
        match self {
            Self::Occupied(entry) => entry.into_table(),
            Self::Vacant(entry) => entry.into_table(),
        }
    }
}

impl<T: Debug> Debug for Entry<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Occupied(entry) => f.debug_tuple("Entry").field(entry).finish(),
            Self::Vacant(entry) => f.debug_tuple("Entry").field(entry).finish(),
        }
    }
}

/// A value that is in the table. Each method takes O(1) time.
pub struct OccupiedEntry<'a, T> {
    pub(super) raw: RawOccupied<'a, (), T, Standard>,
}

impl<'a, T> OccupiedEntry<'a, T> {
    /// Takes the value out. Its place is never refused to another value with the same hash.
    #[inline]
    pub fn remove(self) -> (T, VacantEntry<'a, T>) {
        let (value, raw) = self.raw.vacate();
        (value, VacantEntry { raw })
    }

    /// Takes the value out, and puts in its place what `f` makes of it, if anything.
    #[inline]
    pub fn replace_entry_with<F: FnOnce(T) -> Option<T>>(self, f: F) -> Entry<'a, T> {
        let (old, place) = self.remove();
        match f(old) {
            Some(new) => Entry::Occupied(place.insert(new)),
            None => Entry::Vacant(place),
        }
    }

    /// The value.
    #[inline]
    pub fn get(&self) -> &T {
        self.raw.get()
    }

    /// The value, for a change that keeps its hash.
    #[inline]
    pub fn get_mut(&mut self) -> &mut T {
        self.raw.get_mut()
    }

    /// The value, for a change that keeps its hash, for as long as the table is borrowed.
    #[inline]
    pub fn into_mut(self) -> &'a mut T {
        self.raw.into_mut()
    }

    /// Gives the table back.
    #[inline]
    pub fn into_table(self) -> &'a mut HashTable<T> {
        HashTable::around(self.raw.into_table())
    }
}

impl<T: Debug> Debug for OccupiedEntry<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedEntry").field("value", self.get()).finish()
    }
}

/// The place for a value with one hash. Each method takes O(1) time.
pub struct VacantEntry<'a, T> {
    pub(super) raw: RawVacant<'a, (), T, Standard>,
}

impl<'a, T> VacantEntry<'a, T> {
    /// Stores `value`.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert(self, value: T) -> OccupiedEntry<'a, T> {
        or_raise(self.checked_insert(value))
    }

    /// Stores `value`.
    ///
    /// # Errors
    ///
    /// If a ceiling or the system has refused the memory for it. The error holds the value.
    #[inline]
    pub fn checked_insert(self, value: T) -> Result<OccupiedEntry<'a, T>, InsertError<T, ()>> {
        match self.raw.insert((), value) {
            Ok(raw) => Ok(OccupiedEntry { raw }),
            Err(refused) => Err(refused.swapped()),
        }
    }

    /// Gives the table back.
    #[inline]
    pub fn into_table(self) -> &'a mut HashTable<T> {
        HashTable::around(self.raw.into_table())
    }
}

impl<T> Debug for VacantEntry<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("VacantEntry")
    }
}

/// What [`HashTable::find_entry`] gives when there is no such value.
pub struct AbsentEntry<'a, T> {
    pub(super) table: &'a mut HashTable<T>,
}

impl<'a, T> AbsentEntry<'a, T> {
    /// Gives the table back.
    #[inline]
    pub fn into_table(self) -> &'a mut HashTable<T> {
        self.table
    }
}

impl<T> Debug for AbsentEntry<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AbsentEntry")
    }
}
