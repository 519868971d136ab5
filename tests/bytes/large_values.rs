//! Values that take much of a map, in scans and loads: nothing is evicted or refused in vain.

use std::time::Duration;

use dysect::{Budget, ByteMap, ErrorKind};

use crate::common::bytes::{USUAL, count_present, insert_all};
use crate::common::threads::on_threads;
use crate::format::{LARGEST_BLOCK, entry, frame};
use crate::roomy;
use crate::snapshots::saved;

#[test]
fn a_cache_evicts_nothing_for_room_that_a_scan_holds() {
    let (cache, half) = (ByteMap::cache(roomy(16)).unwrap(), vec![1; roomy(8)]);
    insert_all(&cache, 0..1_000, &USUAL);
    cache.insert("held", &half).unwrap();
    let mut refusals = Vec::new();
    cache.for_each(|key, _| {
        if key == b"held" {
            refusals.extend([cache.insert("other", &half), cache.set_limit(roomy(4))]);
        }
    });
    let kinds = Vec::from_iter(refusals.into_iter().map(|result| result.unwrap_err().kind()));
    assert_eq!((kinds, cache.len()), (vec![ErrorKind::Ceiling; 2], 1_001));
    cache.insert("other", &half).unwrap();
}

#[test]
fn a_busy_cache_is_not_emptied_for_a_value_that_others_leave_no_room_for() {
    let budget = Budget::new(roomy(16));
    let cache = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
    let (_others, zeros) = (budget.try_charge(roomy(10)).unwrap(), vec![0; roomy(7)]);
    (0..80_u64).for_each(|id| cache.insert(id.to_le_bytes(), &zeros[..roomy(1) / 10]).unwrap());
    on_threads(|number, mut rng| {
        for _ in 0..100 {
            match number {
                0 => assert!(cache.insert("large", &zeros).is_err() && cache.len() > 20),
                _ => cache.insert(rng.u64(..).to_le_bytes(), &zeros[..roomy(1) / 10]).unwrap(),
            }
        }
    });
}

#[test]
fn a_load_makes_no_room_for_a_value_that_it_will_not_add() {
    let file_of = |key: &str, len, date| {
        frame(1, entry(key.as_bytes(), &vec![1; len], date).chunks(LARGEST_BLOCK), 1)
    };
    let unwanted = [file_of("there", roomy(7), None), file_of("expired", roomy(7), Some(1))];
    for evicts in [false, true] {
        let budget = Budget::new(roomy(16));
        let map = ByteMap::builder().budget(budget.clone()).evict(evicts).build().unwrap();
        let _others = budget.try_charge(roomy(9)).unwrap();
        map.insert_with_ttl("there", vec![2; roomy(5)], Duration::from_secs(9_999)).unwrap();
        insert_all(&map, 0..100, &USUAL);
        unwanted.iter().for_each(|file| assert_eq!(map.read_from(file.as_slice()).unwrap(), 0));
        assert_eq!(map.read_from(&file_of("new", roomy(7), None)[..]).ok(), evicts.then_some(0));
        assert!(count_present(&map, 0..100) == 100 && map.contains_key("there"));
    }
}

#[test]
fn a_store_loads_the_values_that_it_had_before_its_limit_was_lowered() {
    let [store, copy] = [64, 16].map(|limit| ByteMap::with_limit(roomy(limit)).unwrap());
    store.insert("large", vec![1; roomy(10)]).unwrap();
    insert_all(&store, 0..1_000, &USUAL);
    store.set_limit(roomy(16)).unwrap();
    assert_eq!(copy.read_from(saved(&store).as_slice()).unwrap(), 1_001);
}

#[test]
fn a_limit_that_a_store_refuses_never_refuses_a_write() {
    let (store, value) = (ByteMap::with_limit(roomy(64)).unwrap(), vec![1; roomy(3)]);
    insert_all(&store, 0..100, &(roomy(1) / 8..=roomy(1) / 8));
    on_threads(|number, _| {
        for _ in 0..20 {
            match number {
                0..6 => (0..100).for_each(|_| assert!(store.set_limit(roomy(4)).is_err())),
                _ => assert!(
                    store.insert([number as u8], &value).is_ok() && store.remove([number as u8])
                ),
            }
        }
    });
}
