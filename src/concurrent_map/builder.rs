//! The settings of a concurrent map or set.

use std::fmt::{self, Debug};
use std::marker::PhantomData;

use super::map::Table;
use crate::ceiling::Ceilings;
use crate::error::bad_setting;
use crate::hash::seed::fresh_seed;
use crate::primitives::atomic::AtomicU64;
use crate::raw::settings::Settings;
use crate::sync::{Shards, check_count};
use crate::{Budget, ConcurrentMap, ConcurrentSet, DefaultHashBuilder, Error};

/// More make threads wait less, and make a small map larger.
const USUAL_SHARDS: usize = 16;

/// A shard doubles up to 64 KiB, so under a low ceiling fewer of them fill it better.
const BYTES_FOR_A_SHARD: usize = 512 << 10;

/// The settings of a map to be, from [`ConcurrentMap::builder`], or of a set, from
/// [`ConcurrentSet::builder`].
///
/// A setter only records its value, and `build` checks them all. With both a limit and a budget,
/// the tighter holds. The last parameter says whether `build` makes a set.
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

/// The settings of a set to be, from [`ConcurrentSet::builder`].
pub type ConcurrentSetBuilder<T, S = DefaultHashBuilder> = ConcurrentMapBuilder<T, (), S, true>;

#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub limit: Option<usize>,
    pub budget: Option<Budget>,
    pub shards: Option<usize>,
    pub settings: Settings,
}

impl Options {
    pub fn build<K, V, S>(self, hasher: S) -> Result<ConcurrentMap<K, V, S>, Error> {
        check_count(self.shards)?;
        let budget = Budget::of_one_map(self.limit.unwrap_or(usize::MAX), self.budget);
        let usual = (budget.ceiling() / BYTES_FOR_A_SHARD).clamp(1, USUAL_SHARDS);
        let count = self.shards.unwrap_or(usual);
        let fixed_bytes = count * Shards::<Table<K, V>>::SHARD_BYTES;
        if count > 1 && fixed_bytes > budget.ceiling() / 2 {
            let rule = "their locks and headers would take over half of the ceiling; give fewer";
            return Err(bad_setting("shards", count, rule));
        }
        let settings = Settings { shards: count as u16, ..self.settings };
        Ok(ConcurrentMap {
            fixed: budget.try_charge(fixed_bytes)?,
            shards: Shards::new(count, || empty_shard(&settings, &budget))?,
            hasher,
            seed: fresh_seed(),
            budget,
            settings,
            refused: AtomicU64::new(0),
            evictions: AtomicU64::new(0),
        })
    }
}

pub(super) fn empty_shard<K, V>(
    settings: &Settings,
    budget: &Budget,
) -> Result<Table<K, V>, Error> {
    Table::with_settings(settings.clone(), Ceilings::of_shard(budget))
}

impl<K, V, const SET: bool> ConcurrentMapBuilder<K, V, DefaultHashBuilder, SET> {
    pub(super) fn new() -> Self {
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
    /// By default there are 16, and fewer under a ceiling below 8 MiB. For many busy threads, give
    /// about four for each.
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

    /// Whether the shards give memory back as entries leave; off by default. Without it they do so
    /// only for each other, and in `shrink_to_fit` and `clear`.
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
        self.options.build(self.hasher)
    }
}

impl<T, S> ConcurrentMapBuilder<T, (), S, true> {
    /// Makes the empty set, in O(shards).
    ///
    /// # Errors
    ///
    /// In the same cases as for a map.
    pub fn build(self) -> Result<ConcurrentSet<T, S>, Error> {
        self.options.build(self.hasher).map(|map| ConcurrentSet { map })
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
