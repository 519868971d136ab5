//! The scan that every lookup of a 64-bit key makes, with AVX2 where the processor has it.
//!
//! It is assembly because a function compiled for AVX2 cannot be inlined into one that is not, and
//! lookups overlap their cache misses only as far as they are short.

use std::arch::asm;

use super::{Found, Mask};

/// AVX2 packs within each half of a register. This is the place that each answer stands for.
const PLACES: [u8; 32] = [
    0, 1, 4, 5, 8, 9, 12, 13, 16, 16, 17, 17, 20, 20, 21, 21, //
    2, 3, 6, 7, 10, 11, 14, 15, 18, 18, 19, 19, 22, 22, 23, 23,
];

/// A key that equals `needle`, among three buckets of eight.
///
/// # Safety
///
/// The processor has AVX2, and each pointer leads to 64 initialised bytes.
#[inline(always)]
pub unsafe fn find_in_three([a, b, c]: [*const u8; 3], needle: u64) -> Option<Found> {
    let bits: u32;
    // SAFETY: it reads those bytes, with no need for alignment. `vzeroupper` spares
    // the SSE code around it a penalty, and touches all sixteen registers, so all are given up.
    unsafe {
        asm!(
            "vmovq xmm0, {needle}",
            "vpbroadcastq ymm0, xmm0",
            "vpcmpeqq ymm1, ymm0, [{a}]",
            "vpcmpeqq ymm2, ymm0, [{a} + 32]",
            "vpcmpeqq ymm3, ymm0, [{b}]",
            "vpcmpeqq ymm4, ymm0, [{b} + 32]",
            "vpcmpeqq ymm5, ymm0, [{c}]",
            "vpcmpeqq ymm0, ymm0, [{c} + 32]",
            "vpackssdw ymm1, ymm1, ymm2",
            "vpackssdw ymm3, ymm3, ymm4",
            "vpackssdw ymm0, ymm5, ymm0",
            "vpackssdw ymm1, ymm1, ymm3",
            "vpacksswb ymm1, ymm1, ymm0",
            "vpmovmskb {bits:e}, ymm1",
            "vzeroupper",
            needle = in(reg) needle,
            a = in(reg) a,
            b = in(reg) b,
            c = in(reg) c,
            bits = lateout(reg) bits,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
            out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
            out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
            out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
            options(nostack, readonly, preserves_flags),
        );
    }
    Mask(bits).first().map(|answer| Found { place: PLACES[answer].into() })
}
