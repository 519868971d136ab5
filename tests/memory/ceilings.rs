//! A map fills most of a large ceiling, and never passes it.

use dysect::kind::{Dysect, Heap, Vm};
use dysect::{Budget, ErrorKind};

use crate::Plain;
use crate::common::table::{Table, affordable, is_long};
use crate::common::{
    KIB, MIB, PAIR, assert_holds, assert_within, fill, fill_until_refused, for_every_table, key,
    unfill,
};
use crate::meter::Meter;
use crate::process::isolated;

/// The least share of a large ceiling that is payload when the map refuses.
fn payload_share<Kind: Table>() -> f64 {
    if Kind::IS_DYSECT || Kind::IN_PLACE { 0.93 } else { 0.9 }
}

fn fill_to_the_ceiling<Kind: Table>(bytes: usize, new: impl Fn() -> Plain<Kind>) -> Plain<Kind> {
    let meter = Meter::start::<Kind>();
    let mut map = new();
    assert_eq!(fill_until_refused(&mut map).kind(), ErrorKind::Ceiling);
    assert!(map.stats().peak_bytes <= bytes, "{:?}", map.stats());
    // The kernel also counts the pages of code that run for the first time.
    let slack = if Kind::IN_PLACE { 256 * KIB } else { 4 * KIB };
    assert_within("the peak", meter.peak::<Kind>(), 1.0, bytes, slack);
    let share = (map.len() * PAIR) as f64 / bytes as f64;
    // The shares are promised from 100 MB on. Tables in place reach theirs much earlier.
    if is_long() || Kind::IN_PLACE {
        assert!(share >= payload_share::<Kind>(), "the payload is {share:.4} of the ceiling");
    }
    map
}

fn a_map_fills_its_limit_and_goes_on_replacing_entries<Kind: Table>() {
    isolated(|| {
        let bytes =
            if Kind::IS_DYSECT || !Kind::IN_PLACE { affordable(100_000_000) } else { 10_000_000 };
        let rounds = Kind::size(1_000_000, 50_000);
        let mut map =
            fill_to_the_ceiling::<Kind>(bytes, || Plain::builder().limit(bytes).build().unwrap());
        let entries = map.len();
        for oldest in 0..rounds {
            assert_eq!(
                map.checked_insert(key(oldest), oldest as u64).unwrap(),
                Some(oldest as u64)
            );
            unfill(&mut map, oldest..oldest + 1);
            fill(&mut map, entries + oldest..entries + oldest + 1);
        }
        assert!(map.stats().peak_bytes <= bytes);
        assert_holds(&map, rounds..rounds + entries);
    });
}

for_every_table!(a_map_fills_its_limit_and_goes_on_replacing_entries);

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn vm_dysect_fills_a_large_reservation() {
    isolated(|| {
        let bytes = affordable(384 * MIB);
        let map = fill_to_the_ceiling::<Dysect<Vm>>(bytes, || Plain::with_reserve(bytes).unwrap());
        assert_holds(&map, 0..map.len());
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn heap_dysect_fills_a_large_budget() {
    isolated(|| {
        let bytes = affordable(384 * MIB);
        let new = || Plain::builder().budget(Budget::new(bytes)).build().unwrap();
        let map = fill_to_the_ceiling::<Dysect<Heap>>(bytes, new);
        assert_holds(&map, 0..map.len());
    });
}
