//! The scan that every lookup of a 32-bit or 64-bit key makes, with AVX-512 where the processor has it.
//!
//! It is assembly for the same reason as the one with AVX2. Registers from 16 on have no part that SSE
//! code uses, so it needs no `vzeroupper`.

use std::arch::asm;

use super::Mask;

/// The keys that equal `needle` among three buckets of eight, with eight bits for each.
///
/// # Safety
///
/// The processor has AVX-512 BW and VL. `bytes` is 4 or 8, and each pointer leads to eight
/// initialised keys of that size.
#[inline(always)]
pub unsafe fn find_in_three([a, b, c]: [*const u8; 3], bytes: usize, needle: u64) -> Mask {
    let bits: u32;
    macro_rules! scan {
        ($compare:literal, $register:literal, $broadcast:literal) => {
            asm!(
                $broadcast,
                concat!($compare, " k1, ", $register, ", [{a}]"),
                concat!($compare, " k2, ", $register, ", [{b}]"),
                concat!($compare, " k3, ", $register, ", [{c}]"),
                "kunpckbw k1, k2, k1",
                "kunpckwd k1, k3, k1",
                "kmovd {bits:e}, k1",
                needle = in(reg) needle,
                a = in(reg) a,
                b = in(reg) b,
                c = in(reg) c,
                bits = lateout(reg) bits,
                out("zmm16") _, out("k1") _, out("k2") _, out("k3") _,
                options(nostack, readonly, preserves_flags),
            )
        };
    }
    // SAFETY: each form reads eight keys of its size, with no need for alignment, and names every
    // register that it changes.
    unsafe {
        match bytes {
            4 => scan!("vpcmpeqd", "ymm16", "vpbroadcastd ymm16, {needle:e}"),
            _ => scan!("vpcmpeqq", "zmm16", "vpbroadcastq zmm16, {needle}"),
        }
    }
    Mask(bits)
}
