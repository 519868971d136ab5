//! The ranges of addresses in which the heap has lately had a block.
//!
//! With transparent huge pages, the first byte that is touched in such a *region* makes all of it
//! resident. mimalloc asks for those pages, and starts a region for each size of block.
//!
//! A new region also shows growth that the count of small blocks hides. One thread may free as much as
//! another allocates, while the allocator keeps their memory apart.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub const REGION: usize = 2 << 20;

/// A bit for each region. Those that lie 256 GiB apart share one.
static KNOWN: [AtomicU32; 4096] = [const { AtomicU32::new(0) }; 4096];

/// Notes the region of `address`, and returns whether it is new. This runs inside the allocator.
#[inline]
pub fn enter(address: usize) -> bool {
    let number = address / REGION;
    let (word, bit) = (&KNOWN[number / 32 % KNOWN.len()], 1 << (number % 32));
    word.load(Relaxed) & bit == 0 && word.fetch_or(bit, Relaxed) & bit == 0
}

/// For when the allocator may have returned some of them to the system.
pub fn forget_all() {
    KNOWN.iter().filter(|word| word.load(Relaxed) != 0).for_each(|word| word.store(0, Relaxed));
}
