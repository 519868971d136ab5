//! What a `ConcurrentMap` holds as the kernel sees it.

use dysect::ConcurrentMap;
use dysect::kind::{Dysect, Vm};

use crate::common::table::is_long;
use crate::common::threads::on_threads;
use crate::common::{MIB, PAIR, assert_within, key};
use crate::footprint::Footprint;
use crate::meter::Meter;
use crate::process::in_children;

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn eight_threads_grow_it_within_1_07_times_the_payload() {
    let entries = if is_long() { 20_000_000 } else { 4_000_000 };
    let grow = |in_batches: bool| {
        let (meter, map) = (Meter::start::<Dysect<Vm>>(), ConcurrentMap::new());
        on_threads(|number, _| {
            let pairs = (number as usize..entries).step_by(8).map(|index| (key(index), 0_u64));
            match in_batches {
                true => map.checked_extend(pairs).unwrap(),
                false => pairs.for_each(|(key, value)| _ = map.insert(key, value)),
            }
        });
        assert_eq!(map.len(), entries);
        assert_within("the peak", meter.peak_resident(), 1.07, entries * PAIR, 4 * MIB);

        let mut rest = map.into_iter();
        assert!(rest.nth(entries / 4 * 3).is_some());
        assert_within("after three quarters", meter.resident(), 0.3, entries * PAIR, 4 * MIB);
    };
    // Each thread gets an arena of `malloc`, as in a service.
    in_children(&["env", "--unset=MALLOC_ARENA_MAX"], &[&|| grow(false), &|| grow(true)]);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_full_map_holds_its_limit_and_its_page_tables_and_nothing_else() {
    let fill = |limit: usize| {
        let map = ConcurrentMap::builder().limit(limit).build().unwrap();
        on_threads(|number, _| _ = (number << 40..).find(|&n| map.checked_insert(n, n).is_err()));
        map
    };
    // Here `malloc` keeps none of the blocks that the shards free while they are small.
    in_children(
        &["env", "MALLOC_MMAP_THRESHOLD_=4096"],
        &[&|| {
            drop(fill(8 * MIB));
            let (footprint, limit) = (Footprint::start(), 32 * MIB);
            let _map = fill(limit);
            footprint.assert_at_most(limit + limit / 500 + 64 * dysect::vmem::page_size());
        }],
    );
}
