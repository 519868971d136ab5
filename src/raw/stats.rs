//! A map's figures at one moment.

/// What a map holds, from [`Map::stats`](crate::Map::stats).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// The entries in the map, overflowed ones included.
    pub entries: usize,
    /// The slots in the table, free and occupied.
    pub slots: usize,
    /// The share of the slots that is occupied, or 0 where there are none.
    pub load: f64,
    /// The bytes that the table holds now. This is what a ceiling counts.
    pub committed_bytes: usize,
    /// The most that `committed_bytes` has been, also in the middle of a resize.
    pub peak_bytes: usize,
    /// The address space set aside for the table. It costs no memory until it is committed.
    pub reserved_bytes: usize,
    /// The entries that found no slot. More than a few mean that many keys share a hash.
    pub overflowed: usize,
}
