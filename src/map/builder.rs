//! The builder, which gathers the settings of a map or a set. The raw table validates them.

use std::fmt::{self, Debug};
use std::marker::PhantomData;

use crate::ceiling::Ceilings;
use crate::kind::{DefaultKind, TableKind};
use crate::raw::settings::Settings;
use crate::raw::{Blueprint, RawTable};
use crate::{Budget, DefaultHashBuilder, Displacement, Error, Map};

/// The settings of a new map, from [`Map::builder`], or of a set, from
/// [`Set::builder`](crate::Set::builder).
///
/// A setter only records its value, and `build` checks them all. Of several ceilings the tightest
/// holds. The parameter `SET` says whether `build` makes a set.
///
/// # Examples
///
/// ```
/// use dysect::{Budget, HashMap};
///
/// let shard = HashMap::<u64, u64>::builder()
///     .min_load(0.98)
///     .limit(512 << 20)
///     .budget(Budget::new(1 << 30))
///     .hasher(std::hash::RandomState::new());
///
/// // Each may take 512 MiB, and together they may take 1 GiB.
/// let shards = [shard.clone().build()?, shard.clone().build()?, shard.build()?];
/// # Ok::<(), dysect::Error>(())
/// ```
#[must_use = "a builder makes nothing until `build` is called"]
pub struct Builder<
    K,
    V,
    S = DefaultHashBuilder,
    Kind: TableKind = DefaultKind,
    const SET: bool = false,
> {
    settings: Settings,
    ceilings: Ceilings,
    hasher: S,
    builds: PhantomData<fn(Kind) -> (K, V)>,
}

impl<K, V, Kind: TableKind, const SET: bool> Builder<K, V, DefaultHashBuilder, Kind, SET> {
    pub(crate) fn new() -> Self {
        Self {
            settings: Settings::default(),
            ceilings: Ceilings::default(),
            hasher: DefaultHashBuilder::new(),
            builds: PhantomData,
        }
    }
}

impl<K, V, S, Kind: TableKind, const SET: bool> Builder<K, V, S, Kind, SET> {
    /// The share of slots that stay in use while the table grows; 0.95 by default.
    ///
    /// The table holds about `1 / min_load` times its payload, and inserts slow down as the value
    /// nears 1. At exactly 1, DySECT and cuckoo tables grow only when an insert fails; linear
    /// probing and Robin Hood reject it.
    pub fn min_load(mut self, min_load: f64) -> Self {
        self.settings.min_load = min_load;
        self
    }

    /// Room for this many entries from the start. `build` takes their memory.
    pub fn capacity(mut self, entries: usize) -> Self {
        self.settings.capacity = entries;
        self
    }

    /// A fixed reservation of address space, which is also a ceiling, as in [`Map::with_reserve`].
    /// The Heap tables reject it.
    pub fn reservation(mut self, bytes: usize) -> Self {
        self.ceilings.reservation = Some(bytes);
        self
    }

    /// Another name for [`reservation`](Self::reservation). Unlike [`Map::reserve`], it takes bytes
    /// of address space; [`capacity`](Self::capacity) takes entries.
    pub fn reserve(self, bytes: usize) -> Self {
        self.reservation(bytes)
    }

    /// A ceiling on [`Map::allocation_size`], for any table. It does not count what keys and
    /// values own.
    pub fn limit(mut self, bytes: usize) -> Self {
        self.ceilings.limit = Some(bytes);
        self
    }

    /// A ceiling shared with everything else that holds a clone of `budget`.
    pub fn budget(mut self, budget: Budget) -> Self {
        self.ceilings.budget = Some(budget);
        self
    }

    /// Whether the table gives memory back as entries leave; off by default, as in std.
    ///
    /// `remove`, [`evict`](Map::evict) and [`retain_step`](Map::retain_step) shrink it a step at a
    /// time, and `clear` and `drain` at once. `retain`, `extract_if` and an entry's `remove` have
    /// no hasher, so after those the table shrinks during later inserts and removals.
    pub fn auto_shrink(mut self, on: bool) -> Self {
        self.settings.auto_shrink = on;
        self
    }

    /// The hasher, in place of [`DefaultHashBuilder`].
    pub fn hasher<H>(self, hasher: H) -> Builder<K, V, H, Kind, SET> {
        Builder { settings: self.settings, ceilings: self.ceilings, hasher, builds: PhantomData }
    }

    /// The number of subtables, a power of two up to 4096.
    ///
    /// On the heap, more subtables make each migration smaller, and each costs an allocation.
    /// `VmDysect` needs [`reservation`](Self::reservation) for more than one, and gives each at
    /// least 4 MiB of address space with u64 entries on 4 KiB pages. The other Vm tables ignore the
    /// setting.
    pub fn subtables(mut self, count: usize) -> Self {
        self.settings.subtables = Some(count);
        self
    }

    /// How DySECT and cuckoo tables free a slot when all of a key's buckets are full; breadth first
    /// by default.
    pub fn displacement(mut self, strategy: Displacement) -> Self {
        self.settings.displacement = strategy;
        self
    }

    /// The most buckets that one displacement may examine; 1024 by default. A lower limit shortens
    /// the slowest insert and makes the table grow sooner.
    pub fn probe_limit(mut self, probes: usize) -> Self {
        self.settings.probe_limit = probes;
        self
    }

    /// A fixed seed in place of a random one, to make a run and the order of iteration repeatable.
    /// Unlike in std, a fixed hasher alone does not do that.
    ///
    /// Whoever knows the seed can choose keys that collide, and a map filled in the iteration order
    /// of another with the same seed is slower to fill, so keep it for tests and experiments.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = Some(seed);
        self
    }

    /// For this repository's tests: gives even a small table a waiting list, and lets it use only so
    /// many of the processor's back ends, from the least up.
    #[cfg(feature = "internal-checks")]
    #[doc(hidden)]
    pub fn trial(mut self, back_ends: u8) -> Self {
        self.settings.trial = Some(back_ends);
        self
    }

    /// Whether a large Vm table asks for huge pages over the ranges that it has filled; on by
    /// default. They make access faster, and forming one can pause an insert.
    pub fn huge_pages(mut self, on: bool) -> Self {
        self.settings.huge_pages = on;
        self
    }

    /// The table with these settings, beside the hasher.
    pub(crate) fn into_parts<B: Blueprint>(self) -> Result<(RawTable<K, V, B>, S), Error> {
        Ok((RawTable::with_settings(self.settings, self.ceilings)?, self.hasher))
    }

    pub(crate) fn into_map(self) -> Result<Map<K, V, S, Kind>, Error> {
        self.into_parts().map(|(raw, hasher)| Map { raw, hasher })
    }
}

impl<K, V, S, Kind: TableKind> Builder<K, V, S, Kind, false> {
    /// Makes the empty map, in O(capacity).
    ///
    /// # Errors
    ///
    /// If a setting is invalid for this table, or the reservation or the capacity is refused. The
    /// error names which.
    pub fn build(self) -> Result<Map<K, V, S, Kind>, Error> {
        self.into_map()
    }
}

impl<K, V, S: Clone, Kind: TableKind, const SET: bool> Clone for Builder<K, V, S, Kind, SET> {
    fn clone(&self) -> Self {
        Self {
            settings: self.settings.clone(),
            ceilings: self.ceilings.clone(),
            hasher: self.hasher.clone(),
            builds: PhantomData,
        }
    }
}

impl<K, V, S, Kind: TableKind, const SET: bool> Debug for Builder<K, V, S, Kind, SET> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("settings", &self.settings)
            .field("ceilings", &self.ceilings)
            .finish_non_exhaustive()
    }
}
