//! Arithmetic on 64-bit words that the hashers and the tables share: mixing, scaling and drawing.

/// 2^64 divided by the golden ratio: its multiples are spread as evenly as any can be.
pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Multiplies to 128 bits and folds the halves together, so that every input bit reaches every
/// output bit.
#[inline]
pub(crate) const fn fold(a: u64, b: u64) -> u64 {
    let product = a as u128 * b as u128;
    product as u64 ^ (product >> 64) as u64
}

/// One round of mixing. A hash needs two: after one, the bits of consecutive keys still move in
/// step, and a cuckoo table does nearly twice the work.
#[inline]
pub(crate) const fn mix(word: u64) -> u64 {
    fold(word, GOLDEN)
}

/// A hash that may be as weak as the identity, made into one that depends on all of it and on
/// `seed`.
#[inline]
pub(crate) const fn reseed(hash: u64, seed: u64) -> u64 {
    mix(mix(hash ^ seed))
}

/// Maps `hash` onto `0..range` by its high bits, keeping the order: the paper's scale factor.
#[inline]
pub(crate) const fn scale(hash: u64, range: usize) -> usize {
    ((hash as u128 * range as u128) >> 64) as usize
}

/// Bits that depend on the whole hash, so that keys which share a bucket still differ in them.
#[inline]
pub(crate) const fn spare_bits(hash: u64) -> u64 {
    hash.wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// A small generator for secrets, samples, random walks and the start of an iteration.
#[derive(Clone, Debug)]
pub(crate) struct Random(u64);

impl Random {
    pub(crate) const fn new(seed: u64) -> Self {
        Self(seed)
    }

    #[inline]
    pub(crate) const fn word(&mut self) -> u64 {
        mix(self.quick_word())
    }

    /// A word from one multiply, for a caller that mixes it further.
    #[inline]
    pub(crate) const fn quick_word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        fold(self.0, self.0 ^ 0xd6e8_feb8_6659_fd93)
    }

    #[inline]
    pub(crate) const fn below(&mut self, range: usize) -> usize {
        scale(self.word(), range)
    }
}
