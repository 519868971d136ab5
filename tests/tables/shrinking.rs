//! A shrink that was put off, or cut short, is made up for.

use std::panic::{AssertUnwindSafe, catch_unwind};

use dysect::{Budget, Charge, Cursor};

use crate::common::table::{Table, affordable};
use crate::common::watch::{Call, Hashing, panics_at, work};
use crate::common::{
    KIB, MIB, PAIR, assert_holds, assert_within, fill, fill_until_refused, for_every_table, key,
    unfill,
};
use crate::{Counted, builder};

fn shrinking<Kind: Table>(budget: &Budget, auto_shrink: bool) -> Counted<u64, Kind> {
    builder().budget(budget.clone()).auto_shrink(auto_shrink).build().unwrap()
}

fn take_the_rest(budget: &Budget) -> Charge {
    budget.try_charge(budget.limit() - budget.used()).unwrap()
}

/// A small table shrinks by itself only once it is three quarters empty.
#[track_caller]
fn assert_tight<Kind: Table>(map: &Counted<u64, Kind>, auto_shrink: bool) {
    let payload = map.len() * PAIR;
    let (factor, slack) = match payload {
        ..32_000 => (if auto_shrink { 4.5 } else { 1.1 }, 2 * KIB),
        _ => (Kind::PEAK, 32 * KIB + 4 * dysect::vmem::page_size()),
    };
    assert_within("memory", map.allocation_size(), factor, payload, slack);
}

/// Writes that neither add nor remove an entry.
fn overwrite<Kind: Table>(map: &mut Counted<u64, Kind>, times: usize) {
    (0..times).for_each(|_| assert_eq!(map.insert(key(1), 1), Some(1)));
}

fn a_pass_of_retain_step_ends_within_the_bound<Kind: Table>() {
    const SLOTS: usize = 256;
    let entries = Kind::size(2_000_000, 200_000);
    for left in [1_000, entries / 2] {
        let mut map = shrinking::<Kind>(&Budget::new(usize::MAX), true);
        fill(&mut map, 0..entries);
        let (mut cursor, mut is_complete) = (Cursor::new(), false);
        while !is_complete {
            let slots = map.stats().slots;
            let hashes = work(|| {
                is_complete = map.retain_step(&mut cursor, SLOTS, |_, value| *value < left as u64);
            });
            if Kind::IS_DYSECT && slots > 16 * KIB {
                assert!(hashes < 16 * SLOTS, "{hashes} hashes in one step");
                assert!(slots - map.stats().slots <= 32 * SLOTS, "one step began at {slots} slots");
            }
        }
        assert_holds(&map, 0..left);
        assert_tight(&map, true);
    }
}

fn a_pass_ends_although_the_map_swells_between_its_steps<Kind: Table>() {
    let mut map = shrinking::<Kind>(&Budget::new(usize::MAX), true);
    fill(&mut map, 0..10_000);
    let mut cursor = Cursor::new();
    let passes = (0..30).filter(|_| {
        fill(&mut map, 10_000..13_000);
        map.retain(|_, value| *value < 10_000);
        map.retain_step(&mut cursor, 20_000, |_, _| true)
    });
    assert!(passes.count() >= 5);
}

fn a_pass_among_overwrites_takes_little_work<Kind: Table>() {
    const ENTRIES: usize = 100_000;
    let mut map = builder::<u64, u64, Kind>().min_load(0.8).build().unwrap();
    fill(&mut map, 0..ENTRIES);
    let mut cursor = Cursor::new();
    let hashes = work(|| {
        while !map.retain_step(&mut cursor, 300, |_, value| *value % 2 == 1) {
            overwrite(&mut map, 1);
        }
    });
    assert_within("hashes", hashes, 5.0, ENTRIES, 0);
}

fn a_few_hundred_writes_make_up_for_retain<Kind: Table>() {
    let mut map = shrinking::<Kind>(&Budget::new(usize::MAX), true);
    fill(&mut map, 0..Kind::size(2_000_000, 200_000));
    map.retain(|_, value| *value < 1_000);
    overwrite(&mut map, 500);
    assert_tight(&map, true);
}

fn evict_frees_bytes_of_a_full_budget<Kind: Table>() {
    let limit = affordable(16 * MIB).max(8 * MIB);
    let budget = Budget::new(limit);
    let mut map = shrinking::<Kind>(&budget, true);
    let message = fill_until_refused(&mut map).to_string();
    let in_use = format!("{} in use", dysect::vmem::ByteSize(budget.used() as u64));
    assert!(message.contains("`evict`") && message.contains(&in_use), "{message}");

    let (entries, _rest) = (map.len(), take_the_rest(&budget));
    while budget.try_charge(limit / 16).is_err() {
        let (evicted, index) = map.evict(map.len() as u64, 5, |_, &index| index).unwrap();
        assert_eq!((evicted, map.get(&evicted)), (key(index as usize), None));
    }
    assert_within("the entries evicted", entries - map.len(), 0.1, entries, 0);
    assert!(budget.peak() <= limit);
}

fn a_lowered_limit_is_reached_by_evicting<Kind: Table>() {
    let budget = Budget::new(2 * MIB);
    let mut map = shrinking::<Kind>(&budget, true);
    fill_until_refused(&mut map);
    budget.set_limit(MIB / 2);
    while budget.excess() > 0 {
        assert_eq!(budget.limit(), budget.used());
        map.evict(map.len() as u64, 1, |_, _| 0).unwrap();
    }
    assert!(map.len() * PAIR > MIB / 2 * 8 / 10, "{} entries are left", map.len());
}

fn a_shrink_under_a_full_budget_is_finished_once_there_is_room<Kind: Table>() {
    for (entries, left) in [(Kind::size(1_000_000, 100_000), 10_000), (20_000, 10), (3_000, 10)] {
        for auto_shrink in [false, true] {
            let budget = Budget::new(64 * MIB);
            let mut map = shrinking::<Kind>(&budget, auto_shrink);
            fill(&mut map, 0..entries);
            // Unlike a charge, this also takes whatever the map gives back.
            budget.set_limit(0);
            unfill(&mut map, left..entries);
            if !auto_shrink {
                map.shrink_to_fit();
            }
            budget.set_limit(64 * MIB);
            if auto_shrink {
                overwrite(&mut map, 500)
            } else {
                map.shrink_to_fit()
            }
            assert_tight(&map, auto_shrink);
            assert_holds(&map, 0..left);
        }
    }
}

fn a_charge_that_fills_the_budget_does_not_keep_a_map_large<Kind: Table>() {
    for (entries, left) in [(Kind::size(1_000_000, 100_000), 10_000), (3_000, 10)] {
        let budget = Budget::new(64 * MIB);
        let mut map = shrinking::<Kind>(&budget, false);
        fill(&mut map, 0..entries);
        let rest = take_the_rest(&budget);
        unfill(&mut map, left..entries);
        map.shrink_to_fit();
        drop(rest);
        map.shrink_to_fit();
        assert_tight(&map, false);
        assert_holds(&map, 0..left);
    }
}

fn a_shrink_that_a_panic_cut_short_is_finished<Kind: Table>() {
    for auto_shrink in [false, true] {
        let mut map = shrinking::<Kind>(&Budget::new(usize::MAX), auto_shrink);
        fill(&mut map, 0..40_000);
        map.retain(|_, value| *value < 10_000);
        assert!(panics_at(Call::Hash, 100, || map.shrink_to_fit()));
        if auto_shrink {
            overwrite(&mut map, 500)
        } else {
            map.shrink_to_fit()
        }
        assert_tight(&map, auto_shrink);
        assert_holds(&map, 0..10_000);
    }
}

fn clear_and_drain_leave_a_small_table_or_the_room_asked_for<Kind: Table>() {
    let empty: [fn(&mut Counted<u64, Kind>); 2] = [Counted::clear, |map| drop(map.drain())];
    for (empty, capacity) in empty.into_iter().flat_map(|empty| [(empty, 0), (empty, 20_000)]) {
        let mut map = builder().auto_shrink(true).capacity(capacity).build().unwrap();
        fill::<_, Kind>(&mut map, 0..Kind::size(2_000_000, 100_000));
        for _ in 0..3 {
            empty(&mut map);
            assert!(map.capacity() >= capacity);
            fill(&mut map, 0..10);
        }
        assert_within("memory", map.allocation_size(), 1.3, capacity * PAIR, KIB);
    }
}

fn the_overflow_area_shrinks_by_itself_too<Kind: Table>() {
    let mut map = builder().hasher(Hashing::Outputs256).auto_shrink(true).build().unwrap();
    fill::<_, Kind>(&mut map, 0..40_000);
    unfill(&mut map, 10_000..40_000);
    assert_within("memory", map.allocation_size(), 4.0, 10_000 * PAIR, 0);
    assert_holds(&map, 0..10_000);
}

fn clone_from_needs_no_room_for_a_third_copy<Kind: Table>() {
    let entries = Kind::size(1_000_000, 100_000);
    let budget = Budget::new(entries * PAIR * 106 / 100 * 5 / 2);
    let [mut source, mut target] = [(); 2].map(|()| shrinking::<Kind>(&budget, false));
    fill(&mut source, 0..entries);
    fill(&mut target, entries..2 * entries);
    target.clone_from(&source);
    assert_holds(&target, 0..entries);
    assert_eq!(budget.used(), source.allocation_size() + target.allocation_size());

    // Where dropping its entries would not help, the target keeps them.
    unfill(&mut target, 100..entries);
    target.shrink_to_fit();
    let _rest = take_the_rest(&budget);
    assert!(catch_unwind(AssertUnwindSafe(|| target.clone_from(&source))).is_err());
    assert_holds(&target, 0..100);
}

fn a_map_that_only_grows_never_shrinks<Kind: Table>() {
    let mut map = shrinking::<Kind>(&Budget::new(usize::MAX), true);
    for id in 0..10_000 {
        let slots = map.stats().slots;
        fill(&mut map, id..id + 1);
        assert!(map.stats().slots >= slots, "{:?} after {slots} slots", map.stats());
    }
}

for_every_table!(
    a_map_that_only_grows_never_shrinks,
    a_pass_ends_although_the_map_swells_between_its_steps,
    a_pass_among_overwrites_takes_little_work,
    a_pass_of_retain_step_ends_within_the_bound,
    a_few_hundred_writes_make_up_for_retain,
    evict_frees_bytes_of_a_full_budget,
    a_lowered_limit_is_reached_by_evicting,
    a_shrink_under_a_full_budget_is_finished_once_there_is_room,
    a_charge_that_fills_the_budget_does_not_keep_a_map_large,
    a_shrink_that_a_panic_cut_short_is_finished,
    clear_and_drain_leave_a_small_table_or_the_room_asked_for,
    the_overflow_area_shrinks_by_itself_too,
    clone_from_needs_no_room_for_a_third_copy,
);
