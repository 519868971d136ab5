//! `get_shared`, and what a held `Value` does to its map.

use dysect::{Budget, ByteMap, ErrorKind, Value};
use dysect_testkit::failing_at;

use crate::common::bytes::{USUAL, bytes, count_present, fill_up, insert_all, key, seed_of};
use crate::common::threads::on_threads;
use crate::common::{KIB, MIB};
use crate::roomy;

/// One that lies in a size class, and one that lies in an extent.
const COUNTED: [usize; 2] = [40 * KIB, 300 * KIB];

fn store_and_hold(map: &ByteMap, id: u64, len: usize) -> Result<Value, dysect::Error> {
    map.insert(key(id), bytes(id, len))?;
    map.get_shared(key(id)).map(Option::unwrap)
}

#[test]
fn a_value_of_any_size_comes_back_and_counts_as_one_hit() {
    for evicts in [false, true] {
        let map = ByteMap::builder().limit(roomy(16)).evict(evicts).build().unwrap();
        let lens = [0, 1, 4000, 5000, 16 * KIB, 16 * KIB + 1, 64 * KIB - 60, 64 * KIB, MIB];
        for (id, len) in (0..).zip(lens) {
            let value = store_and_hold(&map, id, len).unwrap();
            assert!(*value == bytes(id, len) && value.clone() == value);
            assert!(map.get(key(id)).unwrap() == *value);
        }
        assert_eq!(map.get_shared("absent"), Ok(None));
        let stats = map.stats();
        assert_eq!((stats.hits, stats.misses, stats.inserted), (18, 1, 9));
        map.validate();
    }
}

#[test]
fn a_large_value_is_shared_with_no_copy_and_no_allocation() {
    let map = ByteMap::cache(roomy(16)).unwrap();
    for len in COUNTED {
        let (first, key) = (store_and_hold(&map, 1, len).unwrap(), key(1));
        let size = map.allocation_size();
        let (second, has_allocated) =
            failing_at(1, || map.get_shared(&key).unwrap().unwrap().clone());
        assert!(!has_allocated && second.as_ptr() == first.as_ptr());
        assert_eq!(map.read(&key, <[u8]>::as_ptr), Some(first.as_ptr()));
        assert_eq!(map.allocation_size(), size);
    }
}

#[test]
fn a_held_value_stays_as_it_was_and_stays_counted() {
    let ends: [&dyn Fn(ByteMap, usize) -> Option<ByteMap>; 6] = [
        &|map, len| map.insert(key(1), bytes(2, len)).ok().map(|()| map),
        &|map, _| map.upsert(key(1), "", |value| value.fill(0)).ok().map(|_| map),
        &|map, _| map.remove(key(1)).then_some(map),
        &|map, _| (map.retain(|_, _| false), Some(map)).1,
        &|map, _| (map.clear(), Some(map)).1,
        &|_, _| None,
    ];
    for (end, (len, evicts)) in ends.iter().flat_map(|end| {
        COUNTED.into_iter().flat_map(move |len| [false, true].map(|evicts| (end, (len, evicts))))
    }) {
        let budget = Budget::new(roomy(64));
        let map = ByteMap::builder().budget(budget.clone()).evict(evicts).build().unwrap();
        let empty = budget.used();
        (10..30).for_each(|id| map.insert(key(id), bytes(id, MIB)).unwrap());
        let value = store_and_hold(&map, 1, len).unwrap();
        let (clone, map) = (value.clone(), end(map, len));
        drop(value);
        map.iter().for_each(|map| (map.validate(), map.clear()).1);
        let base = if map.is_some() { empty } else { 0 };
        assert!((len..len + roomy(2)).contains(&(budget.used() - base)), "{budget:?}");
        assert_eq!(seed_of(&clone), 1);
        std::thread::spawn(move || drop(clone)).join().unwrap();
        assert!(budget.used() <= base, "{budget:?}");
    }
}

#[test]
fn a_small_value_is_the_callers_own() {
    let map = ByteMap::cache(roomy(4)).unwrap();
    let (empty, value) = (map.allocation_size(), store_and_hold(&map, 1, 16 * KIB).unwrap());
    map.clear();
    assert!(seed_of(&value) == 1 && map.allocation_size() <= empty);
}

#[test]
fn inserts_are_refused_while_held_values_fill_the_limit_and_succeed_afterwards() {
    for len in COUNTED {
        let (limit, mut held) = (roomy(16), Vec::new());
        let cache = ByteMap::cache(limit).unwrap();
        let refusal =
            (0..).find_map(|id| store_and_hold(&cache, id, len).map(|it| held.push(it)).err());
        let refusal = refusal.unwrap();
        assert!(
            refusal.kind() == ErrorKind::Ceiling && refusal.to_string().contains("shared values")
        );
        let held_bytes = held.len() * len.next_multiple_of(dysect::vmem::page_size());
        assert!(held_bytes > limit / 10 * 7 && cache.stats().peak_bytes <= limit);
        assert_eq!(cache.set_limit(limit / 2).unwrap_err().kind(), ErrorKind::Ceiling);
        assert!(held.drain(..).map(|value| seed_of(&value)).zip(0..).all(|(seed, id)| seed == id));
        (0..1000).for_each(|id| cache.insert(key(id), bytes(id, len)).unwrap());
        cache.validate();
    }
}

#[test]
fn a_full_store_refuses_the_copy_that_it_has_no_room_for() {
    let store = ByteMap::with_limit(roomy(4)).unwrap();
    store.insert("page", bytes(1, 60 * KIB)).unwrap();
    let (count, mut held) = (fill_up(&store, &USUAL).0, Vec::new());
    let refusal = (0..).find_map(|_| store.get_shared("page").map(|it| held.push(it)).err());
    assert!(refusal.unwrap().kind() == ErrorKind::Ceiling && store.len() as u64 == count + 1);
    store.validate();
}

#[test]
fn a_cache_evicts_others_before_a_value_that_is_held() {
    // Three quarters of the cache are held, and are its oldest and largest entries.
    let limit = roomy(32);
    for sizes in [USUAL, 100 * KIB..=100 * KIB] {
        let cache = ByteMap::builder().limit(limit).evict(true).fixed_hash_key().build().unwrap();
        let ids =
            0..(limit / 4 * 3 / (200 * KIB).next_multiple_of(dysect::vmem::page_size())) as u64;
        let _held =
            Vec::from_iter(ids.clone().map(|id| store_and_hold(&cache, id, 200 * KIB).unwrap()));
        insert_all(&cache, 1000..1000 + (limit / sizes.end()) as u64, &sizes);
        cache.set_limit(limit / 8 * 7).unwrap();
        assert!(cache.stats().evicted > 100);
        assert_eq!(ids.filter(|&id| !cache.contains_key(key(id))).count(), 0, "{sizes:?}");
    }
}

#[test]
fn a_shard_whose_other_entries_have_gone_keeps_its_held_values() {
    // The first shard's other entries are worth least, and too few of its bytes to have it appraised.
    let limit = roomy(16);
    let builder = ByteMap::builder().limit(limit).shards(2).evict(true);
    let cache = builder.fixed_hash_key().build().unwrap();
    let ids_in = |shard, first| {
        let cache = &cache;
        (first..).filter(move |&id| cache.shard_of(&key(id)) == shard)
    };
    let (ids, old_ids) =
        (Vec::from_iter(ids_in(0, 0).take(20)), Vec::from_iter(ids_in(0, 1000).take(100)));
    old_ids.iter().for_each(|&id| cache.insert(key(id), [0; 1000]).unwrap());
    let _held =
        Vec::from_iter(ids.iter().map(|&id| store_and_hold(&cache, id, 200 * KIB).unwrap()));
    ids_in(1, 10_000).take(50_000).for_each(|id| cache.insert(key(id), [0; 100]).unwrap());
    cache.set_limit(cache.allocation_size() - 256 * KIB).unwrap();
    assert_eq!((count_present(&cache, ids), count_present(&cache, old_ids)), (20, 0));
}

#[test]
fn a_value_that_is_held_gives_no_room_to_the_others_of_a_budget() {
    let budget = Budget::elastic(roomy(16));
    let cache = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
    let held = store_and_hold(&cache, 1, roomy(6)).unwrap();
    assert_eq!(budget.try_charge(roomy(11)).unwrap_err().kind(), ErrorKind::Ceiling);
    assert!(cache.contains_key(key(1)));
    drop(held);
    assert!(budget.try_charge(roomy(11)).is_ok() && cache.is_empty());
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn threads_hold_whole_values_while_others_write_them() {
    let (limit, lens) = (roomy(8), [100, 20 * KIB, 50 * KIB, 100 * KIB]);
    let cache = ByteMap::cache(limit).unwrap();
    on_threads(|_, mut rng| {
        let mut held: [Option<(Value, u64)>; 4] = Default::default();
        for _ in 0..1500 {
            let (key, seed) = (key(rng.u64(..200)), rng.u64(..));
            match rng.u8(..4) {
                0 => cache.insert(key, bytes(seed, lens[rng.usize(..4)])).unwrap(),
                1 => {
                    let rewrite = |value: &mut [u8]| {
                        value.copy_from_slice(&bytes(!seed_of(value), value.len()))
                    };
                    cache.upsert(key, bytes(seed, 30 * KIB), rewrite).unwrap();
                }
                _ => {
                    let new = cache
                        .get_shared(key)
                        .unwrap()
                        .map(|value| (value.clone(), seed_of(&value)));
                    let old = std::mem::replace(&mut held[rng.usize(..4)], new);
                    assert!(old.is_none_or(|(value, seed)| seed_of(&value) == seed));
                }
            }
        }
    });
    cache.validate();
    assert!(cache.stats().peak_bytes <= limit);
}

#[test]
fn the_figures_count_what_comes_and_what_is_evicted() {
    let (budget, limit) = (Budget::new(roomy(8)), roomy(4));
    let cache = ByteMap::builder().budget(budget.clone()).limit(limit).evict(true).build().unwrap();
    (0..50_000_u32).for_each(|id| cache.insert(id.to_le_bytes(), [0; 996]).unwrap());
    cache.set_limit(limit / 2).unwrap();
    let stats = cache.stats();
    assert_eq!((stats.inserted, stats.limit_bytes), (50_000, limit / 2));
    assert_eq!(stats.evicted_bytes + stats.payload_bytes as u64, 50_000_000);
    cache.set_limit(usize::MAX).unwrap();
    assert_eq!(cache.stats().limit_bytes, budget.limit());
    assert_eq!(ByteMap::builder().build().unwrap().stats().limit_bytes, usize::MAX);
}
