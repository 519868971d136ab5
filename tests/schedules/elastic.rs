//! The members of an elastic budget take room from each other.

use std::sync::Mutex;

use dysect_shuttled::{Budget, ByteMap};

use crate::{at_once, explore};

const LIMIT: usize = 2 << 20;

fn member(budget: &Budget, evicts: bool) -> ByteMap {
    ByteMap::builder()
        .budget(budget.clone())
        .shards(2)
        .evict(evicts)
        .fixed_hash_key()
        .build()
        .unwrap()
}

/// A cache with about `bytes` in size classes and in extents.
fn cache_with(budget: &Budget, bytes: usize) -> ByteMap {
    let cache = member(budget, true);
    for id in 0..(bytes / 62_000) as u8 {
        cache.insert([id], vec![id; [20_000, 100_000][usize::from(id % 2)]]).unwrap();
    }
    cache
}

#[test]
fn a_store_a_charge_and_a_cache_all_get_room_while_a_cache_is_written() {
    explore(150, || {
        let budget = Budget::elastic(LIMIT);
        let (store, busy) = (member(&budget, false), member(&budget, true));
        let full = cache_with(&budget, LIMIT);
        let charge = || drop(budget.try_charge(LIMIT / 4).unwrap());
        let write = |map: &ByteMap| map.insert("large", vec![1; LIMIT / 8]).unwrap();
        at_once([&charge, &|| write(&store), &|| write(&busy), &|| write(&full)]);
        assert_eq!(store.read("large", <[u8]>::len), Some(LIMIT / 8));
        let maps = [store, busy, full];
        maps.iter().for_each(ByteMap::validate);
        assert_eq!(budget.used(), maps.iter().map(ByteMap::allocation_size).sum());
        assert!(budget.peak() <= LIMIT);
    });
}

#[test]
fn charges_inside_the_closures_of_two_caches_never_deadlock() {
    explore(150, || {
        let budget = Budget::elastic(LIMIT);
        let caches = [(); 2].map(|()| cache_with(&budget, LIMIT / 2));
        let charge_inside = |cache: &ByteMap| {
            let charge =
                |_: Option<&[u8]>| (budget.try_charge(LIMIT / 5), dysect_shuttled::Change::Keep).1;
            cache.update("any", charge).unwrap();
        };
        at_once([&|| charge_inside(&caches[0]), &|| charge_inside(&caches[1])]);
        caches.iter().for_each(ByteMap::validate);
        assert_eq!(budget.used(), caches.iter().map(ByteMap::allocation_size).sum());
        assert!(budget.stats().reclaimed_bytes > 0);
    });
}

#[test]
fn the_room_of_a_member_that_is_being_dropped_is_not_refused_or_lost() {
    explore(200, || {
        let budget = Budget::elastic(LIMIT);
        let cache = Mutex::new(Some(cache_with(&budget, LIMIT)));
        let leave = || {
            let taken = cache.lock().unwrap().take();
            drop(taken);
        };
        let charge = || drop(budget.try_charge(LIMIT / 3).unwrap());
        at_once([&leave, &charge, &charge]);
        assert_eq!(budget.used(), 0);
    });
}

#[test]
fn of_two_charges_that_fit_only_alone_one_is_granted() {
    explore(200, || {
        let (budget, granted) = (Budget::elastic(LIMIT), Mutex::new(Vec::new()));
        let _cache = cache_with(&budget, LIMIT);
        let charge = || {
            let charge = budget.try_charge(LIMIT / 3 * 2);
            granted.lock().unwrap().extend(charge);
        };
        at_once([&charge, &charge]);
        assert_eq!(granted.into_inner().unwrap().len(), 1);
    });
}

#[test]
fn a_lower_limit_is_met_on_return_beside_writes() {
    explore(150, || {
        let budget = Budget::elastic(LIMIT);
        let caches = [(); 2].map(|()| cache_with(&budget, LIMIT / 2));
        let lower = || {
            budget.set_limit(LIMIT / 2);
            assert!(budget.used() <= LIMIT / 2);
        };
        let write = |cache: &ByteMap| cache.insert("large", vec![1; LIMIT / 8]).unwrap();
        at_once([&lower, &|| write(&caches[0]), &|| write(&caches[1])]);
        caches.iter().for_each(ByteMap::validate);
    });
}

#[test]
fn every_kind_of_member_gets_its_room_at_once() {
    explore(150, || {
        let budget = Budget::elastic(LIMIT);
        let store = member(&budget, false);
        let typed = dysect_shuttled::Cache::<u8, String>::builder().budget(budget.clone());
        let typed = typed.shards(1).build().unwrap();
        let shared =
            dysect_shuttled::ConcurrentMap::<u64, [u8; 1000]>::builder().budget(budget.clone());
        let shared = shared.shards(1).build().unwrap();
        let full = cache_with(&budget, LIMIT);
        let grow_map = || {
            let map = dysect_shuttled::HashMap::<u64, u64>::builder().budget(budget.clone());
            map.build().unwrap().checked_reserve(LIMIT / 160).unwrap();
        };
        at_once([
            &grow_map,
            &|| (0..100).for_each(|id| _ = shared.checked_insert(id, [0; 1000]).unwrap()),
            &|| drop(budget.try_charge(LIMIT / 10).unwrap()),
            &|| store.insert("large", vec![1; LIMIT / 10]).unwrap(),
            &|| typed.insert(&1, &"x".repeat(LIMIT / 10)).unwrap(),
            &|| full.insert("large", vec![1; LIMIT / 10]).unwrap(),
        ]);
        [&store, &full].into_iter().for_each(ByteMap::validate);
        assert!(budget.peak() <= LIMIT);
    });
}

#[test]
fn caches_that_each_need_half_of_the_budget_both_get_it_in_turn() {
    explore(200, || {
        let budget = Budget::elastic(LIMIT);
        let caches = [(); 2].map(|()| cache_with(&budget, LIMIT / 2));
        let write = |cache: &ByteMap| cache.insert("large", vec![1; LIMIT / 2]).unwrap();
        at_once([&|| write(&caches[0]), &|| write(&caches[1]), &|| write(&caches[0])]);
        caches.iter().for_each(ByteMap::validate);
    });
}
