//! `ConcurrentSet`: a concurrent map whose values are `()`.

use std::hash::{BuildHasher, Hash};

use super::batch::{Batch, Landing};
use super::error::ExtendError;
use crate::error::or_raise;
use crate::{
    ConcurrentMap, ConcurrentSetBuilder, ConcurrentSetStats, DefaultHashBuilder, Equivalent, Error,
    InsertError,
};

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
        Self::default()
    }

    /// Starts a set with settings of its own, which are those of a map.
    pub fn builder() -> ConcurrentSetBuilder<T> {
        ConcurrentSetBuilder::new()
    }
}

impl<T, S> ConcurrentSet<T, S> {
    /// Makes an empty set with no ceiling, which hashes with `hasher`.
    #[must_use]
    pub fn with_hasher(hasher: S) -> Self {
        Self { map: ConcurrentMap::with_hasher(hasher) }
    }

    /// The number of values, in O(shards). Under writes it is no single instant.
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// The bytes of all shards, in O(1). This is the figure that a ceiling bounds.
    pub fn allocation_size(&self) -> usize {
        self.map.allocation_size()
    }

    /// The set's figures, in O(shards).
    pub fn stats(&self) -> ConcurrentSetStats {
        self.map.stats()
    }

    /// As [`ConcurrentMap::for_each`].
    pub fn for_each(&self, mut visit: impl FnMut(&T)) {
        self.map.for_each(|value, ()| visit(value));
    }

    /// As [`ConcurrentMap::retain`].
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.map.retain(|value, ()| keep(value));
    }

    /// As [`ConcurrentMap::clear`].
    pub fn clear(&self) {
        self.map.clear();
    }

    /// As [`ConcurrentMap::checked_clone`].
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory.
    pub fn checked_clone(&self) -> Result<Self, Error>
    where
        T: Clone,
        S: Clone,
    {
        self.map.checked_clone().map(|map| Self { map })
    }
}

impl<T: Eq + Hash, S: BuildHasher> ConcurrentSet<T, S> {
    /// Whether the set has `value`.
    #[inline]
    pub fn contains<Q: Hash + Equivalent<T> + ?Sized>(&self, value: &Q) -> bool {
        self.map.contains_key(value)
    }

    /// Adds `value`, and says whether it was new. Of several threads that race, one hears that it
    /// was.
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
    pub fn checked_insert(&self, value: T) -> Result<bool, InsertError<T, ()>> {
        self.map.checked_insert(value, ()).map(|old| old.is_none())
    }

    /// Adds many values, as [`ConcurrentMap::extend_with`] does, and shows `on_new` each that was
    /// new. That runs under a lock, and in no particular order.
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
    /// If a ceiling or the system refuses the memory. The error holds every value that was drawn
    /// and not taken.
    pub fn checked_insert_batch(
        &self,
        values: impl IntoIterator<Item = T>,
        on_new: impl FnMut(&T),
    ) -> Result<(), ExtendError<T, ()>> {
        Batch::new(&self.map, OnNew(on_new)).run(values.into_iter().map(|value| (value, ())))
    }

    /// Removes `value`, and says whether it was there.
    #[inline]
    pub fn remove<Q: Hash + Equivalent<T> + ?Sized>(&self, value: &Q) -> bool {
        self.map.remove(value).is_some()
    }

    /// As [`ConcurrentMap::evict`].
    pub fn evict<R: Ord>(
        &self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&T) -> R,
    ) -> Option<T> {
        self.map.evict(seed, count, |value, ()| rank(value)).map(|(value, ())| value)
    }

    /// As [`ConcurrentMap::shrink_to_fit`].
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
