//! A `Budget` shared by maps, threads and charges.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};

use dysect::{Budget, ErrorKind};

use crate::common::table::Table;
use crate::common::{
    MIB, assert_holds, assert_within, fill, fill_until_refused, for_every_table, unfill,
};
use crate::{Counted, builder};

fn on<Kind: Table>(budget: &Budget) -> Counted<u64, Kind> {
    builder().budget(budget.clone()).build().unwrap()
}

fn eight_threads_never_pass_one_budget<Kind: Table>() {
    const THREADS: usize = 8;
    let budget = Budget::new(Kind::size(16 * MIB, 2 * MIB).max(2 * MIB));
    let (held, all_full) = (AtomicUsize::new(0), Barrier::new(THREADS));
    let work = || {
        let mut map = on::<Kind>(&budget);
        let mut most_used = 0;
        // Nothing may panic before the barrier, or the other threads would wait for ever.
        while map.checked_insert(crate::common::key(map.len()), map.len() as u64).is_ok() {
            most_used = most_used.max(budget.used());
        }
        held.fetch_add(map.allocation_size(), Ordering::Relaxed);
        all_full.wait();
        assert!(most_used <= budget.limit());
        assert_holds(&map, 0..map.len());
    };
    std::thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(work))));
    let held = held.into_inner();
    assert!(
        (budget.limit() * 8 / 10..=budget.limit()).contains(&held),
        "the maps held {held} bytes"
    );
    assert_eq!(budget.used(), 0);
}

fn every_way_of_shrinking_returns_bytes_to_the_budget<Kind: Table>() {
    const ENTRIES: usize = 40_000;
    let budget = Budget::new(64 * MIB);
    let mut map =
        builder::<u64, u64, Kind>().budget(budget.clone()).auto_shrink(true).build().unwrap();
    fill(&mut map, 0..ENTRIES);
    let full = budget.used();
    assert_eq!(full, map.allocation_size());

    let mut copy = map.clone();
    assert_eq!(budget.used(), full + copy.allocation_size());
    copy.retain(|_, value| *value < 100);
    copy.shrink_to(ENTRIES / 4);
    assert!(copy.capacity() >= ENTRIES / 4);
    assert_within("the budget after shrink_to", budget.used() - full, 0.5, full, 0);
    assert_eq!(copy.into_iter().take(5).count(), 5);
    assert_eq!(budget.used(), full);

    unfill(&mut map, ENTRIES / 10..ENTRIES);
    assert_within("the budget after auto_shrink", budget.used(), 0.5, full, 0);
    map.clear();
    map.shrink_to_fit();
    assert_eq!((budget.used(), map.allocation_size()), (0, 0));
}

fn a_charge_takes_room_from_the_maps_until_it_is_dropped<Kind: Table>() {
    let budget = Budget::new(600_000);
    let charge = budget.try_charge(400_000).unwrap();
    let mut map = on::<Kind>(&budget);
    fill_until_refused(&mut map);
    assert_eq!(budget.used(), charge.bytes() + map.allocation_size());
    assert!(map.allocation_size() <= 200_000);

    let entries = map.len();
    drop(charge);
    fill_until_refused(&mut map);
    assert!(map.len() > 2 * entries && budget.used() <= 600_000);
    assert_holds(&map, 0..map.len());
}

for_every_table!(
    eight_threads_never_pass_one_budget,
    every_way_of_shrinking_returns_bytes_to_the_budget,
    a_charge_takes_room_from_the_maps_until_it_is_dropped,
);

#[test]
fn charges_fill_a_budget_to_the_byte() {
    let budget = Budget::new(1_000);
    let charges = [
        budget.try_charge(999).unwrap(),
        budget.try_charge(1).unwrap(),
        budget.try_charge(0).unwrap(),
    ];
    for bytes in [1, usize::MAX] {
        assert_eq!(budget.try_charge(bytes).unwrap_err().kind(), ErrorKind::Ceiling);
    }
    assert_eq!((budget.used(), budget.limit()), (1_000, 1_000));
    drop(charges);
    assert_eq!(budget.used(), 0);
}

#[test]
fn a_lower_limit_takes_nothing_away_and_refuses_more() {
    let budget = Budget::new(1_000);
    let mut charge = budget.try_charge(800).unwrap();
    let figures = || [budget.used(), budget.limit(), budget.excess(), budget.peak()];
    budget.set_limit(500);
    assert_eq!(figures(), [800, 800, 300, 800]);
    assert!(budget.try_charge(1).is_err() && budget.try_charge(0).is_ok());

    charge.resize(600).unwrap();
    assert_eq!(charge.resize(601).unwrap_err().kind(), ErrorKind::Ceiling);
    assert_eq!((charge.bytes(), figures()), (600, [600, 600, 100, 800]));
    charge.resize(100).unwrap();
    charge.resize(500).unwrap();
    assert_eq!(figures(), [500, 500, 0, 800]);

    budget.set_limit(usize::MAX);
    charge.resize(usize::MAX).unwrap();
    drop(charge);
    assert_eq!(figures(), [0, usize::MAX, 0, usize::MAX]);
}
