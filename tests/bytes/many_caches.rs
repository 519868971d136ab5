//! Many caches in one elastic budget.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dysect::vmem::page_size;
use dysect::{Budget, ByteMap, ByteMapBuilder};

use crate::common::bytes::{USUAL, fill_up};
use crate::common::{KIB, MIB};
use crate::roomy;

fn cache(budget: &Budget) -> ByteMapBuilder {
    ByteMap::builder().budget(budget.clone()).evict(true).fixed_hash_key()
}

/// Writes values of 100 to 1,000 bytes to each cache in turn, until they come to `bytes`.
fn write_evenly(caches: &[ByteMap], bytes: usize) {
    let mut rng = fastrand::Rng::with_seed(1);
    for (id, cache) in (0..bytes as u64 / 550).zip(caches.iter().cycle()) {
        cache.insert(id.to_le_bytes(), &[7; 1000][..rng.usize(100..=1000)]).unwrap();
    }
}

fn assert_three_quarters_are_payload(count: usize, limit: usize) {
    // Each shard rounds its tables up to whole pages.
    let budget = Budget::elastic(limit * (page_size() / 4096).isqrt());
    let caches = Vec::from_iter((0..count).map(|_| cache(&budget).build().unwrap()));
    write_evenly(&caches, budget.limit() / 2 * 3);
    let payloads = Vec::from_iter(caches.iter().map(|cache| cache.stats().payload_bytes));
    let all: usize = payloads.iter().sum();
    assert!(all >= budget.limit() / 4 * 3 && budget.peak() <= budget.limit(), "{all}");
    assert!(payloads.iter().all(|&payload| payload > all / count / 2), "{payloads:?}");
    caches.iter().for_each(ByteMap::validate);
}

#[test]
fn fifty_caches_fill_a_budget_with_keys_and_values() {
    assert_three_quarters_are_payload(50, 256 * MIB);
}

#[test]
#[cfg(all(long_tests, target_pointer_width = "64"))]
fn five_hundred_caches_fill_a_budget_with_keys_and_values() {
    assert_three_quarters_are_payload(500, 1024 * MIB);
}

#[test]
fn a_large_cache_keeps_its_shards_beside_small_ones_and_after_others_have_gone() {
    let budget = Budget::elastic(1024 * MIB);
    let has_all_shards = || format!("{:?}", cache(&budget).build().unwrap()).contains("shards: 32");
    let _small = Vec::from_iter((0..100).map(|_| cache(&budget).limit(2 * MIB).build().unwrap()));
    let _store = ByteMap::builder().budget(budget.clone()).build().unwrap();
    assert!(has_all_shards());
    let large = cache(&budget).build().unwrap();
    assert!(!has_all_shards());
    drop(large);
    assert!(has_all_shards());
}

#[test]
fn a_step_asks_only_a_few_of_many_members() {
    let (budget, readings) = (Budget::elastic(roomy(128)), Arc::new(AtomicU64::new(0)));
    let member = |_| {
        let readings = readings.clone();
        let clock = move || Duration::from_nanos(readings.fetch_add(1, Relaxed));
        // The limit keeps 300 mappings for large values within a 32-bit address space.
        let cache = cache(&budget).limit(roomy(2)).shards(1).clock(clock).build().unwrap();
        // With a deadline, a cache reads its clock whenever it is asked for an offer.
        cache.insert_with_ttl("tea", vec![0; 200 * KIB], Duration::from_secs(60)).unwrap();
        cache
    };
    let _caches = Vec::from_iter((0..300).map(member));
    let _rest = budget.try_charge(budget.limit() - budget.used()).unwrap();
    let before = readings.load(Relaxed);
    let _charge = budget.try_charge(100 * KIB).unwrap();
    assert!((1..30).contains(&(readings.load(Relaxed) - before)));
}

#[test]
fn the_one_member_with_room_is_found_among_many_empty_ones() {
    let budget = Budget::elastic(roomy(32));
    let caches = Vec::from_iter((0..200).map(|_| cache(&budget).build().unwrap()));
    for cache in [&caches[150], &caches[20]] {
        fill_up(cache, &USUAL);
        drop(budget.try_charge(roomy(20)).unwrap());
    }
    assert!(budget.try_charge(roomy(32)).is_err());
}

#[test]
fn a_member_whose_clock_panics_when_a_search_drops_it_harms_no_other() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            std::panic::resume_unwind(Box::new(()));
        }
    }
    let budget = Budget::elastic(roomy(8));
    // The clock drops its own map, so the search that has called it holds the last handle.
    let (doomed, bomb) = (Arc::new(Mutex::new(None::<ByteMap>)), Bomb);
    let handle = doomed.clone();
    let clock = move || {
        let _bomb = &bomb;
        drop(handle.lock().unwrap().take());
        Duration::ZERO
    };
    let map = cache(&budget).clock(clock).build().unwrap();
    map.insert_with_ttl("tea", "green", Duration::from_secs(1)).unwrap();
    let full = cache(&budget).build().unwrap();
    fill_up(&full, &USUAL);
    *doomed.lock().unwrap() = Some(map);
    let charge = budget.try_charge(roomy(4)).unwrap();
    assert!(doomed.lock().unwrap().is_none());
    assert_eq!(budget.used(), charge.bytes() + full.allocation_size());
}
