//! Compares the integer keys or the tags of a bucket with one value, all at once.
//!
//! Each back end offers the same two functions, and hands the shapes that it has no instructions
//! for to the portable one.

mod portable;

#[cfg(scan = "neon")]
mod neon;
#[cfg(scan = "sse2")]
mod sse2;

#[cfg(scan = "neon")]
pub use neon::{equal, prefetch};
#[cfg(scan = "portable")]
pub use portable::{equal, prefetch};
#[cfg(scan = "sse2")]
pub use sse2::{equal, prefetch};

pub use portable::read;

/// The shape of what is scanned. It is a constant wherever a scan is inlined.
#[derive(Clone, Copy, Debug)]
pub struct Lanes {
    /// The size of each integer: 1, 2, 4, 8 or 16.
    pub bytes: usize,
    /// How many there are: 4 or 8.
    pub count: usize,
}

/// A set of slots, one bit each, that yields them from the lowest up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mask(pub u32);

impl Mask {
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn first(mut self) -> Option<usize> {
        self.next()
    }

    /// The size of a set of one bucket's slots. Baseline x86-64 has no instruction for it.
    #[inline(always)]
    pub fn size(self) -> usize {
        const SIZES_OF_NIBBLES: u64 = 0x4332_3221_3221_2110;
        let size = |nibble: u32| (SIZES_OF_NIBBLES >> (4 * (nibble & 15))) as usize & 15;
        size(self.0) + size(self.0 >> 4)
    }
}

impl Iterator for Mask {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let slot = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(slot as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::Random;

    #[test]
    fn every_back_end_agrees_with_a_comparison_of_bytes() {
        let mut random = Random::new(1);
        for (bytes, count) in [1, 2, 4, 8, 16].into_iter().flat_map(|b| [(b, 4), (b, 8)]) {
            for _ in 0..2000 {
                let wanted: Vec<u8> =
                    (0..bytes).map(|_| [0, 1, 128, 255][random.below(4)]).collect();
                // Lanes that differ from the wanted value in one bit catch a half-done comparison.
                let mut data = wanted.repeat(count);
                for _ in 0..random.below(2 * count) {
                    data[random.below(bytes * count)] ^= 1 << random.below(8);
                }
                let expected = (data.chunks(bytes).enumerate())
                    .fold(0, |bits, (slot, lane)| bits | u32::from(lane == wanted) << slot);
                let lanes = Lanes { bytes, count };
                // SAFETY: `wanted` holds one integer of `bytes` bytes, and `data` holds `count`.
                unsafe {
                    let needle = portable::read(wanted.as_ptr(), bytes);
                    assert_eq!(portable::equal(data.as_ptr(), lanes, needle), Mask(expected));
                    assert_eq!(equal(data.as_ptr(), lanes, needle), Mask(expected), "{lanes:?}");
                }
            }
        }
    }

    #[test]
    fn a_mask_knows_its_size() {
        for bits in 0..256_u32 {
            assert_eq!(Mask(bits).size(), bits.count_ones() as usize);
        }
    }
}
