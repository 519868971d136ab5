//! The figures of a `Cache` or an `ObjectCache`.

/// What a [`Cache`](crate::Cache) or an [`ObjectCache`](crate::ObjectCache) holds, and what has happened to it since it was built.
///
/// Its parts are read one after the other, so the numbers are approximate while other threads
/// write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheStats {
    /// The entries, including expired ones that have not been removed yet.
    pub entries: usize,
    /// The bytes of their encoded keys and values, or in an `ObjectCache` their weights.
    pub payload_bytes: usize,
    /// All the bytes that the cache holds, which is what its limit bounds.
    pub committed_bytes: usize,
    /// The highest `committed_bytes` so far.
    pub peak_bytes: usize,
    /// The lower of its limit and that of its budget, or `usize::MAX` if it has neither.
    pub limit_bytes: usize,
    /// The calls of `get` and of the loaders that found a value, even one that was due for a refresh.
    pub hits: u64,
    /// The calls that found no value, whether they then loaded it or waited for another caller's
    /// load.
    pub misses: u64,
    /// The values that it has stored.
    pub inserted: u64,
    /// The live entries that it has dropped for room.
    pub evicted: u64,
    /// The bytes of their keys and values.
    pub evicted_bytes: u64,
    /// The entries that were removed at the end of their time to live or to idle.
    pub expired: u64,
    /// The values that it had no room for.
    pub refused: u64,
    /// The loaders that it has started.
    pub loads: u64,
    /// The loaders that returned an error, also in a refresh.
    pub failed_loads: u64,
    /// How often an entry did not decode, as after a change of its type. Such an entry is removed.
    pub undecodable: u64,
    /// How often a key or a value had no encoding, or did not come back equal from it. Nothing is
    /// stored then.
    pub unencodable: u64,
}
