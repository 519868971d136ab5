//! A cache misses about as little as the better of LRU and quick_cache, on requests that defeat one
//! or the other. Those two get room for as many entries as it holds.

use std::num::NonZeroUsize;

use dysect::ByteMap;

use crate::common::MIB;
use crate::common::bytes::{USUAL, insert_all, key, value};
use crate::common::table::is_emulated;
use crate::patterns::Pattern;

#[track_caller]
fn assert_misses_at_most(ratio: f64, pattern: Pattern) {
    let limit = crate::roomy(if is_emulated() { 3 } else { 8 }).min(16 * MIB);
    let new = || ByteMap::builder().limit(limit).evict(true).fixed_hash_key().build().unwrap();
    let (full, cache) = (new(), new());
    insert_all(&full, 0..limit as u64 / 200, &USUAL);
    let requests = pattern.requests(full.len() as u64);
    let misses = |is_hit: &mut dyn FnMut(u64) -> bool| {
        requests.iter().filter(|&&id| !is_hit(id)).count() as f64
    };

    let ours = misses(&mut |id| {
        let is_hit = cache.read(key(id), |_| ()).is_some();
        is_hit || cache.insert(key(id), value(id, &USUAL)).map(|()| false).unwrap()
    });
    let room = full.len().max(cache.len());
    let mut lru = lru::LruCache::new(NonZeroUsize::new(room).unwrap());
    let lru = misses(&mut |id| lru.put(id, ()).is_some());
    let mut quick = quick_cache::unsync::Cache::new(room);
    let quick = misses(&mut |id| {
        let is_hit = quick.get(&id).is_some();
        if !is_hit {
            quick.insert(id, ());
        }
        is_hit
    });
    assert!(ours <= ratio * lru.min(quick), "{ours} misses, LRU {lru}, quick_cache {quick}");
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn keys_that_are_used_three_times_and_never_again_do_not_linger() {
    assert_misses_at_most(1.1, Pattern::Thrice);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_new_working_set_replaces_the_old_one_at_once() {
    assert_misses_at_most(1.3, Pattern::NewSet);
}

#[test]
fn part_of_a_loop_that_does_not_fit_stays() {
    assert_misses_at_most(1.0, Pattern::Loop);
}

#[test]
fn popular_keys_stay() {
    assert_misses_at_most(1.05, Pattern::Zipf(1.0));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_hot_set_stays_between_scans() {
    assert_misses_at_most(1.02, Pattern::Scans);
}
