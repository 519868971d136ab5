//! The figures of a `ByteMap`.

/// What a [`ByteMap`](crate::ByteMap) holds, and what has happened to it since it was built.
///
/// The shards are read one after the other, so the numbers are approximate while other threads
/// write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ByteMapStats {
    /// The entries, including expired ones that have not been removed yet.
    pub entries: usize,
    /// The bytes of their keys and values.
    pub payload_bytes: usize,
    /// All the bytes that the map holds, which is what its ceiling bounds.
    pub committed_bytes: usize,
    /// The highest `committed_bytes` so far.
    pub peak_bytes: usize,
    /// The lower of its limit and that of its budget, or `usize::MAX` if it has neither.
    pub limit_bytes: usize,
    /// The lookups of `get`, `get_into`, `get_shared`, `read` and `read_batch` that found an entry.
    pub hits: u64,
    /// The lookups that found no entry.
    pub misses: u64,
    /// The values that writes and loads have stored, under a new key or in place of another.
    pub inserted: u64,
    /// The live entries that a cache has dropped for room.
    pub evicted: u64,
    /// The bytes of their keys and values.
    pub evicted_bytes: u64,
    /// The entries that were removed because they had expired.
    pub expired: u64,
    /// The writes that returned an error.
    pub refused: u64,
}
