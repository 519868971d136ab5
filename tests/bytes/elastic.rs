//! The members of an elastic budget take room from each other.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use dysect::kind::TableKind;
use dysect::{
    Budget, ByteMap, ByteMapBuilder, ConcurrentMap, DefaultHashBuilder, ErrorKind, HashTable, Map,
};

use crate::common::bytes::{
    Time, USUAL, assert_has, count_present, fill_up, insert_all, key, value,
};
use crate::common::table::is_long;
use crate::common::watch::mix;
use crate::common::{MIB, for_every_table};
use crate::roomy;

/// The sizes in these tests are for a budget of 128, and a quarter of that runs by default.
fn scaled(mebibytes: usize) -> usize {
    if is_long() { mebibytes * MIB } else { roomy(mebibytes) / 4 }
}

/// The entries with the usual sizes that take about so many bytes of a cache.
fn entries(bytes: usize) -> u64 {
    bytes as u64 / 325
}

fn member(budget: &Budget) -> ByteMapBuilder {
    ByteMap::builder().budget(budget.clone()).fixed_hash_key()
}

fn cache(budget: &Budget) -> ByteMap {
    member(budget).evict(true).build().unwrap()
}

fn full_cache(budget: &Budget) -> ByteMap {
    let cache = cache(budget);
    fill_up(&cache, &USUAL);
    cache
}

/// Asks for each key, stores it after a miss, and returns the share that hit.
fn pass(cache: &ByteMap, keys: u64) -> f64 {
    let is_hit = |&id: &u64| {
        cache.read(key(id), |_| ()).is_some()
            || cache.insert(key(id), value(id, &USUAL)).map(|()| false).unwrap()
    };
    (0..keys).filter(is_hit).count() as f64 / keys as f64
}

#[test]
fn a_new_cache_takes_the_room_of_one_that_has_gone_idle() {
    for was_popular in [false, true] {
        let budget = Budget::elastic(scaled(128));
        let idle = full_cache(&budget);
        (0..4 * u64::from(was_popular)).for_each(|_| _ = pass(&idle, entries(scaled(126))));
        let busy = cache(&budget);
        let hits = [(); 7].map(|()| pass(&busy, entries(scaled(20))));
        assert!(hits[4..].iter().all(|&share| share >= 0.95), "{hits:?}");
        assert!(idle.allocation_size() > scaled(100) && budget.peak() <= scaled(128));
        [idle, busy].iter().for_each(ByteMap::validate);
    }
}

#[test]
fn every_kind_of_member_grows_until_the_caches_are_empty() {
    let budget = Budget::elastic(scaled(128));
    let first = full_cache(&budget);
    let second = cache(&budget);
    insert_all(&second, 0..entries(scaled(20)), &USUAL);
    let _charge = budget.try_charge(2 << 20).unwrap();

    let count = scaled(16) as u64 / 17;
    let reserved = dysect::VmDysect::builder().reservation(scaled(64)).budget(budget.clone());
    let mut map = reserved.build().unwrap();
    let shared = ConcurrentMap::builder().budget(budget.clone()).build().unwrap();
    let mut table = HashTable::builder().budget(budget.clone()).build().unwrap();
    for id in 0..count {
        map.checked_insert(id, id).unwrap();
        shared.checked_insert(id, id).unwrap();
        table.checked_insert_unique(mix(id), id, |&id| mix(id)).unwrap();
    }
    let store = member(&budget).build().unwrap();
    let (stored, refusal) = fill_up(&store, &USUAL);
    assert!(refusal.unwrap().to_string().contains("elastic budget"));
    assert!(first.is_empty() && second.is_empty() && store.allocation_size() > scaled(70));
    assert_has(&store, 0..stored, &USUAL);

    let refusal = budget.try_charge(MIB).unwrap_err();
    assert!(refusal.kind() == ErrorKind::Ceiling && refusal.to_string().contains("caches cannot"));
    assert!(budget.peak() <= scaled(128) && budget.stats().reclaimed_bytes >= scaled(120) as u64);
    [first, second, store].iter().for_each(ByteMap::validate);
}

fn a_map_takes_room<Kind: TableKind>() {
    let budget = Budget::elastic(roomy(4));
    let cache = full_cache(&budget);
    let builder = Map::<u64, u64, DefaultHashBuilder, Kind>::builder().budget(budget.clone());
    let mut map = builder.build().unwrap();
    let count = (0..).take_while(|&id| map.checked_insert(mix(id), id).is_ok()).count();
    assert!(count > roomy(4) / 24 && cache.allocation_size() < roomy(4) / 8, "{count} {cache:?}");
    assert_eq!(budget.used(), map.allocation_size() + cache.allocation_size());
}

for_every_table!(a_map_takes_room);

#[test]
fn a_request_that_empty_caches_could_not_meet_evicts_nothing() {
    let budget = Budget::elastic(roomy(8));
    let (mut charge, cache) = (budget.try_charge(roomy(4)).unwrap(), full_cache(&budget));
    let (len, mut map) = (
        cache.len(),
        dysect::HashMap::<u64, u64>::builder().budget(budget.clone()).build().unwrap(),
    );
    assert!(budget.try_charge(roomy(4)).is_err() && charge.resize(roomy(8)).is_err());
    assert!(budget.try_charge(usize::MAX).is_err() && map.checked_reserve(roomy(8) / 16).is_err());
    assert!(cache.len() > len - 100);
    charge.resize(roomy(7)).unwrap();
    assert!(cache.len() < len / 3);
}

#[test]
fn the_idle_cache_pays_for_a_lower_limit() {
    // Neither the order of filling nor earlier hits hide which of the two is in use.
    for (is_idle_first, was_read) in [(true, false), (false, false), (false, true)] {
        let (budget, keys) = (Budget::elastic(scaled(128)), entries(scaled(31)));
        let (idle, busy) = (cache(&budget), cache(&budget));
        let fill_idle = || (0..1 + 2 * u64::from(was_read)).for_each(|_| _ = pass(&idle, 3 * keys));
        is_idle_first.then(fill_idle);
        pass(&busy, keys);
        (!is_idle_first).then(fill_idle);
        (0..3).for_each(|_| _ = pass(&busy, keys));
        budget.set_limit(scaled(90));
        assert!((scaled(86)..=scaled(90)).contains(&budget.used()));
        assert!(count_present(&busy, 0..keys) as u64 >= keys / 100 * 95, "{idle:?} {busy:?}");
    }
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn caches_of_small_and_of_large_values_share_the_room() {
    // Each value is read so often, after this share of the budget has been written.
    for (reads, delay) in [(0, 0), (1, 0), (3, 0), (1, 16)] {
        let (budget, large) = (Budget::elastic(scaled(64).max(roomy(32))), vec![1; 150 << 10]);
        let (smalls, larges, back) =
            (cache(&budget), cache(&budget), (delay * budget.limit() / 256 / large.len()) as u64);
        let serve = |cache: &ByteMap, id: u64, back: u64, value: &[u8]| {
            cache.insert(id.to_le_bytes(), value).unwrap();
            (0..reads).for_each(|_| _ = cache.read(id.wrapping_sub(back).to_le_bytes(), |_| ()));
        };
        for round in 0..(3 * budget.limit() / large.len()) as u64 {
            serve(&larges, round, back, &large);
            (round * 512..round * 512 + 512)
                .for_each(|id| serve(&smalls, id, back * 512, &large[..300]));
        }
        let least = smalls.allocation_size().min(larges.allocation_size());
        assert!(least >= budget.limit() / 4, "{reads} reads: {smalls:?} {larges:?}");
    }
}

#[test]
fn a_scan_through_one_cache_leaves_another_its_working_set() {
    let (budget, keys) = (Budget::elastic(scaled(64)), entries(scaled(40)));
    let (valuable, scanned) = (cache(&budget), cache(&budget));
    let round = |round: u64| {
        insert_all(&scanned, round * keys..(round + 1) * keys, &USUAL);
        pass(&valuable, keys)
    };
    let hits = Vec::from_iter((0..10).map(round));
    assert!(hits[5..].iter().all(|&share| share > 0.9), "{hits:?}");
}

#[test]
fn a_cache_with_a_limit_of_its_own_takes_no_more_from_the_others() {
    let budget = Budget::elastic(scaled(64));
    let (idle, small) =
        (full_cache(&budget), member(&budget).evict(true).limit(scaled(8)).build().unwrap());
    insert_all(&small, 0..entries(scaled(64)), &USUAL);
    assert!(
        small.allocation_size() > scaled(7) && idle.allocation_size() > scaled(54),
        "{idle:?} {small:?}"
    );
}

#[test]
fn room_that_has_expired_goes_first() {
    for evicts in [false, true] {
        let (budget, time) = (Budget::elastic(scaled(128)), Time::default());
        let old = time.builder().budget(budget.clone()).fixed_hash_key().evict(evicts);
        let old = old.build().unwrap();
        for id in 0..entries(scaled(64)) {
            old.insert_with_ttl(key(id), value(id, &USUAL), Duration::from_secs(1)).unwrap();
        }
        let live = member(&budget).evict(true).shards(4).build().unwrap();
        insert_all(&live, 0..entries(scaled(48)), &USUAL);
        time.pass(3_600_000);
        let _charge = budget.try_charge(scaled(30)).unwrap();
        insert_all(&live, entries(scaled(48))..entries(scaled(84)), &USUAL);
        // A cache notices the expired room when it has stored 32 KiB in one of its shards.
        assert!(live.stats().evicted_bytes <= 4 * (32 << 10), "{:?}", live.stats());
        assert_eq!(old.stats().evicted, 0);
    }
}

#[test]
fn a_clock_that_panics_harms_no_other_member() {
    static IS_BROKEN: AtomicBool = AtomicBool::new(false);
    let budget = Budget::elastic(roomy(8));
    let clock = || {
        if IS_BROKEN.load(Relaxed) {
            std::panic::resume_unwind(Box::new(()))
        } else {
            Duration::ZERO
        }
    };
    let broken = member(&budget).clock(clock).build().unwrap();
    broken.insert_with_ttl("tea", "green", Duration::from_secs(1)).unwrap();
    let _cache = full_cache(&budget);
    IS_BROKEN.store(true, Relaxed);
    assert!(budget.try_charge(roomy(4)).is_ok());
}

/// Grows a map to about `bytes` in a closure of `cache`, and returns whether it could.
fn grows_inside(cache: &ByteMap, budget: &Budget, bytes: usize, meet: impl Fn()) -> bool {
    cache.insert("tea", "green").unwrap();
    let grow = |_: Option<&[u8]>| {
        meet();
        let mut map = dysect::HashMap::builder().budget(budget.clone()).build().unwrap();
        let has_grown = (0..bytes as u64 / 17).all(|id| map.checked_insert(id, id).is_ok());
        meet();
        has_grown
    };
    let mut has_grown = false;
    cache.update("tea", |old| (has_grown = grow(old), dysect::Change::Keep).1).unwrap();
    has_grown
}

#[test]
fn a_map_grows_inside_a_closure_out_of_the_other_shards() {
    for (shards, can_grow) in [(4, true), (1, false)] {
        let budget = Budget::elastic(roomy(8));
        let cache = member(&budget).evict(true).shards(shards).build().unwrap();
        fill_up(&cache, &USUAL);
        assert_eq!(grows_inside(&cache, &budget, roomy(4), || ()), can_grow);
        assert_eq!(budget.used(), cache.allocation_size());
        cache.validate();
    }
}

#[test]
fn an_expired_entry_in_a_locked_shard_does_not_hide_the_other_shards() {
    let (budget, time) = (Budget::elastic(roomy(8)), Time::default());
    let cache = time.builder().budget(budget.clone()).evict(true).shards(4).build().unwrap();
    fill_up(&cache, &USUAL);
    (0..100).for_each(|id| cache.insert_with_ttl([id], "", Duration::from_secs(1)).unwrap());
    assert!(grows_inside(&cache, &budget, roomy(4), || time.pass(2000)));
}

#[test]
fn two_threads_grow_maps_inside_the_closures_of_two_caches() {
    for (shards, can_grow) in [(4, true), (1, false)] {
        let (budget, barrier) = (Budget::elastic(roomy(16)), Barrier::new(2));
        let caches = [(); 2].map(|()| member(&budget).evict(true).shards(shards).build().unwrap());
        (0..entries(roomy(16)))
            .for_each(|id| caches.iter().for_each(|cache| insert_all(cache, id..id + 1, &USUAL)));
        let grow = |cache| grows_inside(cache, &budget, roomy(3), || _ = barrier.wait());
        let grown = thread::scope(|scope| {
            [scope.spawn(|| grow(&caches[0])), scope.spawn(|| grow(&caches[1]))]
                .map(|thread| thread.join().unwrap())
        });
        assert_eq!(grown, [can_grow; 2]);
        assert_eq!(budget.used(), caches.iter().map(ByteMap::allocation_size).sum());
    }
}

#[test]
fn members_come_and_go_while_room_is_taken_from_them() {
    let (budget, is_done) = (Budget::elastic(roomy(8)), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                drop(budget.try_charge(roomy(5)).unwrap());
                thread::sleep(Duration::from_millis(2));
            }
        });
        let _end = scopeguard::guard((), |()| is_done.store(true, Relaxed));
        let come_and_go = |largest: usize| {
            (0..12).for_each(|_| {
                insert_all(&cache(&budget), 0..(roomy(8) / largest) as u64, &(0..=largest))
            });
        };
        let other = scope.spawn(move || come_and_go(200_000));
        come_and_go(2000);
        other.join().unwrap();
    });
    assert!(budget.used() == 0 && budget.peak() <= roomy(8));
}

#[test]
fn a_plain_budget_refuses_and_points_to_the_elastic_one() {
    let budget = Budget::new(roomy(4));
    let (store, _cache) = (member(&budget).build().unwrap(), full_cache(&budget));
    for refusal in
        [budget.try_charge(MIB).unwrap_err(), store.insert("tea", vec![0; 50_000]).unwrap_err()]
    {
        assert!(refusal.to_string().contains("`Budget::elastic`"), "{refusal}");
    }
    assert_eq!(budget.stats().reclaimed_bytes, 0);
}
