//! Scans with SSE2, which every x86-64 processor has.

use std::arch::x86_64::*;

use super::{Labels, Mask, Needles, portable};

/// The labels that equal `needle`.
///
/// # Safety
///
/// `at` points to `labels.bytes * labels.count` initialised bytes.
#[inline(always)]
pub unsafe fn equal(at: *const u8, labels: Labels, needle: u128) -> Mask {
    // SAFETY: `build.rs` chose this back end because the target has SSE2. Each arm loads exactly
    // `labels.bytes * labels.count` bytes, with no need for alignment.
    unsafe {
        let vector = |index: usize| _mm_loadu_si128(at.cast::<__m128i>().add(index));
        let four_bits = |four: __m128i| _mm_movemask_ps(_mm_castsi128_ps(four));
        let eight_bits =
            |eight: __m128i| _mm_movemask_epi8(_mm_packs_epi16(eight, _mm_setzero_si128()));
        let four_u32 = |index: usize| _mm_cmpeq_epi32(vector(index), _mm_set1_epi32(needle as i32));
        // SSE2 compares 32 bits at most, so each u64 gives two answers, and both must be yes.
        let halves = |index: usize| _mm_cmpeq_epi32(vector(index), _mm_set1_epi64x(needle as i64));
        let four_u64 = |index: usize| _mm_packs_epi32(halves(index), halves(index + 1));
        let yes = _mm_set1_epi8(-1);
        let wide = _mm_set_epi64x((needle >> 64) as i64, needle as i64);
        let quarters = |index: usize| _mm_cmpeq_epi32(vector(index), wide);
        let two_u128 = |index: usize| _mm_packs_epi32(quarters(index), quarters(index + 1));
        let four_u128 = |index: usize| {
            _mm_cmpeq_epi32(_mm_packs_epi16(two_u128(index), two_u128(index + 2)), yes)
        };

        let bits = match (labels.bytes, labels.count) {
            (1, 8) => {
                let bytes = _mm_loadl_epi64(at.cast());
                _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(needle as i8))) & 0xff
            }
            (2, 8) => eight_bits(_mm_cmpeq_epi16(vector(0), _mm_set1_epi16(needle as i16))),
            (4, 4) => four_bits(four_u32(0)),
            (4, 8) => eight_bits(_mm_packs_epi32(four_u32(0), four_u32(1))),
            (8, 4) => four_bits(_mm_cmpeq_epi32(four_u64(0), yes)),
            (8, 8) => eight_bits(_mm_cmpeq_epi16(_mm_packs_epi16(four_u64(0), four_u64(2)), yes)),
            (16, 4) => four_bits(four_u128(0)),
            (16, 8) => eight_bits(_mm_packs_epi32(four_u128(0), four_u128(4))),
            _ => return portable::equal(at, labels, needle),
        };
        Mask(bits as u32)
    }
}

/// As [`super::tags_in_three`], for buckets of eight.
///
/// # Safety
///
/// Each pointer leads to 8 initialised bytes.
#[inline(always)]
pub unsafe fn tags_in_three([a, b, c]: [*const u8; 3], needles: Needles, step: u8) -> Mask {
    // SAFETY: the target has SSE2. Each load of tags takes 8 bytes, with no need for alignment.
    unsafe {
        let load = |at: *const u8| _mm_loadl_epi64(at.cast());
        let pairs = _mm_cvtsi32_si128(i32::from_ne_bytes(needles.0));
        let needles = _mm_shuffle_epi32::<0b01_01_00_00>(_mm_unpacklo_epi16(pairs, pairs));
        let matches = |tags: __m128i| _mm_movemask_epi8(_mm_cmpeq_epi8(tags, needles)) as u32;
        // Two steps back, the third's tags meet the first needle. The zeros above them meet no tag.
        let third = _mm_sub_epi8(load(c), _mm_set_epi64x(0, i64::from_ne_bytes([2 * step; 8])));
        Mask(matches(_mm_unpacklo_epi64(load(a), load(b))) | matches(third) << 16)
    }
}

/// Starts to load the cache line at `at`, which may be any address.
#[inline]
pub fn prefetch(at: *const u8) {
    // SAFETY: the target has SSE, and a prefetch never faults.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(at.cast()) }
}
