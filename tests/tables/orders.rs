//! A map's own order does not crowd it, or a clone that has the same seed.

use dysect::Cursor;

use crate::common::table::Table;
use crate::common::watch::{Hashing, work};
use crate::common::{
    MIB, PAIR, assert_holds, assert_within, fill, fill_until_refused, for_every_table, key,
};
use crate::{Counted, builder, filled};

fn extending_a_clone_from_its_original_costs_little_more<Kind: Table>() {
    const ENTRIES: usize = 200_000;
    let ways: [(&str, fn(&mut _, _)); 2] = [
        ("by value", |clone: &mut Counted<u64, Kind>, original: Counted<u64, Kind>| {
            clone.extend(original)
        }),
        ("by reference", |clone, original| clone.extend(&original)),
    ];
    for shared in [1, 50_000] {
        let start = filled::<Kind>(shared);
        let mut original = start.clone();
        let usual = work(|| original.extend((0..ENTRIES).map(|index| (key(index), index as u64))));
        for (way, extend) in ways {
            let (mut clone, source) = (start.clone(), original.clone());
            let what = format!("{way}, from {shared} entries");
            assert_within(
                &format!("work {what}"),
                work(|| extend(&mut clone, source)),
                2.0,
                usual,
                0,
            );
            let peak = clone.stats().peak_bytes;
            assert_within(&format!("memory {what}"), peak, 1.25, ENTRIES * PAIR, 0);
            assert_holds(&clone, 0..ENTRIES);
        }
    }
}

fn evicting_what_retain_step_comes_to_keeps_a_full_map_full<Kind: Table>() {
    for slots in [1, 64, 1_000] {
        let mut map = builder::<u64, u64, Kind>().limit(MIB / 2).build().unwrap();
        fill_until_refused(&mut map);
        let (full, mut cursor) = (map.len(), Cursor::new());
        for index in full..4 * full {
            while map.checked_insert(key(index), index as u64).is_err() {
                assert!(map.len() >= full * 2 / 3, "it refused at {} of {full}", map.len());
                map.retain_step(&mut cursor, slots, |_, _| false);
            }
        }
        assert!(map.iter().all(|(stored, index)| map.get(stored) == Some(index)));
    }
}

fn maps_of_threads_that_follow_each_other_have_different_seeds<Kind: Table>() {
    let order = || {
        let mut map = Counted::<u64, Kind>::with_hasher(Hashing::Good);
        fill(&mut map, 0..100);
        Vec::from_iter(map.into_keys())
    };
    let mut orders = Vec::from_iter((0..5).map(|_| std::thread::spawn(order).join().unwrap()));
    orders.sort();
    orders.dedup();
    assert_eq!(orders.len(), 5);
}

for_every_table!(
    extending_a_clone_from_its_original_costs_little_more,
    evicting_what_retain_step_comes_to_keeps_a_full_map_full,
    maps_of_threads_that_follow_each_other_have_different_seeds,
);
