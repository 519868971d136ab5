//! The order of iteration.
//!
//! People evict with `keys().next()`. If that always began at bucket 0, the survivors would be the
//! keys that have no candidate there, and searches would begin to fail. So a tour takes stretches
//! of buckets in a scattered order, from a start that moves with every insert and removal.

use std::ops::Range;

use crate::hash::mixing::{GOLDEN, Random, scale};
use crate::raw::bucket::{Shape, Subtable};
use crate::raw::tables::Buckets;

/// A table has about this many stretches or more, so that any share of the order is spread evenly.
const STRETCHES: usize = 128;
const STRETCHES_IN_A_SUBTABLE: usize = 8;

/// The buckets in a stretch. Long stretches let the processor prefetch; short ones scatter better.
const STRETCH_BUCKETS: Range<usize> = 4..1024;

/// The draws spent on a fair start.
const START_TRIES: usize = 16;

/// The stretches of a table, numbered with the subtable in the low bits, in a scattered order.
#[derive(Clone, Default)]
pub struct Order {
    /// Step 0 is the first stretch from `offset` on, and the last step is the rest of that stretch.
    steps: Range<usize>,
    /// The number of stretches, rounded up to a power of two, which any odd stride goes all round.
    count: usize,
    first: usize,
    offset: usize,
    stride: usize,
    stretch_bits: u32,
}

/// Out of line, so that a program has one copy, and a tour can live in registers.
#[inline(never)]
pub fn subtable_of<'a>(
    table: &'a impl Buckets,
    shape: &'static Shape,
    index: usize,
) -> Subtable<'a, &'static Shape> {
    table.subtable(shape, index)
}

impl Order {
    pub fn new<T: Buckets>(table: &T, shape: &'static Shape, seed: u64) -> Self {
        let (subtables, widest) = (table.subtables(), table.widest());
        let longest = if T::SPREADS_CROWDS { STRETCH_BUCKETS.end } else { STRETCH_BUCKETS.start };
        let even = (subtables * widest / STRETCHES).min(widest / STRETCHES_IN_A_SUBTABLE);
        let stretch_bits = even.clamp(STRETCH_BUCKETS.start, longest).ilog2();
        let count = subtables * widest.div_ceil(1 << stretch_bits).next_power_of_two();

        // A bucket should come first as often as it has entries. In a sparse table any will do.
        let (mut random, mut start) = (Random::new(seed), (0, 0));
        for _ in 0..START_TRIES {
            let (subtable, bucket) = (random.below(subtables), random.below(widest));
            let buckets = subtable_of(table, shape, subtable);
            if bucket < buckets.len() {
                start = (subtable, bucket);
                if widest == 1 || buckets.bucket(bucket).is_occupied(random.below(shape.slots)) {
                    break;
                }
            }
        }
        let (subtable, bucket) = start;
        Self {
            steps: 0..count + 1,
            count,
            first: (bucket >> stretch_bits) * subtables + subtable,
            offset: bucket % (1 << stretch_bits),
            stride: scale(GOLDEN, count) | 1,
            stretch_bits,
        }
    }

    /// The next subtable, and buckets in it. Those may lie past its end.
    #[inline(always)]
    pub fn next(&mut self, subtables: usize) -> Option<(usize, Range<usize>)> {
        let step = self.steps.next()?;
        let stretch = step.wrapping_mul(self.stride).wrapping_add(self.first) & (self.count - 1);
        let start = (stretch >> subtables.ilog2()) << self.stretch_bits;
        let from = if step == 0 { self.offset } else { 0 };
        let to = if step == self.count { self.offset } else { 1 << self.stretch_bits };
        Some((stretch & (subtables - 1), start + from..start + to))
    }

    /// Hands the later half of the stretches that are left to a second order.
    #[cfg(feature = "rayon")]
    pub fn split(&mut self) -> Option<Self> {
        let Range { start, end } = self.steps;
        let middle = start + self.steps.len() / 2;
        (middle > start).then(|| {
            self.steps.end = middle;
            Self { steps: middle..end, ..*self }
        })
    }
}
