//! The figures of a concurrent map or set.

/// What a [`ConcurrentMap`](crate::ConcurrentMap) holds.
///
/// The shards are read one after the other, so the figures are approximate while other threads
/// write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConcurrentMapStats {
    /// The entries in all shards.
    pub entries: usize,
    /// The slots in all shards, free and occupied.
    pub slots: usize,
    /// The bytes that the map holds now, which is what its ceiling bounds.
    pub committed_bytes: usize,
    /// The most bytes that the map has held at any time.
    pub peak_bytes: usize,
    /// The entries that found no slot. More than a few mean that many keys share a hash.
    pub overflowed: usize,
    /// The number of shards.
    pub shards: usize,
    /// The entries in the shard that has most.
    pub fullest_shard: usize,
    /// The calls that were refused memory.
    pub refused: u64,
}

/// The figures of a [`ConcurrentSet`](crate::ConcurrentSet), which are those of a map.
pub type ConcurrentSetStats = ConcurrentMapStats;
