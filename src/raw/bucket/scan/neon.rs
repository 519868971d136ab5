//! Scans with NEON, on little-endian arm64.

use std::arch::aarch64::*;
use std::arch::asm;

use super::{Labels, Mask, portable};

/// Byte i holds bit i. NEON cannot gather one bit from each answer, but it can add these up.
const SLOT_BITS: u64 = 0x8040_2010_0804_0201;

/// The labels that equal `needle`.
///
/// # Safety
///
/// `at` points to `labels.bytes * labels.count` initialised bytes.
#[inline(always)]
pub unsafe fn equal(at: *const u8, labels: Labels, needle: u128) -> Mask {
    // SAFETY: `build.rs` chose this back end because the target has NEON. Each arm loads exactly
    // `labels.bytes * labels.count` bytes, as bytes, so with no need for alignment.
    unsafe {
        let vector = |index: usize| vld1q_u8(at.add(16 * index));
        let four_u32 = |index: usize| {
            vmovn_u32(vceqq_u32(vreinterpretq_u32_u8(vector(index)), vdupq_n_u32(needle as u32)))
        };
        let two_u64 = |index: usize| {
            vmovn_u64(vceqq_u64(vreinterpretq_u64_u8(vector(index)), vdupq_n_u64(needle as u64)))
        };
        let four_u64 = |index: usize| vmovn_u32(vcombine_u32(two_u64(index), two_u64(index + 1)));
        let join = |low: uint16x4_t, high: uint16x4_t| vmovn_u16(vcombine_u16(low, high));

        let answers = match (labels.bytes, labels.count) {
            (1, 8) => vceq_u8(vld1_u8(at), vdup_n_u8(needle as u8)),
            (2, 8) => {
                vmovn_u16(vceqq_u16(vreinterpretq_u16_u8(vector(0)), vdupq_n_u16(needle as u16)))
            }
            (4, 4) => join(four_u32(0), vdup_n_u16(0)),
            (4, 8) => join(four_u32(0), four_u32(1)),
            (8, 4) => join(four_u64(0), vdup_n_u16(0)),
            (8, 8) => join(four_u64(0), four_u64(2)),
            _ => return portable::equal(at, labels, needle),
        };
        Mask(vaddv_u8(vand_u8(answers, vcreate_u8(SLOT_BITS))).into())
    }
}

/// Starts to load the cache line at `at`, which may be any address.
#[inline]
pub fn prefetch(at: *const u8) {
    // SAFETY: a prefetch never faults, and changes nothing that a program can see.
    unsafe { asm!("prfm pldl1keep, [{}]", in(reg) at, options(nostack, readonly, preserves_flags)) }
}
