//! The calls that take a hash: lookup and insertion.

use super::{AbsentEntry, Entry, OccupiedEntry, VacantEntry, rehasher};
use crate::error::or_raise;
use crate::hash::mixing::reseed;
use crate::raw::RawEntry;
use crate::{HashTable, InsertError};

/// `eq` is asked about the values with the given hash, and about a few others.
impl<T> HashTable<T> {
    /// A value with this hash that `eq` accepts, in O(1).
    #[inline]
    pub fn find(&self, hash: u64, mut eq: impl FnMut(&T) -> bool) -> Option<&T> {
        self.raw.value(self.seeded(hash), |(), value| eq(value))
    }

    /// A value with this hash that `eq` accepts, for a change that keeps its hash, in O(1).
    #[inline]
    pub fn find_mut(&mut self, hash: u64, eq: impl FnMut(&T) -> bool) -> Option<&mut T> {
        self.find_entry(hash, eq).ok().map(OccupiedEntry::into_mut)
    }

    /// The entry of a value with this hash that `eq` accepts, in O(1). It never grows the table.
    ///
    /// # Errors
    ///
    /// If there is no such value.
    #[inline]
    pub fn find_entry(
        &mut self,
        hash: u64,
        mut eq: impl FnMut(&T) -> bool,
    ) -> Result<OccupiedEntry<'_, T>, AbsentEntry<'_, T>> {
        match self.raw.occupied(self.seeded(hash), |(), value| eq(value)) {
            Ok(raw) => Ok(OccupiedEntry { raw }),
            Err(raw) => Err(AbsentEntry { table: Self::around(raw) }),
        }
    }

    /// Looks for `N` values, all open to change at once, in O(N²). `eq` is also told which of the
    /// hashes it is asked about.
    ///
    /// # Panics
    ///
    /// If two of the lookups find the same value.
    #[inline]
    #[track_caller]
    pub fn get_disjoint_mut<const N: usize>(
        &mut self,
        hashes: [u64; N],
        eq: impl FnMut(usize, &T) -> bool,
    ) -> [Option<&mut T>; N] {
        self.raw.values_mut(hashes.map(|hash| self.seeded(hash)), eq)
    }

    /// Calls [`get_disjoint_mut`](Self::get_disjoint_mut), for code written against hashbrown.
    ///
    /// # Safety
    ///
    /// No two of the lookups may find the same value.
    #[inline]
    #[allow(unsafe_code, reason = "the signature is hashbrown's; the body is safe code")]
    pub unsafe fn get_disjoint_unchecked_mut<const N: usize>(
        &mut self,
        hashes: [u64; N],
        eq: impl FnMut(usize, &T) -> bool,
    ) -> [Option<&mut T>; N] {
        self.get_disjoint_mut(hashes, eq)
    }

    /// Finds a value with this hash that `eq` accepts, or makes room for one, in expected O(1). If
    /// the room is refused, inserting through the entry says so.
    #[inline]
    pub fn entry(
        &mut self,
        hash: u64,
        mut eq: impl FnMut(&T) -> bool,
        hasher: impl Fn(&T) -> u64,
    ) -> Entry<'_, T> {
        let seed = self.raw.seed_for_insert();
        match self.raw.value_entry(
            reseed(hash, seed),
            |(), value| eq(value),
            rehasher(&hasher, seed),
        ) {
            RawEntry::Occupied(raw) => Entry::Occupied(OccupiedEntry { raw }),
            RawEntry::Vacant(raw) => Entry::Vacant(VacantEntry { raw }),
        }
    }

    /// Stores `value` under `hash`, without looking for an equal one, in expected O(1).
    ///
    /// # Panics
    ///
    /// Where [`checked_insert_unique`](Self::checked_insert_unique) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert_unique(
        &mut self,
        hash: u64,
        value: T,
        hasher: impl Fn(&T) -> u64,
    ) -> OccupiedEntry<'_, T> {
        or_raise(self.checked_insert_unique(hash, value, hasher))
    }

    /// Stores `value` under `hash`, without looking for an equal one, in expected O(1).
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory. The error holds the value, and the table
    /// keeps the others.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut table = dysect::HashTable::builder().limit(0).build()?;
    /// let full = table.checked_insert_unique(7, 7_u64, |&n| n).unwrap_err();
    /// assert_eq!(full.into_inner(), (7, ()));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[inline]
    pub fn checked_insert_unique(
        &mut self,
        hash: u64,
        value: T,
        hasher: impl Fn(&T) -> u64,
    ) -> Result<OccupiedEntry<'_, T>, InsertError<T, ()>> {
        let seed = self.raw.seed_for_insert();
        let raw = self.raw.vacant(reseed(hash, seed), rehasher(&hasher, seed));
        VacantEntry { raw }.checked_insert(value)
    }

    /// The hash under which the table keeps what was given `hash`.
    #[inline]
    pub(super) fn seeded(&self, hash: u64) -> u64 {
        reseed(hash, self.raw.seed())
    }
}
