//! DySECT with tagged keys, whose search follows tags in place of hashes.

use dysect::kind::{Dysect, Heap, Vm};
use dysect::{HashTable, Map};

use crate::common::table::{Table, affordable};
use crate::common::watch::{Call, Hashing, calls};
use crate::common::{assert_within, key};
use crate::{builder, slack};

/// A key with a tag, which is as cheap as an integer.
type Tagged = (u64,);

type TaggedMap<Kind> = Map<Tagged, u64, Hashing, Kind>;

/// Inserts the keys with these indices, and returns the hashes that each took.
fn hashes_to_insert<Kind: Table>(
    map: &mut TaggedMap<Kind>,
    indices: std::ops::Range<usize>,
) -> f64 {
    let before = calls(Call::Hash);
    indices.clone().for_each(|index| assert_eq!(map.insert((key(index),), index as u64), None));
    (calls(Call::Hash) - before) as f64 / indices.len() as f64
}

#[track_caller]
fn assert_all_found<Kind: Table>(map: &TaggedMap<Kind>) {
    assert_eq!(map.iter().count(), map.len());
    assert!(map.iter().all(|(k, &index)| k.0 == key(index as usize) && map.contains_key(k)));
}

fn an_insert_hashes_little<Kind: Table>() {
    // The figure is highest just after a doubling round, when every entry has been split once more.
    for entries in [62_000, 100_000, affordable(1_000_000), affordable(1_500_000)] {
        let mut map = builder().build().unwrap();
        let hashes = hashes_to_insert::<Kind>(&mut map, 0..entries);
        assert!(hashes <= 2.75, "{hashes} hashes for each of {entries} inserts");
        assert_within("memory", map.stats().peak_bytes, 1.06, entries * 17, slack());
        assert_all_found(&map);
    }
}

fn no_insert_fails_below_a_load_of_98_percent<Kind: Table>() {
    let mut map: TaggedMap<Kind> = builder().min_load(1.0).capacity(20_000).build().unwrap();
    let mut growths = 0;
    for index in 0..affordable(500_000) {
        let before = map.stats();
        hashes_to_insert(&mut map, index..index + 1);
        let after = map.stats();
        if after.slots > before.slots || after.overflowed > before.overflowed {
            assert!(before.load >= 0.98, "{before:?}");
            growths += 1;
        }
    }
    assert!(growths > 10);
    assert_all_found(&map);
}

fn eviction_in_iteration_order_is_steady<Kind: Table>() {
    for (entries, batch) in [(20_000, 1), (26_000, 2_600), (33_000, 3_300), (33_000, 1)] {
        let mut map: TaggedMap<Kind> = builder().build().unwrap();
        hashes_to_insert(&mut map, 0..entries);
        for next in (entries..11 * entries).step_by(batch) {
            let first: Vec<Tagged> = map.keys().take(batch).copied().collect();
            first.iter().for_each(|key| assert!(map.remove(key).is_some()));
            let hashes = hashes_to_insert(&mut map, next..next + batch);
            assert!(batch == 1 || hashes < 10.0, "{hashes} hashes for each insert");
        }
        assert_within("memory", map.allocation_size(), 1.25, entries * 17, 4 * 4096);
        assert_eq!(map.stats().overflowed, 0);
        assert_all_found(&map);
    }
}

macro_rules! for_both_tables {
    ($($test:ident),+) => {$(
        mod $test {
            #[test] fn vm() { super::$test::<super::Dysect<super::Vm>>() }
            #[test] fn heap() { super::$test::<super::Dysect<super::Heap>>() }
        }
    )+};
}

for_both_tables!(
    an_insert_hashes_little,
    no_insert_fails_below_a_load_of_98_percent,
    eviction_in_iteration_order_is_steady
);

#[test]
fn a_table_of_u32_ids_takes_little_more_than_5_bytes_for_each() {
    let (entries, mut ids) = (affordable(5_000_000).max(625_000), HashTable::new());
    for id in 0..entries as u32 {
        ids.insert_unique(id.into(), id, |&id| id.into());
    }
    assert_within("memory", ids.stats().peak_bytes, 5.4, entries, 4 * dysect::vmem::page_size());
    assert!((0..entries as u32).all(|id| ids.find(id.into(), |&other| other == id).is_some()));
}
