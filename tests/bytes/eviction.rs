//! What a full cache keeps, and how much one write may drop.

use dysect::{ByteMap, ByteMapBuilder};

use crate::common::MIB;
use crate::common::bytes::{USUAL, assert_has, count_present, fill_up, insert_all, key, value};
use crate::common::table::{affordable, is_long};
use crate::roomy;

#[test]
fn what_was_just_inserted_is_found() {
    for limit in [roomy(1) / 2, roomy(4)] {
        let cache = ByteMap::cache(limit).unwrap();
        for id in 0..affordable(200_000).max(limit / 250) as u64 {
            let sizes = if id % 100 == 0 { 0..=40_000 } else { USUAL };
            insert_all(&cache, id..id + 1, &sizes);
            assert_has(&cache, [id], &sizes);
        }
        let stats = cache.stats();
        assert_eq!(stats.entries as u64 + stats.evicted, stats.hits);
        assert!(stats.evicted > 0 && stats.peak_bytes <= limit);
    }
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_hot_set_survives_a_scan_and_goes_when_it_is_no_longer_read() {
    let cache = ByteMap::cache(roomy(8)).unwrap();
    let size = fill_up(&cache, &USUAL).0;
    let hot = size..size + size / 10;
    insert_all(&cache, hot.clone(), &USUAL);
    (0..10).for_each(|_| hot.clone().for_each(|id| _ = cache.get(key(id))));
    insert_all(&cache, 2 * size..4 * size, &USUAL);
    assert!(count_present(&cache, hot.clone()) as u64 >= size / 10 * 9 / 10);

    insert_all(&cache, 4 * size..64 * size, &USUAL);
    assert!(count_present(&cache, hot) as u64 <= size / 100);
}

#[test]
fn of_entries_that_nobody_reads_the_newest_stay() {
    let cache = ByteMap::cache(roomy(8)).unwrap();
    let size = fill_up(&cache, &USUAL).0;
    insert_all(&cache, size..4 * size, &USUAL);
    assert!(count_present(&cache, 4 * size - size / 2..4 * size) as u64 >= size / 2 * 95 / 100);
}

fn cache_of(limit: usize) -> ByteMapBuilder {
    ByteMap::builder().limit(limit).evict(true).fixed_hash_key()
}

/// Looks a key up, stores `value` after a miss, and returns whether it hit.
fn request(cache: &ByteMap, id: u64, value: &[u8]) -> bool {
    cache.read(key(id), |_| ()).is_some() || cache.insert(key(id), value).map(|()| false).unwrap()
}

#[test]
fn dead_large_values_go_whichever_shard_has_them() {
    let limit = if is_long() { 256 * MIB } else { roomy(32) };
    let large = vec![1; limit / 32];
    for first in [0, 1000, 2000, 3000] {
        let cache = cache_of(limit).shards(16).build().unwrap();
        // They are read at once, or after all have been stored.
        let delay = [0, 30][usize::from(first >= 2000)];
        for id in first..first + 30 + delay {
            assert!(id >= first + 30 || !request(&cache, id, &large));
            assert!(id < first + delay || request(&cache, id - delay, &large));
        }
        let round = || (first + 100..first + 121).filter(|&id| request(&cache, id, &large)).count();
        let hits = [(); 12].map(|()| round());
        assert_eq!(hits[9..], [21; 3], "{hits:?}");
    }
}

#[test]
fn small_entries_take_the_room_of_dead_large_values_in_other_shards() {
    let (limit, small) = (roomy(16), [1; 300]);
    let cache = cache_of(limit).shards(8).build().unwrap();
    (0..3).for_each(|id| cache.insert([id], vec![1; limit / 10 * 3]).unwrap());
    let keys = limit as u64 / 600;
    let round = || (0..keys).filter(|&id| request(&cache, id, &small)).count() as u64;
    let hits = [(); 3].map(|()| round());
    assert!(hits[2] >= keys / 100 * 99, "{hits:?} of {keys}");
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_large_value_does_not_push_out_small_ones_that_are_read_as_often() {
    let limit = roomy(8);
    // In size classes and in extents.
    for len in [20_000, 60_000, limit / 32, limit / 8] {
        let (cache, large) = (cache_of(limit).build().unwrap(), vec![1; len]);
        // The small values fill half of the cache, and the large ones would fill it four times.
        let (smalls, larges) = (limit as u64 / 600, (4 * limit / len) as u64);
        let (mut misses, mut rng) = (0, fastrand::Rng::with_seed(1));
        for turn in 0..20 * smalls {
            let id = rng.u64(..smalls + larges);
            let is_hit = request(&cache, id, if id < smalls { &large[..250] } else { &large });
            misses += u64::from(!is_hit && id < smalls && turn >= 10 * smalls);
        }
        // With no regard for size, four in five would miss.
        assert!(misses < 2 * smalls, "{misses} of {} beside {len}", 10 * smalls);
    }
}

#[test]
fn a_cache_of_ten_entries_keeps_those_that_are_read() {
    for shards in [1, 4] {
        let limit = roomy(8);
        let (cache, value) = (cache_of(limit).shards(shards).build().unwrap(), vec![1; limit / 11]);
        let mut round = |number: u64| {
            (0..3).for_each(|new| assert!(!request(&cache, 100 + 3 * number + new, &value)));
            (0..5).filter(|&id| request(&cache, id, &value)).count()
        };
        let hits: Vec<usize> = (0..200).map(&mut round).collect();
        assert!(hits[20..].iter().all(|&hits| hits == 5) && cache.len() >= 9, "{hits:?}");
    }
}

#[test]
fn a_cache_that_is_only_read_keeps_what_is_read_most_when_its_limit_falls() {
    let cache = cache_of(roomy(16)).build().unwrap();
    let size = fill_up(&cache, &USUAL).0;
    let hot = || (size / 2..size).step_by(4);
    (0..size).for_each(|id| _ = cache.get(key(id)));
    let (present, evicted) = (count_present(&cache, hot()), cache.stats().evicted);
    (0..20).for_each(|_| hot().for_each(|id| _ = cache.get(key(id))));
    assert_eq!(cache.stats().evicted, evicted);
    cache.set_limit(roomy(4)).unwrap();
    assert!(count_present(&cache, hot()) >= present / 10 * 9);
}

#[test]
fn an_entry_that_was_popular_goes_although_the_clock_came_round_with_no_eviction() {
    let (cache, filler) = (cache_of(roomy(2)).build().unwrap(), vec![1; roomy(2) / 16]);
    let come_and_go = |count: u64| {
        (0..count).for_each(|_| {
            assert!(cache.insert("filler", &filler).is_ok() && cache.remove("filler"))
        });
    };
    for _ in 0..8 {
        (0..500).for_each(|id| _ = request(&cache, id, &[1; 200]));
        come_and_go(2);
    }
    come_and_go(2000);
    assert_eq!(count_present(&cache, 0..500), 500);
    insert_all(&cache, 1000..roomy(2) as u64 / 300 * 40, &USUAL);
    assert_eq!(count_present(&cache, 0..500), 0);
}

#[test]
fn a_store_pays_nothing_for_the_policy_and_a_cache_little() {
    for limit in [roomy(1), roomy(16)] {
        let size_with = |evicts: bool| {
            let map = cache_of(limit).evict(evicts).build().unwrap();
            let empty = map.allocation_size();
            insert_all(&map, 0..limit as u64 / 600, &USUAL);
            let full = map.allocation_size();
            map.clear();
            assert_eq!(map.allocation_size(), empty);
            full
        };
        let page = dysect::vmem::page_size();
        assert!((page..limit / 100 + 3 * page).contains(&(size_with(true) - size_with(false))));
    }
}

#[test]
fn the_entries_that_one_insert_evicts_do_not_follow_the_size_of_the_map() {
    for limit in [roomy(4), affordable(128 * MIB).max(roomy(16))] {
        let cache = ByteMap::builder().limit(limit).shards(4).evict(true).build().unwrap();
        let size = fill_up(&cache, &USUAL).0;
        let (mut before, mut most) = (cache.stats().evicted, 0);
        for id in size..2 * size {
            // The smaller values make the index grow, at the cost of the records.
            let sizes = if id < size * 3 / 2 { USUAL } else { 20..=60 };
            cache.insert(key(id), value(id, &sizes)).unwrap();
            let evicted = cache.stats().evicted;
            (before, most) = (evicted, most.max(evicted - before));
        }
        assert!(most <= 600 * (limit_scale() as u64), "one insert evicted {most} in {limit} bytes");
    }
}

/// An insert may have to free whole pages.
fn limit_scale() -> usize {
    dysect::vmem::page_size() / 4096
}
