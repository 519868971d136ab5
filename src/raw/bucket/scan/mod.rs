//! Compares the labels of a bucket with one value, all at once. A slot's label is its integer key,
//! or else its tag.
//!
//! Each back end offers the same two functions, and hands the shapes that it has no instructions
//! for to the portable one.

mod portable;

#[cfg(avx2)]
mod avx2;
#[cfg(scan = "neon")]
mod neon;
#[cfg(scan = "sse2")]
mod sse2;

#[cfg(scan = "neon")]
use neon as native;
#[cfg(scan = "portable")]
use portable as native;
#[cfg(scan = "sse2")]
use sse2 as native;

pub use native::{equal, prefetch};
pub use portable::read;
use std::hint::select_unpredictable;

/// The shape of what is scanned. It is a constant wherever a scan is inlined.
#[derive(Clone, Copy, Debug)]
pub struct Labels {
    /// The size of each integer: 1, 2, 4, 8 or 16.
    pub bytes: usize,
    /// How many there are: 4 or 8.
    pub count: usize,
}

impl Labels {
    /// Whether a scan of three buckets of such keys is far shorter with AVX2.
    #[inline(always)]
    pub fn gain_from_avx2(self) -> bool {
        cfg!(avx2) && matches!((self.bytes, self.count), (4 | 8 | 16, 8))
    }
}

/// Which instructions may be used beyond those that the target always has. A value can be had only on
/// a processor that has them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Vectors(Level);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Baseline,
    #[cfg(avx2)]
    Avx2,
    #[cfg(avx512)]
    Avx512,
}

impl Vectors {
    pub const BASELINE: Self = Self(Level::Baseline);

    /// All that the processor has and the build allows, from the least up.
    pub fn supported() -> impl Iterator<Item = Self> {
        #[cfg(avx2)]
        use std::arch::is_x86_feature_detected as has;
        let levels = [
            (Level::Baseline, true),
            #[cfg(avx2)]
            (Level::Avx2, has!("avx2")),
            #[cfg(avx512)]
            (Level::Avx512, has!("avx512bw") && has!("avx512dq") && has!("avx512vl")),
        ];
        levels.into_iter().filter(|&(_, is_there)| is_there).map(|(level, _)| Self(level))
    }

    #[inline(always)]
    pub fn has_avx2(self) -> bool {
        self != Self::BASELINE
    }

    #[cfg(avx512)]
    #[inline(always)]
    pub fn has_avx512(self) -> bool {
        self.0 == Level::Avx512
    }
}

/// How a lookup reads its buckets.
#[derive(Clone, Copy)]
pub struct Reading {
    pub vectors: Vectors,
    /// Whether it starts to load the values of the slots that it looks at, so that a hit waits for
    /// memory once instead of twice.
    pub eager: bool,
}

impl Reading {
    pub const PLAIN: Self = Self { vectors: Vectors::BASELINE, eager: false };
}

/// A slot in one of three buckets.
#[derive(Clone, Copy)]
pub struct Found {
    pub slot: usize,
    /// Its bucket is the third if this has the bit 8, and otherwise the second if it has the bit 4.
    bucket: usize,
}

impl Found {
    /// The first of a mask that has eight bits for each bucket.
    #[inline(always)]
    pub fn first_of(mask: Mask) -> Option<Self> {
        let bit = mask.first()?;
        Some(Self { slot: bit % 8, bucket: bit / 2 })
    }

    /// Of three things, the one that stands for its bucket.
    #[inline(always)]
    pub fn pick<T>(self, [a, b, c]: [T; 3]) -> T {
        select_unpredictable(
            self.bucket & 8 != 0,
            c,
            select_unpredictable(self.bucket & 4 != 0, b, a),
        )
    }
}

/// The same address, of which the compiler knows nothing. Otherwise it picks among the indices of three
/// buckets and works out the address again, which keeps three more registers alive during a scan.
#[inline(always)]
#[cfg_attr(not(avx2), expect(unused_mut))]
pub fn opaque(mut at: *mut u8) -> *mut u8 {
    // SAFETY: it has no instruction, and gives back what it is given.
    #[cfg(avx2)]
    unsafe {
        std::arch::asm!("/* {0} */", inout(reg) at, options(pure, readonly, nostack, preserves_flags));
    }
    at
}

/// As [`equal`], out of line, for labels whose shape is not a constant.
///
/// # Safety
///
/// `at` points to `labels.bytes * labels.count` initialised bytes.
#[inline(never)]
pub unsafe fn equal_in_any(at: *const u8, labels: Labels, needle: u128) -> Mask {
    // SAFETY: passed on from the caller.
    unsafe { equal(at, labels, needle) }
}

/// A label that equals `needle`, among three buckets.
///
/// # Safety
///
/// Each pointer leads to `labels.bytes * labels.count` initialised bytes.
#[inline(always)]
pub unsafe fn find_in_three(
    at: [*const u8; 3],
    labels: Labels,
    needle: u128,
    #[cfg_attr(not(avx2), expect(unused_variables))] vectors: Vectors,
) -> Option<Found> {
    #[cfg(avx2)]
    if labels.gain_from_avx2() && vectors.has_avx2() {
        // SAFETY: the processor has AVX2, and the caller vouches for the bytes.
        return unsafe { avx2::find_in_three(at, labels.bytes, needle) };
    }
    #[cfg(scan = "neon")]
    // SAFETY: passed on from the caller.
    if let Some(mask) = unsafe { neon::equal_in_three(at, labels, needle) } {
        return Found::first_of(mask);
    }
    // SAFETY: passed on from the caller.
    Found::first_of(unsafe { one_by_one(at, labels, [needle; 3]) })
}

/// # Safety
///
/// As for [`find_in_three`].
#[inline(always)]
unsafe fn one_by_one([a, b, c]: [*const u8; 3], labels: Labels, needles: [u128; 3]) -> Mask {
    // SAFETY: passed on from the caller.
    unsafe {
        let (first, second) = (equal(a, labels, needles[0]), equal(b, labels, needles[1]));
        Mask::of_three([first, second, equal(c, labels, needles[2])])
    }
}

/// The tag that a key has in its first bucket and that in its second, each twice.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Needles([u8; 4]);

impl Needles {
    #[inline(always)]
    pub const fn new(first: u8, step: u8) -> Self {
        Self([first, first, first + step, first + step])
    }

    #[inline(always)]
    pub fn first(self) -> u8 {
        self.0[0]
    }
}

/// The tags that equal `needles` in two buckets, and those that are another `step` higher in a third,
/// with eight bits for each.
///
/// # Safety
///
/// Each pointer leads to `count` initialised bytes.
#[inline(always)]
pub unsafe fn tags_in_three(at: [*const u8; 3], count: usize, needles: Needles, step: u8) -> Mask {
    #[cfg(not(scan = "portable"))]
    if count == 8 {
        // SAFETY: passed on from the caller.
        return unsafe { native::tags_in_three(at, needles, step) };
    }
    let needles = [0, 1, 2].map(|steps| (needles.first() + steps * step).into());
    // SAFETY: passed on from the caller.
    unsafe { one_by_one(at, Labels { bytes: 1, count }, needles) }
}

/// A set of slots, one bit each, that yields them from the lowest up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mask(pub u32);

impl Mask {
    /// One mask for three buckets, with eight bits for each.
    #[inline(always)]
    pub fn of_three([a, b, c]: [Self; 3]) -> Self {
        Self(a.0 | b.0 << 8 | c.0 << 16)
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn first(mut self) -> Option<usize> {
        self.next()
    }

    /// The bucket and the slot of each, in a mask that has eight bits for each bucket.
    #[inline]
    pub fn places(self) -> impl Iterator<Item = (usize, usize)> {
        self.map(|bit| (bit / 8, bit % 8))
    }

    /// The size of a set of one bucket's slots. Baseline x86-64 has no instruction for it.
    #[inline]
    pub fn size(self) -> usize {
        const SIZES: [u8; 256] = {
            let (mut sizes, mut bits) = ([0; 256], 0_usize);
            while bits < 256 {
                sizes[bits] = bits.count_ones() as u8;
                bits += 1;
            }
            sizes
        };
        SIZES[self.0 as usize % 256].into()
    }
}

impl Iterator for Mask {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let slot = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(slot as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::mixing::Random;

    #[test]
    fn every_back_end_agrees_with_a_comparison_of_bytes() {
        let mut random = Random::new(1);
        for (bytes, count) in [1, 2, 4, 8, 16].into_iter().flat_map(|b| [(b, 4), (b, 8)]) {
            for _ in 0..2000 {
                let wanted: Vec<u8> =
                    (0..bytes).map(|_| [0, 1, 128, 255][random.below(4)]).collect();
                // Labels that differ from the wanted value in one bit catch a half-done comparison.
                let mut data = wanted.repeat(count);
                for _ in 0..random.below(2 * count) {
                    data[random.below(bytes * count)] ^= 1 << random.below(8);
                }
                let expected = (data.chunks(bytes).enumerate())
                    .fold(0, |bits, (slot, label)| bits | u32::from(label == wanted) << slot);
                let labels = Labels { bytes, count };
                // SAFETY: `wanted` holds one integer of `bytes` bytes, and `data` holds `count`.
                unsafe {
                    let needle = portable::read(wanted.as_ptr(), bytes);
                    assert_eq!(portable::equal(data.as_ptr(), labels, needle), Mask(expected));
                    assert_eq!(equal(data.as_ptr(), labels, needle), Mask(expected), "{labels:?}");
                }
            }
        }
    }

    fn assert_reports_each_slot_in_its_place(vectors: Vectors) {
        let mut random = Random::new(2);
        for _ in 0..2000 {
            let (bytes, place) = ([2, 4, 8, 16][random.below(4)], random.below(25));
            let needle = u128::from(random.word()).wrapping_pow(3) >> (128 - 8 * bytes);
            let keys = Vec::from_iter((0..24).flat_map(|slot| {
                let key = needle ^ u128::from(slot != place) << random.below(8 * bytes);
                let low = if cfg!(target_endian = "little") { 0 } else { 16 - bytes };
                key.to_ne_bytes()[low..low + bytes].to_vec()
            }));
            let at = [0, 8, 16].map(|first| keys[first * bytes..].as_ptr());
            // SAFETY: eight keys follow each pointer.
            let found = unsafe { find_in_three(at, Labels { bytes, count: 8 }, needle, vectors) };
            let found = found.map(|found| found.pick([0, 8, 16]) + found.slot);
            assert_eq!(found, (place < 24).then_some(place));
        }
    }

    #[test]
    fn a_scan_of_three_buckets_reports_each_slot_in_its_place() {
        assert_reports_each_slot_in_its_place(Vectors::BASELINE);
    }

    // The other suites take whichever back ends there are, so these two tests report a missing one.
    #[cfg(avx2)]
    #[test]
    fn avx2_reports_each_slot_in_its_place() {
        match Vectors::supported().find(|vectors| vectors.0 == Level::Avx2) {
            Some(vectors) => assert_reports_each_slot_in_its_place(vectors),
            None => {
                dysect_testkit::skip("this processor has no AVX2, so no test runs that back end")
            }
        }
    }

    #[cfg(avx512)]
    #[test]
    fn avx512_is_the_best_back_end() {
        match Vectors::supported().find(|vectors| vectors.has_avx512()) {
            Some(vectors) => assert!(Vectors::supported().all(|other| other <= vectors)),
            None => {
                dysect_testkit::skip("this processor has no AVX-512, so no test runs that back end")
            }
        }
    }

    #[test]
    fn a_scan_of_three_buckets_looks_for_each_ones_own_tag() {
        let mut random = Random::new(3);
        for (count, step) in [(8, 85), (8, 0), (4, 85)].repeat(500) {
            let first = 1 + random.below(85) as u8;
            let tags = [(); 24].map(|()| [0, first, first + 85, first + 170][random.below(4)]);
            let is_match =
                |&bit: &usize| bit % 8 < count && tags[bit] == first + (bit / 8) as u8 * step;
            let at = [0, 8, 16].map(|start| tags[start..].as_ptr());
            // SAFETY: eight tags follow each pointer.
            let found = unsafe { tags_in_three(at, count, Needles::new(first, step), step) };
            assert!(found.eq((0..24).filter(is_match)));
        }
    }

    #[test]
    fn a_mask_knows_its_size() {
        for bits in 0..256_u32 {
            assert_eq!(Mask(bits).size(), bits.count_ones() as usize);
        }
    }
}
