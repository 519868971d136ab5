//! Where buckets live: reserved address space, or the heap.
//!
//! Memory is a set of lanes, one for each subtable. A lane has room for some number of buckets,
//! zeroed when they are added, and keeps their contents when it grows. It never drops an entry.

mod block;
mod blocks;
mod bytes;
mod column;
mod large;
mod reserved;

pub use block::Block;
pub use blocks::Blocks;
pub use bytes::{try_box, try_reserve};
pub use reserved::Reserved;

use super::account::Account;
use super::bucket::{Span, Subtable};
use super::format::Format;
use crate::error::Error;

/// The bits of a bucket's index: all that one 32-bit choice gives, where addresses are that wide.
pub const INDEX_BITS: u32 = if usize::BITS >= 64 { 32 } else { 27 };
pub const MAX_BUCKETS: usize = 1 << INDEX_BITS;

/// Up to this size a table is one heap block that doubles. Less would cost small maps system
/// calls; more would add to the constant in the memory bound.
pub const SMALL_BYTES: usize = 64 << 10;

/// The bytes of `buckets` buckets with their tags and marks, saturating.
pub fn table_bytes<F: Format>(buckets: usize) -> usize {
    buckets.saturating_mul(F::BUCKET_BYTES + F::tag_bytes()).saturating_add(buckets.div_ceil(8))
}

/// Whether a table of this many buckets may still double.
pub fn is_small<F: Format>(buckets: usize) -> bool {
    buckets.saturating_mul(2 * (F::BUCKET_BYTES + F::tag_bytes())) <= SMALL_BYTES
}

/// Whether a table on the heap may stay in one piece when its ceiling leaves no room to regroup it
/// into subtables, which briefly takes several times its size.
pub fn may_stay_whole<F: Format>(buckets: usize) -> bool {
    buckets > 0 && is_small::<F>(buckets / 4)
}

/// The most that a series of steps charges at any moment, if each takes its first number of bytes
/// and then frees its second.
pub fn peak_cost(steps: impl Iterator<Item = (usize, usize)>) -> usize {
    let (mut added, mut peak) = (0_usize, 0);
    for (taken, freed) in steps.filter(|&(taken, _)| taken > 0) {
        added = added.saturating_add(taken);
        peak = peak.max(added);
        added = added.saturating_sub(freed);
    }
    peak
}

/// # Safety
///
/// `span(lane)` has memory, as `Bucket::new` requires, for `capacity(lane)` buckets, until the
/// next call that takes `&mut self`. After `grow` succeeds, and after `trim`, the capacity is at
/// least the `buckets` given, and the buckets below both keep their contents.
pub unsafe trait Memory<F: Format>: Sized {
    const EMPTY: Self;

    /// Makes the reservation that the settings ask for, in `lanes` lanes, unless it is there.
    fn open(&mut self, lanes: usize, account: &Account) -> Result<(), Error>;

    fn span(&self, lane: usize) -> Span;

    fn capacity(&self, lane: usize) -> usize;

    /// The most that `grow` charges at any moment.
    fn cost(&self, lane: usize, buckets: usize) -> usize;

    fn grow(&mut self, lane: usize, buckets: usize, account: &mut Account) -> Result<(), Error>;

    /// Gives back what it can beyond `buckets`. Those must be empty and unmarked.
    fn trim(&mut self, lane: usize, buckets: usize, account: &mut Account);

    /// Gives back everything but a fixed reservation.
    fn release(&mut self, account: &mut Account);

    fn reserved_bytes(&self) -> usize {
        0
    }

    /// A view of the first `buckets` buckets of a lane.
    #[inline]
    fn subtable(&self, lane: usize, buckets: usize) -> Subtable<'_, F> {
        assert!(buckets <= self.capacity(lane));
        // SAFETY: the lane has memory for that many, for as long as `self` is borrowed.
        unsafe { Subtable::new(self.span(lane), buckets) }
    }
}

/// Memory with a lane for each of DySECT's subtables. A bucket's index is
/// `lane << lane_shift() | bucket`.
///
/// # Safety
///
/// `locate` agrees with `span` for each index whose lane has that capacity.
pub unsafe trait Lanes<F: Format>: Memory<F> {
    /// Whether a lane grows without being copied.
    const IN_PLACE: bool;

    fn lanes(&self) -> usize;

    /// Whether growth past the small size leaves the buckets where they are.
    fn grows_in_place(&self) -> bool;

    fn lane_shift(&self) -> u32;

    /// # Safety
    ///
    /// The index's lane exists.
    unsafe fn locate(&self, index: usize) -> (Span, usize);
}
