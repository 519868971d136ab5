//! The builder of a table, which is that of a map without the hasher.

use std::fmt::{self, Debug};

use crate::{Budget, Builder, Displacement, Error, HashTable};

/// The settings of a new table, from [`HashTable::builder`]. Each means what it does for a map: see
/// [`Builder`].
///
/// # Examples
///
/// ```
/// let ids = dysect::HashTable::<u32>::builder().limit(64 << 20).auto_shrink(true).build()?;
/// assert!(ids.is_empty());
/// # Ok::<(), dysect::Error>(())
/// ```
#[must_use = "a builder makes nothing until `build` is called"]
pub struct HashTableBuilder<T>(Builder<(), T>);

impl<T> HashTableBuilder<T> {
    pub(super) fn new() -> Self {
        Self(Builder::new())
    }

    /// The share of slots that stay in use while the table grows; 0.95 by default.
    pub fn min_load(self, min_load: f64) -> Self {
        Self(self.0.min_load(min_load))
    }

    /// Room for this many values from the start. `build` takes their memory.
    pub fn capacity(self, values: usize) -> Self {
        Self(self.0.capacity(values))
    }

    /// A fixed reservation of address space, which is also a ceiling. It needs 64-bit Unix.
    pub fn reservation(self, bytes: usize) -> Self {
        Self(self.0.reservation(bytes))
    }

    /// A ceiling on [`HashTable::allocation_size`]. It does not count what values own.
    pub fn limit(self, bytes: usize) -> Self {
        Self(self.0.limit(bytes))
    }

    /// A ceiling shared with everything else that holds a clone of `budget`.
    pub fn budget(self, budget: Budget) -> Self {
        Self(self.0.budget(budget))
    }

    /// Whether the table gives memory back as values leave; off by default.
    ///
    /// `clear` and `drain` shrink it at once, and [`evict`](HashTable::evict) a step at a time.
    /// Other removals have no hasher, so after those the table shrinks during a later `evict`,
    /// `entry` or insert.
    pub fn auto_shrink(self, on: bool) -> Self {
        Self(self.0.auto_shrink(on))
    }

    /// The number of subtables, a power of two up to 4096.
    pub fn subtables(self, count: usize) -> Self {
        Self(self.0.subtables(count))
    }

    /// How the table frees a slot when all of a value's buckets are full.
    pub fn displacement(self, strategy: Displacement) -> Self {
        Self(self.0.displacement(strategy))
    }

    /// The most buckets that one displacement may examine; 1024 by default.
    pub fn probe_limit(self, probes: usize) -> Self {
        Self(self.0.probe_limit(probes))
    }

    /// A fixed seed in place of a random one, for tests and experiments.
    pub fn seed(self, seed: u64) -> Self {
        Self(self.0.seed(seed))
    }

    /// As for a map.
    #[cfg(feature = "internal-checks")]
    #[doc(hidden)]
    pub fn trial(self, back_ends: u8) -> Self {
        Self(self.0.trial(back_ends))
    }

    /// Whether a large table asks for huge pages; on by default.
    pub fn huge_pages(self, on: bool) -> Self {
        Self(self.0.huge_pages(on))
    }

    /// Makes the empty table, in O(capacity).
    ///
    /// # Errors
    ///
    /// If a setting is invalid, or the reservation or the capacity is refused. The error names
    /// which.
    pub fn build(self) -> Result<HashTable<T>, Error> {
        self.0.into_parts().map(|(raw, _)| HashTable { raw })
    }
}

impl<T> Clone for HashTableBuilder<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Debug for HashTableBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("HashTableBuilder").field(&self.0).finish()
    }
}
