//! Lowers the limit of a full `ByteMap` to a quarter. The peers are not measured.

use std::ops::Range;

use dysect::ByteMap;

use crate::common::entries::{Sizes, USUAL, mean_payload, with_key};
use crate::common::keys::scramble;
use crate::common::threads::beside;
use crate::common::{Result, timed};
use crate::work::{Record, insert, request};

/// The sizes of the values, and how to name them.
pub const SIZES: [(Sizes, &str); 3] =
    [(20..=60, "20 to 60 B"), (USUAL, "20 to 500 B"), (8 << 10..=12 << 10, "8 to 12 KiB")];

/// How often each entry of the hot set is read before the limit falls.
const HOT_READS: usize = 8;

/// A full cache with a hot set, whose payload is a sixteenth of the limit.
pub struct FullCache {
    cache: ByteMap,
    limit: usize,
    hot: Range<u64>,
}

impl FullCache {
    pub fn new(limit: usize, sizes: &Sizes) -> Result<Self> {
        let (cache, mut value) = (ByteMap::cache(limit)?, Vec::new());
        let fitting = (limit / mean_payload(sizes)) as u64;
        (0..2 * fitting).for_each(|id| insert(&cache, id, sizes));
        let hot = 2 * fitting..2 * fitting + fitting.div_ceil(16);
        // The first round misses, and so inserts the hot set.
        for id in (0..=HOT_READS).flat_map(|_| hot.clone()) {
            request(&cache, id, sizes, &mut value);
        }
        Ok(Self { cache, limit, hot })
    }

    /// Records the bytes freed per second, and the percentage of the hot set that survives.
    pub fn shed_alone(&self, record: Record<'_>) -> Result<()> {
        let before = self.cache.allocation_size();
        let (result, nanoseconds) = timed(1, || self.cache.set_limit(self.limit / 4));
        result?;
        record("freed", (before - self.cache.allocation_size()) as f64 / nanoseconds * 1e9);
        let survives = |&id: &u64| with_key(id, |key| self.cache.contains_key(key));
        let survivors = self.hot.clone().filter(survives).count();
        record("survived", 100.0 * survivors as f64 / (self.hot.end - self.hot.start) as f64);
        Ok(())
    }

    /// Records the nanoseconds of the longest call of a thread that reads the hot set meanwhile.
    pub fn shed_beside_reader(&self, record: Record<'_>) -> Result<()> {
        let (mut value, mut longest) = (Vec::new(), 0.0_f64);
        let read = |turn: u64| {
            let id = self.hot.start + scramble(turn) % (self.hot.end - self.hot.start);
            let (_, time) = with_key(id, |key| timed(1, || self.cache.get_into(key, &mut value)));
            longest = longest.max(time);
        };
        beside(read, || self.cache.set_limit(self.limit / 4))?;
        record("longest", longest);
        Ok(())
    }
}
