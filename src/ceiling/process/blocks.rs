//! The heap's large blocks that may still be untouched.
//!
//! The allocator enters them in a fixed table, with no lock. A *survey* asks the kernel how much of
//! each is missing, and forgets those that are whole. A block that finds no place in the table shows
//! only in the resident size, like a stack.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::hash::mixing::mix;
use crate::vmem;

/// From this size on a block may stay untouched for long.
pub const LARGE: usize = 32 << 10;

/// Blocks from this size on have half of the table, so that many smaller ones cannot crowd them out.
const HUGE: usize = 1 << 20;

const WAYS: usize = 16;
const BUCKETS: usize = 1024;

/// A slot is 0, or has a block's start and size in units of 4 KiB, and two flags. A longer address
/// loses its tag, and a block of more than 256 GiB its end.
const UNIT_BITS: u32 = 12;
const START_BITS: u32 = 36;
const SIZE_BITS: u32 = 26;

/// No survey has seen the block yet. A slot that is emptied and filled again during a survey thus
/// differs from what that has read.
const NEW: u64 = 1 << 62;

/// The block counts whole against the heap's allowance. Whoever clears this flag ends that.
const CLAIMED: u64 = 1 << 63;

#[repr(align(128))]
struct Bucket([AtomicU64; WAYS]);

static TABLE: [Bucket; BUCKETS] = [const { Bucket([const { AtomicU64::new(0) }; WAYS]) }; BUCKETS];

/// A large block. Its methods run inside the allocator.
#[derive(Clone, Copy)]
pub struct Block(u64);

impl Block {
    #[inline]
    pub fn new(address: usize, size: usize) -> Self {
        let start = (address as u64 >> UNIT_BITS) % (1 << START_BITS);
        Self(start | (size as u64 >> UNIT_BITS).min((1 << SIZE_BITS) - 1) << START_BITS)
    }

    #[inline]
    pub fn size(self) -> i64 {
        ((self.0 >> START_BITS) << UNIT_BITS) as i64
    }

    /// What it is expected to add to the resident size. One that is larger than the limit cannot be
    /// meant to be filled, so it is expected at most to double what it has touched. Returns `None`
    /// if it is whole.
    pub fn untouched(self, limit: i64) -> Option<i64> {
        let (start, len) = ((self.0 % (1 << START_BITS)) << UNIT_BITS, self.size().min(limit));
        let missing = vmem::untouched_bytes(start as usize, len as usize) as i64;
        let expected = if self.size() > limit { missing.min(len - missing) } else { missing };
        (missing > 0).then_some(expected)
    }

    #[inline]
    fn slots(self) -> &'static [AtomicU64; WAYS] {
        let half = usize::from(self.size() >= HUGE as i64);
        &TABLE[mix(self.0) as usize % (BUCKETS / 2) * 2 + half].0
    }

    /// Returns whether it has found a place.
    #[inline]
    pub fn enter(self, is_claimed: bool) -> bool {
        let entry = self.0 | NEW | if is_claimed { CLAIMED } else { 0 };
        let mut free = self.slots().iter().filter(|slot| slot.load(SeqCst) == 0);
        free.any(|slot| slot.compare_exchange(0, entry, SeqCst, SeqCst).is_ok())
    }

    /// Returns whether it was still claimed.
    #[inline]
    pub fn leave(self) -> bool {
        let emptied = |entry: u64| (entry & !(NEW | CLAIMED) == self.0).then_some(0);
        let mut slots = self.slots().iter();
        let entry = slots.find_map(|slot| slot.fetch_update(SeqCst, SeqCst, emptied).ok());
        entry.is_some_and(|entry| entry & CLAIMED != 0)
    }
}

fn slots() -> impl Iterator<Item = &'static AtomicU64> {
    TABLE.iter().flat_map(|bucket| &bucket.0)
}

/// Ends the claims of all blocks, and returns their bytes.
pub fn end_claims() -> i64 {
    let claimed = slots().filter(|slot| slot.load(SeqCst) & CLAIMED != 0);
    claimed.map(|slot| Block(slot.fetch_and(!CLAIMED, SeqCst) & !(NEW | CLAIMED)).size()).sum()
}

/// What the surveys know about the table.
pub struct Survey {
    /// For each slot, what its block lacked when the kernel was last asked, in units.
    known: Box<[u32]>,
    /// The sums of those in bytes: for the blocks within the limit, and for the larger ones.
    pub untouched: i64,
    pub oversized: i64,
}

impl Survey {
    pub fn new() -> Self {
        Self { known: vec![0; BUCKETS * WAYS].into(), untouched: 0, oversized: 0 }
    }

    /// Asks about the new blocks, or about `all`. Returns the bytes of the claims that it has ended.
    pub fn run(&mut self, limit: i64, all: bool) -> i64 {
        let mut claims = 0;
        (self.untouched, self.oversized) = (0, 0);
        for (slot, known) in slots().zip(&mut self.known) {
            if slot.load(SeqCst) == 0 {
                continue;
            }
            let entry = slot.fetch_and(!(NEW | CLAIMED), SeqCst);
            let block = Block(entry & !(NEW | CLAIMED));
            if entry & CLAIMED != 0 {
                claims += block.size();
            }
            if all || entry & NEW != 0 {
                let missing = block.untouched(limit);
                *known = (missing.unwrap_or(0) >> UNIT_BITS) as u32;
                if missing.is_none() {
                    _ = slot.compare_exchange(block.0, 0, SeqCst, SeqCst);
                }
            }
            let sum = if block.size() > limit { &mut self.oversized } else { &mut self.untouched };
            *sum += i64::from(*known) << UNIT_BITS;
        }
        claims
    }
}
