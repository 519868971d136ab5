//! The set: a map whose values take no space, behind the API of std's `HashSet`.

mod algebra;
mod iter;
mod keyed;
mod traits;

use std::collections::TryReserveError;
use std::hash::{BuildHasher, Hash};

pub use self::algebra::{Difference, Intersection, SymmetricDifference, Union};
pub use self::iter::{Drain, ExtractIf, IntoIter, Iter};
use crate::kind::{DefaultKind, TableKind};
use crate::{Builder, Cursor, DefaultHashBuilder, Error, Map, Stats};

/// A hash set with the API of std's `HashSet`, over any of the eight tables.
///
/// It is a [`Map`] from `T` to `()`, with the same costs, ceilings and failures. Most code names it
/// through the alias [`HashSet`](crate::HashSet).
///
/// # Examples
///
/// ```
/// let mut seen = dysect::HashSet::builder().limit(1 << 20).build()?;
/// assert!(seen.checked_insert(7_u64)?);
/// assert!(!seen.checked_insert(7)?);
/// # Ok::<(), dysect::Error>(())
/// ```
pub struct Set<T, S = DefaultHashBuilder, Kind: TableKind = DefaultKind> {
    pub(crate) map: Map<T, (), S, Kind>,
}

impl<T, Kind: TableKind> Set<T, DefaultHashBuilder, Kind> {
    /// Makes an empty set, with no allocation and no system call.
    #[inline]
    #[must_use]
    pub fn new() -> Self {
        Self { map: Map::new() }
    }

    /// Makes an empty set with room for `capacity` items, and panics if the memory is refused.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self { map: Map::with_capacity(capacity) }
    }

    /// Makes an empty set that can use `bytes` of memory and never takes more.
    ///
    /// # Errors
    ///
    /// As [`Map::with_reserve`].
    pub fn with_reserve(bytes: usize) -> Result<Self, Error> {
        Self::builder().reservation(bytes).build()
    }

    /// Returns a builder for a set, which has the same settings as a map.
    pub fn builder() -> Builder<T, (), DefaultHashBuilder, Kind, true> {
        Builder::new()
    }
}

impl<T, S, Kind: TableKind> Set<T, S, Kind> {
    /// Makes an empty set that hashes with `hasher`, with no allocation and no system call.
    #[inline]
    #[must_use]
    pub const fn with_hasher(hasher: S) -> Self {
        Self { map: Map::with_hasher(hasher) }
    }

    /// Makes an empty set that hashes with `hasher` and has room for `capacity` items, and panics
    /// if the memory is refused.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self { map: Map::with_capacity_and_hasher(capacity, hasher) }
    }

    /// The number of items, in O(1).
    #[inline]
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether the set has no item, in O(1).
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// How many items the set can hold before it grows, in O(1).
    #[inline]
    pub fn capacity(&self) -> usize {
        self.map.capacity()
    }

    /// The hasher that the set was made with.
    #[inline]
    pub fn hasher(&self) -> &S {
        self.map.hasher()
    }

    /// The bytes that the table holds now, in O(1), as [`Map::allocation_size`] counts them.
    #[inline]
    pub fn allocation_size(&self) -> usize {
        self.map.allocation_size()
    }

    /// The table's load and memory statistics, in O(1).
    #[inline]
    pub fn stats(&self) -> Stats {
        self.map.stats()
    }

    /// How many inserts and reservations this set has refused, as [`Map::refusals`] counts them.
    #[inline]
    pub fn refusals(&self) -> u64 {
        self.map.refusals()
    }

    /// Drops every item, in O(capacity). The set keeps its settings and its ceiling.
    #[inline]
    pub fn clear(&mut self) {
        self.map.clear();
    }

    /// Draws items uniformly and without end, as [`Map::sample`] does.
    #[inline]
    pub fn sample(&self, seed: u64) -> impl Iterator<Item = &T> {
        self.map.sample(seed).map(|(item, _)| item)
    }

    /// Makes `count` draws as [`sample`](Self::sample) does, and returns the item that `rank` puts
    /// lowest. [`evict`](Self::evict) removes it too.
    #[inline]
    pub fn lowest_of_sample<R: Ord>(
        &self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&T) -> R,
    ) -> Option<&T> {
        self.sample(seed).take(count).min_by_key(|item| rank(item))
    }

    /// Copies the set with its settings, in O(capacity).
    ///
    /// # Errors
    ///
    /// As [`Map::checked_clone`].
    #[inline]
    pub fn checked_clone(&self) -> Result<Self, Error>
    where
        T: Clone,
        S: Clone,
    {
        self.map.checked_clone().map(|map| Self { map })
    }
}

impl<T: Eq + Hash, S: BuildHasher, Kind: TableKind> Set<T, S, Kind> {
    /// Makes room for `additional` more items, and panics if the memory is refused.
    #[inline]
    #[track_caller]
    pub fn reserve(&mut self, additional: usize) {
        self.map.reserve(additional);
    }

    /// Makes room for `additional` more items, in O(new capacity).
    ///
    /// # Errors
    ///
    /// As [`Map::try_reserve`].
    #[inline]
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.map.try_reserve(additional)
    }

    /// Makes room for `additional` more items, in O(new capacity).
    ///
    /// # Errors
    ///
    /// As [`Map::checked_reserve`].
    #[inline]
    pub fn checked_reserve(&mut self, additional: usize) -> Result<(), Error> {
        self.map.checked_reserve(additional)
    }

    /// Gives back the memory that the items do not need, in O(capacity).
    #[inline]
    pub fn shrink_to_fit(&mut self) {
        self.map.shrink_to_fit();
    }

    /// Gives back memory but keeps room for `min_capacity` items, in O(capacity).
    #[inline]
    pub fn shrink_to(&mut self, min_capacity: usize) {
        self.map.shrink_to(min_capacity);
    }

    /// Removes and returns the lowest of `count` random items, as [`Map::evict`] does.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut recent: dysect::HashSet<u32> = (0..1000).collect();
    /// let old = recent.evict(7, 50, |&id| id).expect("the set has items");
    /// assert!(old < 500 && !recent.contains(&old));
    /// ```
    #[inline]
    pub fn evict<R: Ord>(
        &mut self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&T) -> R,
    ) -> Option<T> {
        self.map.evict(seed, count, |item, ()| rank(item)).map(|(item, ())| item)
    }

    /// Runs one step of [`retain`](Self::retain), as [`Map::retain_step`] does. One pass can miss
    /// an item that moved between steps.
    #[inline]
    pub fn retain_step(
        &mut self,
        cursor: &mut Cursor,
        slots: usize,
        mut keep: impl FnMut(&T) -> bool,
    ) -> bool {
        self.map.retain_step(cursor, slots, |item, _| keep(item))
    }
}

impl<T, S, Kind: TableKind> Builder<T, (), S, Kind, true> {
    /// Makes the empty set, in O(capacity).
    ///
    /// # Errors
    ///
    /// In the same cases as for a map.
    pub fn build(self) -> Result<Set<T, S, Kind>, Error> {
        self.into_map().map(|map| Set { map })
    }
}
