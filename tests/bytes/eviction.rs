//! What a full cache keeps, and how much one write may drop.

use dysect::ByteMap;

use crate::common::MIB;
use crate::common::bytes::{USUAL, assert_has, count_present, fill_up, insert_all, key, value};
use crate::common::table::affordable;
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
