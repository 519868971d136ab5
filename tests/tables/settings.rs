//! The paper's parameters, and settings that make no sense.

use dysect::kind::{Cuckoo, Dysect, Heap, Vm};
use dysect::{Builder, DefaultHashBuilder, Displacement, Error, ErrorKind, Map};
use dysect_testkit::skip;

use crate::common::table::{Scheme, Table, affordable, is_emulated};
use crate::common::watch::Hashing;
use crate::common::{GIB, assert_holds, fill, for_every_table, unfill};
use crate::{Counted, builder, filled};

#[track_caller]
fn assert_names(error: Option<Error>, kind: ErrorKind, word: &str) {
    let error = error.expect("the request must be refused");
    assert!(
        error.kind() == kind && error.to_string().contains(word),
        "{:?}: {error}",
        error.kind()
    );
}

fn bad_settings_are_named<Kind: Table>() {
    let plain = builder::<u64, u64, Kind>;
    let invalid = ErrorKind::InvalidSetting;
    for min_load in [f64::NAN, f64::INFINITY, -0.5, 0.0, 1.01] {
        assert_names(plain().min_load(min_load).build().err(), invalid, "min_load");
    }
    assert_eq!(plain().min_load(1.0).build().is_err(), Kind::SCHEME == Scheme::Probing);
    for subtables in [0, 3, 8192] {
        assert_names(plain().subtables(subtables).build().err(), invalid, "subtables");
    }
    if !Kind::IN_PLACE {
        assert_names(plain().reserve(GIB).build().err(), invalid, "reserve");
    }
}

fn absurd_sizes_are_quick_errors<Kind: Table>() {
    for entries in [0, 10_000] {
        let mut map = filled::<Kind>(entries);
        let bytes = map.allocation_size();
        for additional in [usize::MAX, usize::MAX / 2, usize::MAX / 17] {
            assert!(map.try_reserve(additional).is_err());
            assert_names(
                map.checked_reserve(additional).err(),
                ErrorKind::CapacityOverflow,
                "entries",
            );
        }
        assert_eq!(map.allocation_size(), bytes);
        assert_holds(&map, 0..entries);
    }
    let too_many = builder::<u64, u64, Kind>().capacity(usize::MAX).build();
    assert_names(too_many.err(), ErrorKind::CapacityOverflow, "entries");
    let error = Map::<u64, u64, DefaultHashBuilder, Kind>::with_reserve(usize::MAX).unwrap_err();
    assert!(error.to_string().contains("reserv"), "{error}");
}

fn grow_and_shrink<Kind: Table>(mut map: Counted<u64, Kind>, entries: usize) {
    fill(&mut map, 0..entries);
    assert_holds(&map, 0..entries);
    unfill(&mut map, entries / 5..entries);
    map.shrink_to_fit();
    assert_holds(&map, 0..entries / 5);
}

/// In place, each subtable takes megabytes of address space, so a 32-bit process can have only few.
fn with_subtables<Kind: Table>(count: usize) -> Option<Builder<u64, u64, Hashing, Kind>> {
    let builder = builder().subtables(count);
    match (Kind::IN_PLACE, usize::BITS) {
        (false, _) => Some(builder),
        (true, 64) => Some(builder.reserve(GIB)),
        (true, _) => (count <= 2).then(|| builder.reserve(GIB / 16)),
    }
}

fn any_number_of_subtables_works<Kind: Table>() {
    for builder in [1, 2, 256, 4096].into_iter().filter_map(with_subtables::<Kind>) {
        grow_and_shrink(builder.build().unwrap(), 20_000);
    }
}

fn a_seed_makes_a_table_repeatable<Kind: Table>() {
    let order = |seed| {
        let mut map = builder::<u64, u64, Kind>().seed(seed).build().unwrap();
        fill(&mut map, 0..1000);
        map.keys().copied().collect::<Vec<_>>()
    };
    assert_eq!(order(1), order(1));
    assert_ne!(order(1), order(2));
}

for_every_table!(
    a_seed_makes_a_table_repeatable,
    bad_settings_are_named,
    absurd_sizes_are_quick_errors,
    any_number_of_subtables_works
);

/// With so few probes and no early growth, searches and walks fail all the time.
fn starve_every_displacement<Kind: Table>() {
    for displacement in
        [Displacement::BreadthFirst, Displacement::OptimisticWalk, Displacement::PessimisticWalk]
    {
        for (probe_limit, min_load) in [(1, 0.98), (4, 1.0), (100, 1.0)] {
            let builder =
                builder::<u64, u64, Kind>().displacement(displacement).probe_limit(probe_limit);
            grow_and_shrink(builder.min_load(min_load).build().unwrap(), 8_000);
        }
    }
}

#[test]
fn a_failed_search_or_walk_loses_no_entry() {
    starve_every_displacement::<Dysect<Vm>>();
    starve_every_displacement::<Dysect<Heap>>();
    starve_every_displacement::<Cuckoo<Vm>>();
    starve_every_displacement::<Cuckoo<Heap>>();
}

/// The paper's load-bound experiment: from `first` entries on, until `last` or for `most_growths`.
fn assert_98_percent_full_at_growth<Kind: Table>(first: usize, last: usize, most_growths: usize) {
    let Some(builder) = with_subtables::<Kind>(4096) else {
        return skip("the address space has only 32 bits");
    };
    let mut map = builder.probe_limit(16_384).min_load(1.0).capacity(first).build().unwrap();
    let mut growths = 0;
    while map.len() < last && growths < most_growths {
        let before = map.stats();
        fill(&mut map, before.entries..before.entries + 1);
        if map.stats().slots > before.slots {
            let load = (before.entries - before.overflowed) as f64 / before.slots as f64;
            assert!(load >= 0.98, "it grew at {before:?}");
            growths += 1;
        }
    }
    assert!(growths > 0);
    assert_holds(&map, 0..map.len());
}

#[test]
fn growing_only_on_failure_reaches_98_percent() {
    assert_98_percent_full_at_growth::<Dysect<Heap>>(affordable(1_000_000), usize::MAX, 3);
    for entries in [1_000_000, 4_000_000] {
        assert_98_percent_full_at_growth::<Dysect<Vm>>(affordable(entries), usize::MAX, 3);
    }
}

/// This takes many minutes, since every insert is made at the highest load that the table can bear.
#[test]
fn growing_only_on_failure_reaches_98_percent_at_every_growth_to_4_million() {
    if is_emulated() {
        return skip("it would take hours on a foreign target or under a sanitizer");
    }
    assert_98_percent_full_at_growth::<Dysect<Vm>>(1_000_000, 4_000_000, usize::MAX);
}
