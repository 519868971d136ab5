//! The scan that every lookup of a 64-bit key makes, with AVX2 where the processor has it.
//!
//! It is assembly because a function compiled for AVX2 cannot be inlined into one that is not, and
//! lookups overlap their cache misses only as far as they are short.

use std::arch::asm;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Mask;

/// AVX2 packs within each half of a register. This shuffle puts the 24 answers back in order.
static IN_ORDER: [i8; 32] = [
    0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15, //
    0, 2, 8, 10, 4, 6, 12, 14, -1, -1, -1, -1, -1, -1, -1, -1,
];

static DETECTED: AtomicBool = AtomicBool::new(false);

/// Whether [`detect`] has found AVX2. This is cheaper than std's own cached answer.
#[inline]
pub fn is_available() -> bool {
    cfg!(target_feature = "avx2") || DETECTED.load(Ordering::Relaxed)
}

pub fn detect() {
    if std::arch::is_x86_feature_detected!("avx2") {
        DETECTED.store(true, Ordering::Relaxed);
    }
}

/// The keys that equal `needle` in three buckets of eight, with eight bits for each bucket.
///
/// # Safety
///
/// The processor has AVX2, and each pointer leads to 64 initialised bytes.
#[inline(always)]
pub unsafe fn equal_in_three([a, b, c]: [*const u8; 3], needle: u64) -> Mask {
    let bits: u32;
    // SAFETY: it reads those bytes and the table, with no need for alignment. `vzeroupper` spares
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
            "vpermq ymm1, ymm1, 0xd8",
            "vpshufb ymm1, ymm1, [{order}]",
            "vpmovmskb {bits:e}, ymm1",
            "vzeroupper",
            needle = in(reg) needle,
            a = in(reg) a,
            b = in(reg) b,
            c = in(reg) c,
            order = in(reg) &IN_ORDER,
            bits = lateout(reg) bits,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
            out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
            out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
            out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
            options(nostack, readonly, preserves_flags),
        );
    }
    Mask(bits)
}
