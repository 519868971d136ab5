//! Scans with NEON, on little-endian arm64.

use std::arch::aarch64::*;
use std::arch::asm;

use super::{Labels, Mask, Needles, portable};

/// Byte i holds bit i. NEON cannot gather one bit from each answer, but it can add these up.
const SLOT_BITS: u64 = 0x8040_2010_0804_0201;

/// The labels that equal `needle`.
///
/// # Safety
///
/// `at` points to `labels.bytes * labels.count` initialised bytes.
#[inline(always)]
pub unsafe fn equal(at: *const u8, labels: Labels, needle: u128) -> Mask {
    // SAFETY: passed on from the caller. `build.rs` chose this back end because the target has NEON.
    unsafe {
        match answers(at, labels, needle) {
            Some(answers) => Mask(vaddv_u8(vand_u8(answers, vcreate_u8(SLOT_BITS))).into()),
            None => portable::equal(at, labels, needle),
        }
    }
}

/// Eight bits for each of three buckets' answers. Adding pairs gathers all with one move out of a vector.
#[inline(always)]
fn gather(first_two: uint8x16_t, third: uint8x8_t) -> Mask {
    // SAFETY: the target has NEON.
    unsafe {
        let bits = vreinterpretq_u8_u64(vdupq_n_u64(SLOT_BITS));
        let third = vcombine_u8(vand_u8(third, vget_low_u8(bits)), vdup_n_u8(0));
        let pairs = vpaddq_u8(vandq_u8(first_two, bits), third);
        let quads = vpaddq_u8(pairs, pairs);
        Mask(vgetq_lane_u32::<0>(vreinterpretq_u32_u8(vpaddq_u8(quads, quads))))
    }
}

/// The labels that equal `needle` in three buckets, unless NEON cannot compare them.
///
/// # Safety
///
/// As for [`equal`], at each pointer.
#[inline(always)]
pub unsafe fn equal_in_three(
    [a, b, c]: [*const u8; 3],
    labels: Labels,
    needle: u128,
) -> Option<Mask> {
    // SAFETY: passed on from the caller.
    unsafe {
        let first_two = vcombine_u8(answers(a, labels, needle)?, answers(b, labels, needle)?);
        Some(gather(first_two, answers(c, labels, needle)?))
    }
}

/// As [`super::tags_in_three`], for buckets of eight.
///
/// # Safety
///
/// Each pointer leads to 8 initialised bytes.
#[inline(always)]
pub unsafe fn tags_in_three([a, b, c]: [*const u8; 3], needles: Needles, step: u8) -> Mask {
    // SAFETY: the target has NEON. Each load of tags takes 8 bytes.
    unsafe {
        let needles = vcombine_u8(vdup_n_u8(needles.0[0]), vdup_n_u8(needles.0[2]));
        let third = vceq_u8(vsub_u8(vld1_u8(c), vdup_n_u8(2 * step)), vget_low_u8(needles));
        gather(vceqq_u8(vcombine_u8(vld1_u8(a), vld1_u8(b)), needles), third)
    }
}

/// A byte of ones for each label that equals `needle`, unless NEON cannot compare them.
///
/// # Safety
///
/// As for [`equal`].
#[inline(always)]
unsafe fn answers(at: *const u8, labels: Labels, needle: u128) -> Option<uint8x8_t> {
    // SAFETY: the target has NEON. Each arm loads exactly `labels.bytes * labels.count` bytes, as
    // bytes, so with no need for alignment.
    unsafe {
        let vector = |index: usize| vld1q_u8(at.add(16 * index));
        let four_u32 = |index: usize| {
            vmovn_u32(vceqq_u32(vreinterpretq_u32_u8(vector(index)), vdupq_n_u32(needle as u32)))
        };
        let two_u64 = |index: usize| {
            vmovn_u64(vceqq_u64(vreinterpretq_u64_u8(vector(index)), vdupq_n_u64(needle as u64)))
        };
        let four_u64 = |index: usize| vmovn_u32(vcombine_u32(two_u64(index), two_u64(index + 1)));
        // It loads the low halves of two keys into one vector, and their high halves into another.
        let two_u128 = |index: usize| {
            let [first, second] = [index, index + 1].map(|at| vreinterpretq_u64_u8(vector(at)));
            let low = vceqq_u64(vzip1q_u64(first, second), vdupq_n_u64(needle as u64));
            let high = vceqq_u64(vzip2q_u64(first, second), vdupq_n_u64((needle >> 64) as u64));
            vmovn_u64(vandq_u64(low, high))
        };
        let four_u128 =
            |index: usize| vmovn_u32(vcombine_u32(two_u128(index), two_u128(index + 2)));
        let join = |low: uint16x4_t, high: uint16x4_t| vmovn_u16(vcombine_u16(low, high));

        Some(match (labels.bytes, labels.count) {
            (1, 8) => vceq_u8(vld1_u8(at), vdup_n_u8(needle as u8)),
            (2, 8) => {
                vmovn_u16(vceqq_u16(vreinterpretq_u16_u8(vector(0)), vdupq_n_u16(needle as u16)))
            }
            (4, 4) => join(four_u32(0), vdup_n_u16(0)),
            (4, 8) => join(four_u32(0), four_u32(1)),
            (8, 4) => join(four_u64(0), vdup_n_u16(0)),
            (8, 8) => join(four_u64(0), four_u64(2)),
            (16, 4) => join(four_u128(0), vdup_n_u16(0)),
            (16, 8) => join(four_u128(0), four_u128(4)),
            _ => return None,
        })
    }
}

/// Starts to load the cache line at `at`, which may be any address.
#[inline]
pub fn prefetch(at: *const u8) {
    // SAFETY: a prefetch never faults, and changes nothing that a program can see.
    unsafe { asm!("prfm pldl1keep, [{}]", in(reg) at, options(nostack, readonly, preserves_flags)) }
}
