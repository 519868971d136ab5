//! What a builder can set beside the ceilings, and the ranges that hold for every table.

use crate::error::{Cause, Error, bad_setting};

/// How DySECT and bucket cuckoo free a slot when all of a key's buckets are full.
///
/// Whichever is chosen, a search that fails loses no entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Displacement {
    /// Finds the shortest chain of moves, then makes them. It uses every key of each bucket that
    /// it reads, so it touches the least memory.
    #[default]
    BreadthFirst,
    /// Moves random entries as it goes, and moves them back if it reaches no free slot.
    OptimisticWalk,
    /// Plans a chain of random moves, and makes them only if it reaches a free slot.
    PessimisticWalk,
}

/// The paper's limit on the buckets that one search expands.
pub(crate) const DEFAULT_PROBE_LIMIT: usize = 1024;
const MAX_PROBE_LIMIT: usize = u16::MAX as usize;
const MAX_SUBTABLES: usize = 4096;
const LOWEST_MIN_LOAD: f64 = 0.01;

#[derive(Clone, Debug)]
pub struct Settings {
    pub(crate) min_load: f64,
    pub(crate) capacity: usize,
    pub(crate) auto_shrink: bool,
    pub(crate) subtables: Option<usize>,
    pub(crate) displacement: Displacement,
    pub(crate) probe_limit: usize,
    pub(crate) seed: Option<u64>,
    pub(crate) huge_pages: bool,
    /// Whether new entries may wait in a list.
    pub(crate) may_wait: bool,
    /// How many tables like this one make up the collection.
    pub(crate) shards: u16,
    /// For tests: the table has a waiting list at any size, and may use so many of the back ends.
    #[cfg(feature = "internal-checks")]
    pub(crate) trial: Option<u8>,
}

pub(crate) static DEFAULT: Settings = Settings {
    min_load: 0.95,
    capacity: 0,
    auto_shrink: false,
    subtables: None,
    displacement: Displacement::BreadthFirst,
    probe_limit: DEFAULT_PROBE_LIMIT,
    seed: None,
    huge_pages: true,
    may_wait: true,
    shards: 1,
    #[cfg(feature = "internal-checks")]
    trial: None,
};

impl Default for Settings {
    fn default() -> Self {
        DEFAULT.clone()
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), Error> {
        if !(LOWEST_MIN_LOAD..=1.0).contains(&self.min_load) {
            return Err(self.bad_min_load("give a share from 0.01 to 1, such as 0.95"));
        }
        let unusable = |count: &usize| !count.is_power_of_two() || *count > MAX_SUBTABLES;
        if let Some(count) = self.subtables.filter(unusable) {
            return Err(bad_setting("subtables", count, "give a power of two from 1 to 4096"));
        }
        if !(1..=MAX_PROBE_LIMIT).contains(&self.probe_limit) {
            return Err(bad_setting("probe_limit", self.probe_limit, "give 1 to 65535"));
        }
        Ok(())
    }

    /// What a test has asked for.
    #[inline]
    pub(crate) fn trial(&self) -> Option<u8> {
        #[cfg(feature = "internal-checks")]
        return self.trial;
        #[cfg(not(feature = "internal-checks"))]
        None
    }

    /// The load halfway between `min_load` and full, which no table is asked to pass.
    pub(crate) fn max_load(&self) -> f64 {
        self.min_load.midpoint(1.0)
    }

    pub(crate) fn bad_min_load(&self, rule: &'static str) -> Error {
        Error::new(Cause::MinLoad { load: self.min_load.into(), rule })
    }
}
