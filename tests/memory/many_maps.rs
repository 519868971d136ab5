//! What each map costs when a process has thousands or millions of them.

use std::collections::HashMap as StdMap;

use dysect::vmem::Usage;
use dysect_testkit::HeapMeter;

use crate::Plain;
use crate::common::table::{Table, affordable, is_long};
use crate::common::{PAIR, assert_within, fill, for_every_table};
use crate::mappings::mappings;
use crate::meter::Meter;
use crate::process::isolated;

/// Makes a million maps in a long run, and returns them with the bytes that they take, structs
/// included.
fn a_million<M: FromIterator<(u64, u64)>>() -> (Vec<M>, usize) {
    let meter = HeapMeter::start();
    let maps = (0..affordable(1_000_000) as u64)
        .map(|id| [(id, 0), (id + 1, 1), (id + 2, 2)].into_iter().collect())
        .collect();
    (maps, meter.held())
}

fn tiny_maps_are_small_and_map_nothing<Kind: Table>() {
    isolated(|| {
        let meter = HeapMeter::start();
        let unused = Plain::<Kind>::new();
        assert_eq!((unused.allocation_size(), meter.peak()), (0, 0));

        let before = Usage::current().unwrap().address_space;
        let (maps, bytes) = a_million::<Plain<Kind>>();
        assert!(maps.iter().all(|map| map.len() == 3 && map.stats().reserved_bytes == 0));
        // A mapping for each map would take a page, many times what the allocator handed out.
        let address_space = (Usage::current().unwrap().address_space - before) as usize;
        assert_within("address space", address_space, 1.25, bytes, 0);
        assert_within("memory beside std's", bytes, 2.5, a_million::<StdMap<u64, u64>>().1, 0);
    });
}

fn middling_maps_are_tight_and_take_few_mappings<Kind: Table>() {
    const ENTRIES: usize = 20_000;
    isolated(|| {
        let count = match (Kind::IS_DYSECT, Kind::IN_PLACE) {
            (true, true) if is_long() => 5_000,
            (true, _) if is_long() => 500,
            (true, _) => 100,
            (false, _) => 50,
        };
        let meter = Meter::start::<Kind>();
        let mut maps: Vec<Plain<Kind>> = (0..count).map(|_| Plain::new()).collect();
        // The vector may be a mapping itself.
        let mappings_before = mappings().len();
        maps.iter_mut().for_each(|map| fill(map, 0..ENTRIES));
        assert_within(
            "memory",
            meter.held::<Kind>() + meter.page_tables(),
            1.25,
            count * ENTRIES * PAIR,
            0,
        );
        assert_within("mappings", mappings().len().saturating_sub(mappings_before), 2.0, count, 0);
    });
}

for_every_table!(
    tiny_maps_are_small_and_map_nothing,
    middling_maps_are_tight_and_take_few_mappings
);
