//! The scan that every lookup of a 32-bit, 64-bit or 128-bit key makes, with AVX2 where the processor
//! has it.
//!
//! It is assembly because a function compiled for AVX2 cannot be inlined into one that is not, and
//! lookups overlap their cache misses only as far as they are short.

use std::arch::asm;

use super::{Found, Mask};

/// AVX2 packs within each half of a register. So each half of the answer has four bits for the first
/// bucket, four for the second and eight for the third. These are the slots that they stand for.
const SLOTS_OF_32: [u8; 32] = [
    0, 1, 2, 3, 0, 1, 2, 3, 0, 0, 1, 1, 2, 2, 3, 3, //
    4, 5, 6, 7, 4, 5, 6, 7, 4, 4, 5, 5, 6, 6, 7, 7,
];
const SLOTS_OF_64: [u8; 32] = [
    0, 1, 4, 5, 0, 1, 4, 5, 0, 0, 1, 1, 4, 4, 5, 5, //
    2, 3, 6, 7, 2, 3, 6, 7, 2, 2, 3, 3, 6, 6, 7, 7,
];
const SLOTS_OF_128: [u8; 32] = [
    0, 2, 4, 6, 0, 2, 4, 6, 0, 2, 4, 6, 0, 2, 4, 6, //
    1, 3, 5, 7, 1, 3, 5, 7, 1, 3, 5, 7, 1, 3, 5, 7,
];

/// A key that equals `needle`, among three buckets of eight.
///
/// # Safety
///
/// The processor has AVX2. `bytes` is 4, 8 or 16, and each pointer leads to eight initialised keys
/// of that size.
#[inline(always)]
pub unsafe fn find_in_three(
    [a, b, c]: [*const u8; 3],
    bytes: usize,
    needle: u128,
) -> Option<Found> {
    let bits: u32;
    // The lines leave their answers in `ymm1`. `vzeroupper` spares the SSE code around them a
    // penalty, and touches all sixteen registers, so all are given up.
    macro_rules! scan {
        ($($line:expr),+; $($operands:tt)+) => {
            asm!(
                $($line),+,
                "vpmovmskb {bits:e}, ymm1",
                "vzeroupper",
                $($operands)+,
                a = in(reg) a,
                b = in(reg) b,
                c = in(reg) c,
                bits = lateout(reg) bits,
                out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
                out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
                out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
                out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
                options(nostack, readonly, preserves_flags),
            )
        };
    }
    // It leaves 16 bits of `$answers` for each half of a key.
    macro_rules! compare_128 {
        ($at:literal, $answers:literal) => {
            concat!(
                "vpcmpeqq ymm4, ymm0, [",
                $at,
                "]\n",
                "vpcmpeqq ymm5, ymm0, [",
                $at,
                " + 32]\n",
                "vpcmpeqq ymm6, ymm0, [",
                $at,
                " + 64]\n",
                "vpcmpeqq ymm7, ymm0, [",
                $at,
                " + 96]\n",
                "vpackssdw ymm4, ymm4, ymm5\n",
                "vpackssdw ymm6, ymm6, ymm7\n",
                "vpackssdw ",
                $answers,
                ", ymm4, ymm6",
            )
        };
    }
    // SAFETY: each form reads eight keys of its size at each pointer, with no need for alignment,
    // and names every register that it changes.
    let slots = unsafe {
        match bytes {
            4 => {
                scan!(
                    "vmovd xmm0, {needle:e}",
                    "vpbroadcastd ymm0, xmm0",
                    "vpcmpeqd ymm1, ymm0, [{a}]",
                    "vpcmpeqd ymm2, ymm0, [{b}]",
                    "vpcmpeqd ymm0, ymm0, [{c}]",
                    "vpackssdw ymm1, ymm1, ymm2",
                    "vpacksswb ymm1, ymm1, ymm0";
                    needle = in(reg) needle as u32
                );
                &SLOTS_OF_32
            }
            8 => {
                scan!(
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
                    "vpacksswb ymm1, ymm1, ymm0";
                    needle = in(reg) needle as u64
                );
                &SLOTS_OF_64
            }
            _ => {
                scan!(
                    "vmovq xmm0, {low}",
                    "vpinsrq xmm0, xmm0, {high}, 1",
                    "vinserti128 ymm0, ymm0, xmm0, 1",
                    compare_128!("{a}", "ymm1"),
                    compare_128!("{b}", "ymm2"),
                    compare_128!("{c}", "ymm3"),
                    "vpacksswb ymm1, ymm1, ymm2",
                    "vpacksswb ymm3, ymm3, ymm3",
                    // A byte stays all ones only if both halves of its key are equal.
                    "vpacksswb ymm1, ymm1, ymm3",
                    "vpcmpeqb ymm0, ymm0, ymm0",
                    "vpcmpeqb ymm1, ymm1, ymm0";
                    low = in(reg) needle as u64,
                    high = in(reg) (needle >> 64) as u64
                );
                &SLOTS_OF_128
            }
        }
    };
    let bit = Mask(bits).first()?;
    Some(Found { slot: slots[bit].into(), bucket: bit })
}
