//! The constructors, the standard traits, and the calls that concern the table as a whole.

use std::collections::TryReserveError;
use std::fmt::{self, Debug};

use super::rehasher;
use crate::error::{or_raise, with_std_error};
use crate::raw::RawTable;
use crate::{Error, HashTable, HashTableBuilder, HashTableStats};

impl<T> HashTable<T> {
    /// Makes an empty table, with no allocation and no system call.
    #[inline]
    #[must_use]
    pub const fn new() -> Self {
        Self { raw: RawTable::new() }
    }

    /// Makes an empty table with room for `capacity` values, whose memory it takes at once.
    ///
    /// # Panics
    ///
    /// If the memory is refused. [`HashTableBuilder::capacity`] is the fallible form.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self { raw: or_raise(RawTable::with_capacity(capacity)) }
    }

    /// Makes an empty table that can use `bytes` of memory and never takes more, as
    /// [`Map::with_reserve`](crate::Map::with_reserve) does.
    ///
    /// # Errors
    ///
    /// If the system refuses the address space, or is not a 64-bit Unix.
    pub fn with_reserve(bytes: usize) -> Result<Self, Error> {
        Self::builder().reservation(bytes).build()
    }

    /// Returns a builder for a table.
    pub fn builder() -> HashTableBuilder<T> {
        HashTableBuilder::new()
    }

    /// The number of values, in O(1).
    #[inline]
    pub fn len(&self) -> usize {
        self.raw.len()
    }

    /// Whether the table has no value, in O(1).
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many values the table can hold before it grows, in O(1).
    #[inline]
    pub fn capacity(&self) -> usize {
        self.raw.capacity()
    }

    /// The bytes that the table holds now, in O(1). This is the number that a ceiling bounds.
    #[inline]
    pub fn allocation_size(&self) -> usize {
        self.raw.allocation_size()
    }

    /// The table's load and memory statistics, in O(1).
    #[inline]
    pub fn stats(&self) -> HashTableStats {
        self.raw.stats()
    }

    /// How many inserts and reservations this table has refused, in O(1). A clone starts at 0.
    #[inline]
    pub fn refusals(&self) -> u64 {
        self.raw.refusals()
    }

    /// Drops every value, in O(capacity). The table keeps its settings and its ceiling, and its
    /// memory unless it has [`auto_shrink`](HashTableBuilder::auto_shrink).
    #[inline]
    pub fn clear(&mut self) {
        self.raw.clear();
    }

    /// Copies the table with its settings, in O(capacity), as
    /// [`Map::checked_clone`](crate::Map::checked_clone) does.
    ///
    /// # Errors
    ///
    /// If the budget or the system refuses the memory. `clone` panics in that case.
    pub fn checked_clone(&self) -> Result<Self, Error>
    where
        T: Clone,
    {
        self.raw.try_clone().map(|raw| Self { raw })
    }

    /// Makes room for `additional` more values and takes their memory at once, in O(new capacity).
    ///
    /// # Panics
    ///
    /// Where [`checked_reserve`](Self::checked_reserve) returns an error.
    #[inline]
    #[track_caller]
    pub fn reserve(&mut self, additional: usize, hasher: impl Fn(&T) -> u64) {
        or_raise(self.checked_reserve(additional, hasher));
    }

    /// As [`checked_reserve`](Self::checked_reserve), with std's error type.
    ///
    /// # Errors
    ///
    /// In the same cases, but std's type cannot say which ceiling stood in the way.
    #[inline]
    pub fn try_reserve(
        &mut self,
        additional: usize,
        hasher: impl Fn(&T) -> u64,
    ) -> Result<(), TryReserveError> {
        with_std_error(self.checked_reserve(additional, hasher))
    }

    /// Makes room for `additional` more values and takes their memory at once, in O(new capacity).
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory, or no table can be that large. The table
    /// keeps its values.
    pub fn checked_reserve(
        &mut self,
        additional: usize,
        hasher: impl Fn(&T) -> u64,
    ) -> Result<(), Error> {
        let seed = self.raw.seed_for_insert();
        self.raw.reserve(additional, rehasher(&hasher, seed))
    }

    /// Gives back the memory and the address space that the values do not need, in O(capacity).
    #[inline]
    pub fn shrink_to_fit(&mut self, hasher: impl Fn(&T) -> u64) {
        self.shrink_to(0, hasher);
    }

    /// Gives back memory but keeps room for `min_capacity` values, in O(capacity). It never raises
    /// the capacity.
    pub fn shrink_to(&mut self, min_capacity: usize, hasher: impl Fn(&T) -> u64) {
        self.raw.shrink_to(min_capacity, rehasher(&hasher, self.raw.seed()));
    }

    /// Picks `count` random values, and removes and returns the one with the lowest `rank`, as
    /// [`Map::evict`](crate::Map::evict) does. Vary `seed` from call to call.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut recent = dysect::HashTable::builder().limit(64 << 10).build()?;
    /// for now in 0..20_000_u64 {
    ///     while recent.checked_insert_unique(now, now, |&time| time).is_err() {
    ///         recent.evict(now, 5, |&time| time, |&time| time).expect("a full table has values");
    ///     }
    /// }
    /// assert!(recent.find(19_999, |&time| time == 19_999).is_some() && recent.len() < 20_000);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[inline]
    pub fn evict<R: Ord>(
        &mut self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&T) -> R,
        hasher: impl Fn(&T) -> u64,
    ) -> Option<T> {
        let rehash = rehasher(&hasher, self.raw.seed());
        self.raw.evict(seed, count, |(), value| rank(value), rehash).map(|((), value)| value)
    }
}

impl<T> Default for HashTable<T> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone> Clone for HashTable<T> {
    /// As [`HashTable::checked_clone`], but panics if the memory is refused.
    #[track_caller]
    fn clone(&self) -> Self {
        or_raise(self.checked_clone())
    }

    /// Takes the values and the settings of `source`. If there is room for the copy only in the
    /// place of this table's own values, it drops those first.
    #[track_caller]
    fn clone_from(&mut self, source: &Self) {
        self.raw = or_raise(self.raw.clone_instead(&source.raw));
    }
}

impl<T: Debug> Debug for HashTable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}
