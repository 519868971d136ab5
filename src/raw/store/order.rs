//! The order of iteration.
//!
//! People evict with `keys().next()`. If that always began at bucket 0, the survivors would be the
//! keys that have no candidate there, and searches would begin to fail. So a walk takes runs of
//! buckets in a scattered order, from a start that moves with every insert and removal.

use std::ops::Range;

use crate::mixing::{GOLDEN, Random, scale};
use crate::raw::format::Format;
use crate::raw::table::Table;

/// A table has about this many runs or more, so that any share of the order is spread evenly.
const RUNS: usize = 128;

/// The buckets in a run. Long runs let the processor prefetch; short ones scatter better.
const RUN_BUCKETS: Range<usize> = 4..1024;

/// The draws spent on a fair start.
const START_TRIES: usize = 16;

/// The runs of a table, numbered with the subtable in the low bits, in a scattered order.
#[derive(Clone, Default)]
pub struct Order {
    /// Step 0 is the first run from `offset` on, and the last step is the rest of that run.
    steps: Range<usize>,
    /// The number of runs, rounded up to a power of two, which any odd stride goes all round.
    count: usize,
    first: usize,
    offset: usize,
    stride: usize,
    run_bits: u32,
}

impl Order {
    pub fn new<F: Format>(table: &impl Table<F>, seed: u64) -> Self {
        let (subtables, widest) = (table.subtables(), table.widest());
        let run_bits =
            (subtables * widest / RUNS).clamp(RUN_BUCKETS.start, RUN_BUCKETS.end).ilog2();
        let count = subtables * widest.div_ceil(1 << run_bits).next_power_of_two();

        // A bucket should come first as often as it has entries. In a sparse table any will do.
        let (mut random, mut start) = (Random::new(seed), (0, 0));
        for _ in 0..START_TRIES {
            let (subtable, bucket) = (random.below(subtables), random.below(widest));
            let buckets = table.subtable(subtable);
            if bucket < buckets.len() {
                start = (subtable, bucket);
                if widest == 1 || buckets.bucket(bucket).is_occupied(random.below(F::B)) {
                    break;
                }
            }
        }
        let (subtable, bucket) = start;
        Self {
            steps: 0..count + 1,
            count,
            first: (bucket >> run_bits) * subtables + subtable,
            offset: bucket % (1 << run_bits),
            stride: scale(GOLDEN, count) | 1,
            run_bits,
        }
    }

    /// The next subtable, and buckets in it. Those may lie past its end.
    #[inline(always)]
    pub fn next(&mut self, subtables: usize) -> Option<(usize, Range<usize>)> {
        let step = self.steps.next()?;
        let run = step.wrapping_mul(self.stride).wrapping_add(self.first) & (self.count - 1);
        let start = (run >> subtables.ilog2()) << self.run_bits;
        let from = if step == 0 { self.offset } else { 0 };
        let to = if step == self.count { self.offset } else { 1 << self.run_bits };
        Some((run & (subtables - 1), start + from..start + to))
    }

    /// Hands the later half of the runs that are left to a second order.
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
