//! Reproducible keys. Entry `i` of every benchmark maps `Key::nth(i)` to `i`, so the answer to any
//! lookup is known without a map.

use std::hash::Hash;
use std::ops::Range;

/// A bijection whose outputs look random: the SplitMix64 generator, read at position `index`.
#[inline]
pub fn scramble(index: u64) -> u64 {
    let x = index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// A uniform choice below `bound`, fixed by `draw` and unrelated to the key with that number.
#[inline]
pub fn pick(draw: u64, bound: usize) -> u64 {
    ((u128::from(scramble(!draw)) * bound as u128) >> 64) as u64
}

/// A key type with an endless sequence of distinct values.
pub trait Key: Hash + Eq + Clone + 'static {
    /// The key of entry `index`.
    fn nth(index: u64) -> Self;
}

impl Key for u64 {
    #[inline]
    fn nth(index: u64) -> Self {
        scramble(index)
    }
}

impl Key for u128 {
    #[inline]
    fn nth(index: u64) -> Self {
        u128::from(scramble(index)) << 64 | u128::from(scramble(!index))
    }
}

impl Key for [u8; 16] {
    #[inline]
    fn nth(index: u64) -> Self {
        u128::nth(index).to_le_bytes()
    }
}

impl Key for String {
    /// About 24 bytes, of varying length, with a common prefix as real identifiers have.
    fn nth(index: u64) -> Self {
        format!("user:{}", scramble(index))
    }
}

/// The keys of the entries in `range`, in order.
pub fn sequence<K: Key>(range: Range<usize>) -> Vec<K> {
    range.map(|index| K::nth(index as u64)).collect()
}

/// Keys to look up, made before the clock starts, with the answer that they must give.
pub struct Lookups<K> {
    pub keys: Vec<K>,
    pub expected: Found,
}

impl<K: Key> Lookups<K> {
    /// One random key of the first `entries` for each of `draws`.
    pub fn hits(entries: usize, draws: Range<usize>) -> Self {
        let indices = draws.map(|draw| pick(draw as u64, entries));
        Self { keys: indices.clone().map(K::nth).collect(), expected: indices.map(Some).collect() }
    }

    /// One key that is not among the first `entries` for each of `draws`.
    pub fn misses(entries: usize, draws: Range<usize>) -> Self {
        Self { keys: sequence(entries + draws.start..entries + draws.end), expected: Found(0) }
    }

    /// Nanoseconds for each key when `look_up` is given them all. Panics on a wrong answer.
    pub fn time(&self, look_up: impl FnOnce(&[K]) -> Found) -> f64 {
        let (found, time) = super::timed(self.keys.len(), || look_up(&self.keys));
        assert_eq!(found, self.expected, "the lookups gave wrong values");
        time
    }
}

/// A checksum of the results of many lookups, cheap enough to keep inside a timed loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Found(u64);

impl FromIterator<Option<u64>> for Found {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Option<u64>>>(results: I) -> Self {
        // The 1 tells the value 0 from a miss.
        let add = |sum: u64, result: Option<u64>| sum.wrapping_add(result.map_or(0, |v| v + 1));
        Self(results.into_iter().fold(0, add))
    }
}
