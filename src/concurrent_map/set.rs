//! `ConcurrentSet`: a concurrent map whose values are `()`.

use std::hash::{BuildHasher, Hash};

use super::batch::{Batch, Landing};
use super::error::ExtendError;
use super::map::ConcurrentMap;
use super::stats::ConcurrentSetStats;
use crate::error::or_raise;
use crate::{DefaultHashBuilder, Equivalent, Error, InsertError};

/// A hash set that threads share, under one ceiling. All that [`ConcurrentMap`] says of locks,
/// closures and panics holds for it too.
///
/// # Examples
///
/// ```
/// let seen = dysect::ConcurrentSet::new();
/// let firsts = std::thread::scope(|scope| {
///     let threads = [(); 4].map(|()| scope.spawn(|| seen.insert("/index.html")));
///     threads.into_iter().filter_map(|thread| thread.join().unwrap().then_some(())).count()
/// });
/// assert_eq!((firsts, seen.len()), (1, 1));
/// ```
pub struct ConcurrentSet<T, S = DefaultHashBuilder> {
    pub(crate) map: ConcurrentMap<T, (), S>,
}

impl<T> ConcurrentSet<T> {
    /// Makes an empty set with no ceiling, which takes a few KiB.
    #[must_use]
    pub fn new() -> Self {
        Self { map: ConcurrentMap::new() }
    }
}

impl<T, S> ConcurrentSet<T, S> {
    /// Makes an empty set with no ceiling, which hashes with `hasher`.
    #[must_use]
    pub fn with_hasher(hasher: S) -> Self {
        Self { map: ConcurrentMap::with_hasher(hasher) }
    }

    /// The number of values, in O(shards). It is approximate while other threads write.
    #[track_caller]
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether [`len`](Self::len) is 0.
    #[track_caller]
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// The bytes of all shards, in O(1). This is the number that a ceiling bounds.
    pub fn allocation_size(&self) -> usize {
        self.map.allocation_size()
    }

    /// The set's statistics, in O(shards).
    #[track_caller]
    pub fn stats(&self) -> ConcurrentSetStats {
        self.map.stats()
    }

    /// As [`ConcurrentMap::for_each`].
    #[track_caller]
    pub fn for_each(&self, mut visit: impl FnMut(&T)) {
        self.map.for_each(|value, ()| visit(value));
    }

    /// As [`ConcurrentMap::retain`].
    #[track_caller]
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.map.retain(|value, ()| keep(value));
    }

    /// As [`ConcurrentMap::clear`].
    #[track_caller]
    pub fn clear(&self) {
        self.map.clear();
    }

    /// As [`ConcurrentMap::checked_clone`].
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory.
    #[track_caller]
    pub fn checked_clone(&self) -> Result<Self, Error>
    where
        T: Clone,
        S: Clone,
    {
        self.map.checked_clone().map(|map| Self { map })
    }
}

impl<T: Eq + Hash, S: BuildHasher> ConcurrentSet<T, S> {
    /// As [`ConcurrentMap::set_limit`].
    ///
    /// # Errors
    ///
    /// If the values need more than `bytes`.
    #[track_caller]
    pub fn set_limit(&self, bytes: usize) -> Result<(), Error> {
        self.map.set_limit(bytes)
    }

    /// Whether the set has `value`.
    #[inline]
    #[track_caller]
    pub fn contains<Q: Hash + Equivalent<T> + ?Sized>(&self, value: &Q) -> bool {
        self.map.contains_key(value)
    }

    /// Adds `value`, and returns whether it was new. If several threads insert the same new value
    /// at once, exactly one of them gets `true`.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert`](Self::checked_insert) returns an error.
    #[inline]
    #[track_caller]
    pub fn insert(&self, value: T) -> bool {
        or_raise(self.checked_insert(value))
    }

    /// As [`insert`](Self::insert).
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory. The error holds the value.
    #[inline]
    #[track_caller]
    pub fn checked_insert(&self, value: T) -> Result<bool, InsertError<T, ()>> {
        self.map.checked_insert(value, ()).map(|old| old.is_none())
    }

    /// Adds many values, as [`ConcurrentMap::extend_with`] does, and calls `on_new` on each one
    /// that was new. `on_new` runs under a shard's lock, and in no particular order.
    ///
    /// # Panics
    ///
    /// Where [`checked_insert_batch`](Self::checked_insert_batch) returns an error.
    ///
    /// # Examples
    ///
    /// One step of a search, in which only new states go on:
    ///
    /// ```
    /// let (seen, mut frontier) = (dysect::ConcurrentSet::from([1, 2]), Vec::new());
    /// seen.insert_batch([2, 3, 3, 1], |&state| frontier.push(state));
    /// assert_eq!(frontier, [3]);
    /// ```
    #[track_caller]
    pub fn insert_batch(&self, values: impl IntoIterator<Item = T>, on_new: impl FnMut(&T)) {
        or_raise(self.checked_insert_batch(values, on_new));
    }

    /// As [`insert_batch`](Self::insert_batch), but it stops at the first value that there is no
    /// room for.
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory. The error holds every value that was read
    /// from `values` but not inserted.
    #[track_caller]
    pub fn checked_insert_batch(
        &self,
        values: impl IntoIterator<Item = T>,
        on_new: impl FnMut(&T),
    ) -> Result<(), ExtendError<T, ()>> {
        Batch::new(&self.map, OnNew(on_new)).run(values.into_iter().map(|value| (value, ())))
    }

    /// Removes `value`, and returns whether it was there.
    #[inline]
    #[track_caller]
    pub fn remove<Q: Hash + Equivalent<T> + ?Sized>(&self, value: &Q) -> bool {
        self.map.remove(value).is_some()
    }

    /// As [`ConcurrentMap::evict`].
    #[track_caller]
    pub fn evict<R: Ord>(
        &self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&T) -> R,
    ) -> Option<T> {
        self.map.evict(seed, count, |value, ()| rank(value)).map(|(value, ())| value)
    }

    /// As [`ConcurrentMap::shrink_to_fit`].
    #[track_caller]
    pub fn shrink_to_fit(&self) {
        self.map.shrink_to_fit();
    }
}

struct OnNew<F>(F);

impl<T, F: FnMut(&T)> Landing<T, ()> for OnNew<F> {
    #[inline]
    fn merge(&mut self, (): &mut (), (): ()) -> Option<()> {
        None
    }

    #[inline]
    fn added(&mut self, value: &T) {
        self.0(value);
    }
}
