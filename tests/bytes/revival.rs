//! A load brings back nothing that is written or removed while it runs.

use std::io::{self, Read};
use std::time::Duration;

use dysect::{ByteMap, Change, SnapshotError, SnapshotErrorKind};

use crate::common::MIB;
use crate::common::bytes::{
    Sizes, Time, USUAL, assert_has, count_present, fill_up, insert_all, key,
};
use crate::roomy;

/// A reader with no bytes, which runs its closure when a load comes to it.
struct Meanwhile<F>(F);

impl<F: FnMut()> Read for Meanwhile<F> {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0();
        Ok(0)
    }
}

/// Loads `saved`, and calls `meanwhile` after its first bytes.
fn load(
    map: &ByteMap,
    saved: &[u8],
    first: usize,
    meanwhile: impl FnMut(),
) -> Result<u64, SnapshotError> {
    let result = map.read_from(saved[..first].chain(Meanwhile(meanwhile)).chain(&saved[first..]));
    map.validate();
    result
}

fn saved(map: &ByteMap) -> Vec<u8> {
    let mut bytes = Vec::new();
    map.write_to(&mut bytes).unwrap();
    bytes
}

fn snapshot(entries: u64, sizes: &Sizes) -> Vec<u8> {
    let map = ByteMap::builder().build().unwrap();
    insert_all(&map, 0..entries, sizes);
    saved(&map)
}

#[test]
fn a_key_stays_removed_however_it_goes() {
    let second = Duration::from_secs(1);
    type Way<'a> = &'a dyn Fn(&ByteMap, Vec<u8>);
    let ways: [Way; 6] = [
        &|map, key| _ = map.remove(key),
        &|map, key| map.update(key, |_| Change::Remove).unwrap(),
        &|map, key| _ = map.set_ttl(key, Some(Duration::ZERO)),
        &|map, key| map.insert_with_ttl(key, "", second).unwrap(),
        &|map, key| map.update(key, |_| Change::SetWithTtl(vec![], second)).unwrap(),
        &|map, key| _ = map.insert(&key, "").map(|()| map.set_ttl(key, Some(second))),
    ];
    for (entries, sizes) in [(4000, USUAL), (20, 200_000..=300_000)] {
        let saved = snapshot(entries, &sizes);
        for (way, evicts) in ways.iter().flat_map(|way| [(way, false), (way, true)]) {
            for first in [0, saved.len() / 2] {
                let time = Time::default();
                let map = time.builder().limit(roomy(16)).evict(evicts).build().unwrap();
                let remove = || {
                    (0..entries / 2).for_each(|id| way(&map, key(id)));
                    time.pass(1000);
                };
                load(&map, &saved, first, remove).unwrap();
                assert_eq!(count_present(&map, 0..entries / 2), 0);
                assert_has(&map, entries / 2..entries, &sizes);
            }
        }
    }
}

#[test]
fn a_call_that_changes_nothing_costs_no_entry() {
    let map = ByteMap::with_limit(roomy(4)).unwrap();
    let look = || {
        map.update(key(0), |_| Change::Keep).unwrap();
        assert!(!map.set_ttl(key(1), Some(Duration::from_secs(1))).unwrap());
        assert!(map.insert_with_ttl(key(2), vec![0; roomy(4)], Duration::from_secs(1)).is_err());
    };
    assert_eq!(load(&map, &snapshot(3, &USUAL), 0, look).unwrap(), 3);
}

#[test]
fn a_clear_ends_the_loads_that_are_running_and_no_later_one() {
    let saved = snapshot(10_000, &USUAL);
    for evicts in [false, true] {
        let map = ByteMap::builder().limit(roomy(16)).evict(evicts).build().unwrap();
        load(&map, &saved, saved.len() / 2, || map.clear()).unwrap();
        assert!(map.is_empty());
        let start_again = || {
            map.clear();
            assert_eq!(map.read_from(snapshot(5, &USUAL).as_slice()).unwrap(), 5);
        };
        load(&map, &saved, saved.len() / 2, start_again).unwrap();
        assert_eq!(map.len(), 5);
    }
}

#[test]
fn what_retain_removes_stays_removed_and_only_a_store_loads_the_rest() {
    let saved = snapshot(4000, &USUAL);
    for (evicts, rest) in [(false, 3000), (true, 0)] {
        let map = ByteMap::builder().limit(roomy(16)).evict(evicts).build().unwrap();
        insert_all(&map, 0..1000, &USUAL);
        assert_eq!(load(&map, &saved, 0, || map.retain(|_, _| false)).unwrap(), rest);
        assert_eq!(count_present(&map, 0..1000), 0);
    }
}

#[test]
fn a_full_cache_evicts_for_the_removed_keys_and_no_evicted_write_is_undone() {
    let (limit, saved) = (roomy(4), snapshot(3000, &USUAL));
    let map = ByteMap::cache(limit).unwrap();
    let churn = || {
        (0..1000).for_each(|id| map.insert(key(id), "new").unwrap());
        insert_all(&map, 10_000..60_000, &USUAL);
        (1000..2000).chain(60_000..160_000).for_each(|id| _ = map.remove(key(id)));
    };
    assert_eq!(load(&map, &saved, 0, churn).unwrap(), 1000);
    assert!((0..2000).all(|id| map.get(key(id)).is_none_or(|value| value == b"new")));
    assert!(map.stats().peak_bytes <= limit);
}

#[test]
fn a_full_store_loads_beside_a_few_removals_and_reports_too_many() {
    let store = || ByteMap::with_limit(MIB).unwrap();
    let old = store();
    let (entries, _) = fill_up(&old, &USUAL);
    let load_beside = |removals: u64| {
        let map = store();
        let remove = || (entries - 1..entries + removals).for_each(|id| _ = map.remove(key(id)));
        let result = load(&map, &saved(&old), 0, remove);
        assert!(map.stats().peak_bytes <= MIB && !map.contains_key(key(entries - 1)));
        result.map_err(|error| error.kind())
    };
    assert_eq!(load_beside(200), Ok(entries - 1));
    assert_eq!(load_beside(200_000), Err(SnapshotErrorKind::Ceiling));
}
