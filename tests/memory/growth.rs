//! The memory bound holds at every size on the way up.

use dysect::kind::{Dysect, Vm};

use crate::Plain;
use crate::common::table::{Table, is_long};
use crate::common::watch::{Hashing, work};
use crate::common::{GIB, KIB, MIB, assert_within, fill, for_every_table, key};
use crate::meter::Meter;
use crate::process::{in_children, isolated, test_name};

/// What `malloc` makes resident for `HeapDysect`, as a multiple of the payload.
const HEAP_DYSECT_RESIDENT: f64 = 1.08;

/// What glibc keeps of the flat subtables from before they reached 128 KiB and got mappings of
/// their own. The bound covers it from some 20 MB on, so only the way there needs this allowance.
const MALLOC_HOLES: usize = 2 * MIB;

/// Grows a map from empty, and holds its peak to `bound` times the payload plus 1 MiB all the way.
fn assert_grows_within<V: From<u32>, Kind: Table>(bound: f64, new: fn() -> Plain<Kind, V>) {
    let resident_bound =
        if Kind::IS_DYSECT && !Kind::IN_PLACE { HEAP_DYSECT_RESIDENT } else { bound };
    let holes = if Kind::IS_DYSECT || Kind::IN_PLACE { 0 } else { MALLOC_HOLES };
    isolated(|| {
        let meter = Meter::start::<Kind>();
        let mut map = new();
        while map.len() < Kind::size(20_000_000, 3_000_000) {
            // A reading walks the page tables, so large maps get fewer. The peak covers the time in
            // between.
            let batch = if map.len() < 3_000_000 { 4_000 } else { 40_000 };
            for index in map.len()..map.len() + batch {
                assert!(map.insert(key(index), V::from(index as u32)).is_none());
            }
            let payload = map.len() * (size_of::<u64>() + size_of::<V>());
            assert_within(
                "the peak resident size",
                meter.peak_resident(),
                resident_bound,
                payload,
                MIB + holes,
            );
            assert_within("the peak of allocated bytes", meter.heap.peak(), bound, payload, MIB);

            let (claimed, measured) = (map.allocation_size(), meter.held::<Kind>());
            assert_within(
                "the error of allocation_size",
                claimed.abs_diff(measured),
                0.01,
                measured,
                256 * KIB,
            );
        }
        let payload = map.len() * (size_of::<u64>() + size_of::<V>());
        let slack = if is_long() { MIB } else { MIB + holes };
        assert_within("the final peak", meter.peak_resident(), resident_bound, payload, slack);
        assert!((0..map.len()).step_by(97).all(|index| map.contains_key(&key(index))));
    });
}

fn peak_stays_within_the_bound<Kind: Table>() {
    assert_grows_within::<u64, Kind>(Kind::PEAK, Plain::new);
}

for_every_table!(peak_stays_within_the_bound);

#[test]
fn peak_stays_within_the_bound_in_a_reservation() {
    assert_grows_within::<u64, Dysect<Vm>>(1.06, || Plain::with_reserve(8 * GIB).unwrap());
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn peak_stays_within_the_bound_with_32_bit_values() {
    assert_grows_within::<u32, Dysect<Vm>>(1.06, Plain::new);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn peak_stays_within_the_bound_with_32_bit_values_in_a_reservation() {
    assert_grows_within::<u32, Dysect<Vm>>(1.06, || Plain::with_reserve(8 * GIB).unwrap());
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn peak_stays_within_a_tighter_bound_at_a_min_load_of_98_percent() {
    assert_grows_within::<u64, Dysect<Vm>>(1.025, || {
        Plain::builder().min_load(0.98).build().unwrap()
    });
}

/// Each of the two maps is the first of its process, so only a seed that differs between processes
/// tells them apart.
fn reloading_in_another_process_costs_the_usual<Kind: Table>() {
    let new = || dysect::Map::<u64, u64, Hashing, Kind>::with_hasher(Hashing::Good);
    let entries = Kind::size(1_000_000, 100_000);
    let path =
        std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(test_name().replace("::", "-"));
    let save = || {
        let mut map = new();
        fill(&mut map, 0..entries);
        std::fs::write(
            &path,
            map.values().flat_map(|index| index.to_le_bytes()).collect::<Vec<u8>>(),
        )
        .unwrap();
    };
    let load = || {
        let saved = std::fs::read(&path).unwrap();
        std::fs::remove_file(&path).unwrap();
        let indices = saved.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes) as usize);
        let (mut reloaded, mut usual) = (new(), new());
        let reloading = work(|| indices.for_each(|index| fill(&mut reloaded, index..index + 1)));
        assert_within("work", reloading, 1.25, work(|| fill(&mut usual, 0..entries)), 0);
        assert_within(
            "memory",
            reloaded.stats().peak_bytes,
            1.03,
            usual.stats().peak_bytes,
            64 * KIB,
        );
        assert_eq!(reloaded.len(), entries);
    };
    in_children(&[], &[&save, &load]);
}

for_every_table!(reloading_in_another_process_costs_the_usual);
