//! Scans with no vector instructions: the reference for the other back ends.

use super::{Labels, Mask};

/// Reads an unsigned integer of 1, 2, 4, 8 or 16 bytes.
///
/// # Safety
///
/// `at` points to `bytes` initialised bytes.
#[inline(always)]
pub unsafe fn read(at: *const u8, bytes: usize) -> u128 {
    // SAFETY: each arm reads `bytes` bytes, with no need for alignment.
    unsafe {
        match bytes {
            1 => at.read().into(),
            2 => at.cast::<u16>().read_unaligned().into(),
            4 => at.cast::<u32>().read_unaligned().into(),
            8 => at.cast::<u64>().read_unaligned().into(),
            16 => at.cast::<u128>().read_unaligned(),
            _ => unreachable!("no integer has this size"),
        }
    }
}

/// The labels that equal `needle`.
///
/// # Safety
///
/// `at` points to `labels.bytes * labels.count` initialised bytes.
#[inline(always)]
pub unsafe fn equal(at: *const u8, labels: Labels, needle: u128) -> Mask {
    let mut bits = 0;
    for slot in 0..labels.count {
        // SAFETY: the label lies within the bytes that the caller vouches for.
        let value = unsafe { read(at.add(slot * labels.bytes), labels.bytes) };
        bits |= u32::from(value == needle) << slot;
    }
    Mask(bits)
}

/// Portable Rust has no way to ask for a cache line.
#[cfg(scan = "portable")]
#[inline]
pub fn prefetch(_: *const u8) {}
