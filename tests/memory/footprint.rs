//! The memory that a `ByteMap`'s limit bounds, as the kernel counts it: anonymous pages and page
//! tables.

use std::fs::File;
use std::io::Read;

use dysect::ByteMap;
use dysect::vmem::{Usage, reset_peak};

use crate::common::bytes::{USUAL, insert_all};
use crate::common::{KIB, MIB, assert_within};
use crate::workload::{WARM_UP_LIMIT, write};

/// The kernel takes the peak from counters that each processor updates in batches.
const PEAK_LAG: usize = 512 * KIB;

/// The rise in `RssAnon` plus `VmPTE` since a starting point. Reading it allocates nothing.
pub struct Footprint {
    start: usize,
    start_resident: u64,
}

/// `RssAnon` can lag, so this takes the same figure from a walk over the page tables.
fn current() -> usize {
    let (mut text, mut len) = ([0; 4096], 0);
    let mut file = File::open("/proc/self/smaps_rollup").unwrap();
    while let count @ 1.. = file.read(&mut text[len..]).unwrap() {
        len += count;
    }
    let (_, rest) = str::from_utf8(&text[..len]).unwrap().split_once("\nAnonymous:").unwrap();
    let anonymous: usize = rest.split_whitespace().next().unwrap().parse().unwrap();
    anonymous * KIB + Usage::current().unwrap().page_tables as usize
}

impl Footprint {
    /// The threads of the test must already have run its calls, so that their stacks and heaps do
    /// not count as the map's memory.
    pub fn start() -> Self {
        current();
        reset_peak().unwrap();
        Self { start: current(), start_resident: Usage::current().unwrap().resident }
    }

    /// Starts once this thread has written small and large values to a throwaway cache.
    pub fn after_warm_up() -> Self {
        let cache = ByteMap::cache(WARM_UP_LIMIT).unwrap();
        insert_all(&cache, 0..20_000, &USUAL);
        write(&cache, 0, 2 * WARM_UP_LIMIT, &(0..=200_000));
        cache.set_limit(2 * MIB).unwrap();
        drop(cache);
        Self::start()
    }

    pub fn rise(&self) -> usize {
        current().saturating_sub(self.start)
    }

    #[track_caller]
    pub fn assert_at_most(&self, bytes: usize) {
        assert_within("anonymous pages and page tables", self.rise(), 1.0, bytes, 0);
    }

    /// Bounds the resident size between the readings too, as exactly as the kernel records it.
    #[track_caller]
    pub fn assert_peak_at_most(&self, bytes: usize) {
        let peak = Usage::current().unwrap().peak.saturating_sub(self.start_resident);
        assert_within("the peak", peak as usize, 1.0, bytes, PEAK_LAG);
    }
}
