//! The settings of a concurrent map or set.

use std::fmt::{self, Debug};
use std::marker::PhantomData;

use super::map::ConcurrentMap;
use super::options::Options;
use super::set::ConcurrentSet;
use crate::{Budget, DefaultHashBuilder, Error};

/// The settings of a new map, from [`ConcurrentMap::builder`], or of a set, from
/// [`ConcurrentSet::builder`].
///
/// A setter only records its value, and `build` checks them all. With both a limit and a budget,
/// the tighter holds. The parameter `SET` says whether `build` makes a set.
///
/// # Examples
///
/// ```
/// let map = dysect::ConcurrentMap::<u64, u64>::builder().limit(1 << 30).shards(64).build()?;
/// assert_eq!(map.stats().shards, 64);
/// # Ok::<(), dysect::Error>(())
/// ```
#[must_use = "a builder makes nothing until `build` is called"]
pub struct ConcurrentMapBuilder<K, V, S = DefaultHashBuilder, const SET: bool = false> {
    options: Options,
    hasher: S,
    builds: PhantomData<fn() -> (K, V)>,
}

/// The settings of a new set, from [`ConcurrentSet::builder`].
pub type ConcurrentSetBuilder<T, S = DefaultHashBuilder> = ConcurrentMapBuilder<T, (), S, true>;

impl<K, V> ConcurrentMap<K, V> {
    /// Returns a builder for a map. [`ConcurrentMapBuilder`] lists them.
    pub fn builder() -> ConcurrentMapBuilder<K, V> {
        ConcurrentMapBuilder::new()
    }
}

impl<T> ConcurrentSet<T> {
    /// Returns a builder for a set, which has the same settings as a map.
    pub fn builder() -> ConcurrentSetBuilder<T> {
        ConcurrentSetBuilder::new()
    }
}

impl<K, V, const SET: bool> ConcurrentMapBuilder<K, V, DefaultHashBuilder, SET> {
    fn new() -> Self {
        Self { options: Options::default(), hasher: DefaultHashBuilder::new(), builds: PhantomData }
    }
}

impl<K, V, S, const SET: bool> ConcurrentMapBuilder<K, V, S, SET> {
    /// One ceiling on [`ConcurrentMap::allocation_size`], for all shards together. It does not
    /// count what keys and values own.
    pub fn limit(mut self, bytes: usize) -> Self {
        self.options.limit = Some(bytes);
        self
    }

    /// A ceiling shared with everything else that holds a clone of `budget`.
    pub fn budget(mut self, budget: Budget) -> Self {
        self.options.budget = Some(budget);
        self
    }

    /// The number of shards, each with a lock of its own: from 1 to 1024.
    ///
    /// By default there are 16, and fewer if the ceiling would give each less than 128 pages
    /// (usually 512 KiB) or 256 entries. For many busy threads, give about four for each.
    pub fn shards(mut self, count: usize) -> Self {
        self.options.shards = Some(count);
        self
    }

    /// The hasher, in place of [`DefaultHashBuilder`]. Its output is mixed with the map's own seed,
    /// so even the identity fills the shards evenly.
    pub fn hasher<H>(self, hasher: H) -> ConcurrentMapBuilder<K, V, H, SET> {
        ConcurrentMapBuilder { options: self.options, hasher, builds: PhantomData }
    }

    /// The share of slots that stay in use while a shard grows; 0.95 by default.
    pub fn min_load(mut self, min_load: f64) -> Self {
        self.options.settings.min_load = min_load;
        self
    }

    /// Whether the shards give memory back as entries leave; off by default. Without it a shard
    /// shrinks only when another one needs the room, and in `shrink_to_fit` and `clear`.
    pub fn auto_shrink(mut self, on: bool) -> Self {
        self.options.settings.auto_shrink = on;
        self
    }

    /// Whether a large map asks for huge pages; on by default. They make access faster, and forming
    /// one keeps a shard locked for about a millisecond.
    pub fn huge_pages(mut self, on: bool) -> Self {
        self.options.settings.huge_pages = on;
        self
    }
}

impl<K, V, S> ConcurrentMapBuilder<K, V, S, false> {
    /// Makes the empty map, in O(shards).
    ///
    /// # Errors
    ///
    /// If a setting is invalid, or the ceiling has no room for the shards. The error names which.
    pub fn build(self) -> Result<ConcurrentMap<K, V, S>, Error> {
        ConcurrentMap::with_options(self.options, self.hasher)
    }
}

impl<T, S> ConcurrentMapBuilder<T, (), S, true> {
    /// Makes the empty set, in O(shards).
    ///
    /// # Errors
    ///
    /// In the same cases as for a map.
    pub fn build(self) -> Result<ConcurrentSet<T, S>, Error> {
        ConcurrentMap::with_options(self.options, self.hasher).map(|map| ConcurrentSet { map })
    }
}

impl<K, V, S: Clone, const SET: bool> Clone for ConcurrentMapBuilder<K, V, S, SET> {
    fn clone(&self) -> Self {
        Self { options: self.options.clone(), hasher: self.hasher.clone(), builds: PhantomData }
    }
}

impl<K, V, S, const SET: bool> Debug for ConcurrentMapBuilder<K, V, S, SET> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ConcurrentMapBuilder").field(&self.options).finish()
    }
}
