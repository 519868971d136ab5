//! A `ByteMap` keeps to its limit on many threads, and its large values take few mappings and
//! little address space.

use std::sync::Arc;

use dysect::ByteMap;
use rustix::process::Resource;

use crate::common::bytes::USUAL;
use crate::common::table::is_long;
use crate::common::{GIB, KIB, MIB};
use crate::footprint::Footprint;
use crate::hosts::limit;
use crate::mappings::mappings;
use crate::process::{isolated, isolated_with_arenas};
use crate::workload::{FILLING, Key, Writers, entries_in, put, write};

fn assert_holds_on_64_threads(limit: usize, rounds: usize) {
    let all_sizes = [USUAL, 8 * KIB..=12 * KIB];
    let writers = Writers::start(64, &all_sizes);
    let (footprint, cache) = (Footprint::start(), Arc::new(ByteMap::cache(limit).unwrap()));
    let rises = all_sizes.iter().cycle().take(rounds).map(|sizes| {
        writers.write(&cache, limit / 2 * 3, sizes);
        footprint.rise()
    });
    let most = rises.max().unwrap();
    assert!((limit / 10 * 9..=limit).contains(&most), "{most} bytes under a limit of {limit}");
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_cache_of_64_mib_keeps_its_limit_on_64_threads() {
    isolated_with_arenas(|| assert_holds_on_64_threads(64 * MIB, if is_long() { 40 } else { 4 }));
}

#[test]
fn a_cache_of_16_mib_keeps_its_limit_on_64_threads() {
    isolated_with_arenas(|| assert_holds_on_64_threads(16 * MIB, if is_long() { 40 } else { 8 }));
}

/// Gives a key a value of 4 MiB, and then one of `len` bytes.
fn shrink(cache: &ByteMap, id: u64, len: usize) {
    for len in [4 * MIB, len] {
        let stored = cache.insert(Key::of(id), &FILLING[..len]);
        stored.unwrap_or_else(|error| panic!("holding {}: {error}", cache.allocation_size()));
    }
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn large_values_that_shrink_keep_the_limit() {
    isolated(|| {
        let (limit, keys) = if is_long() { (128 * MIB, 1_700) } else { (32 * MIB, 425) };
        let (footprint, cache) = (Footprint::after_warm_up(), ByteMap::cache(limit).unwrap());
        let mut most = 0;
        for id in 0..keys {
            shrink(&cache, id, 65 * KIB);
            if id % 25 == 24 {
                // The cache is fullest while it holds a value of 4 MiB.
                cache.insert("last", &FILLING[..4 * MIB]).unwrap();
                most = most.max(footprint.rise());
                cache.remove("last");
            }
        }
        assert!(most <= limit, "{most} bytes under a limit of {limit}");
        assert!(cache.len() as u64 > keys / 10 * 9, "{:?}", cache.stats());
    });
}

#[test]
fn large_values_that_shrink_are_not_refused_under_ulimit_v() {
    isolated(|| {
        limit(Resource::As, GIB);
        let (lens, keys) = if is_long() { (&[65, 129][..], 1_700) } else { (&[129][..], 300) };
        for len in lens {
            let cache = ByteMap::cache(256 * MIB).unwrap();
            (0..keys).for_each(|id| shrink(&cache, id, len * KIB));
            assert!(cache.len() as u64 > keys / 10 * 9, "{:?}", cache.stats());
        }
    });
}

/// Builds `count` caches and has `fill` write `limit` bytes to each. Asserts that they take under
/// 100 mappings for each GiB, beside those that the same caches take for small values.
fn assert_few_mappings(
    count: usize,
    limit: usize,
    build: impl Fn() -> ByteMap,
    fill: impl Fn(&ByteMap),
) {
    let (_, before) = (FILLING.len(), mappings().len());
    let of_shards = {
        let cache = build();
        write(&cache, 0, 32 * MIB, &USUAL);
        mappings().len() - before
    };
    let caches = Vec::from_iter((0..count).map(|_| build()));
    caches.iter().for_each(fill);
    let beside = (mappings().len() - before).saturating_sub(count * of_shards);
    assert!(beside * GIB < 100 * count * limit, "{beside} mappings for {count} x {limit} bytes");
    assert!(std::thread::spawn(move || caches.iter().all(|it| !it.is_empty())).join().unwrap());
}

#[test]
fn caches_of_overwritten_large_values_take_few_mappings() {
    isolated(|| {
        let (count, limit) = (if is_long() { 45 } else { 2 }, 128 * MIB);
        let overwrite = |cache: &ByteMap| {
            let keys = entries_in(limit, &(65 * KIB..=100 * KIB));
            let mut rng = fastrand::Rng::with_seed(1);
            for id in (0..3 * keys).map(|step| step % keys) {
                cache.insert(Key::of(id), &FILLING[..rng.usize(65 * KIB..=100 * KIB)]).unwrap();
            }
        };
        assert_few_mappings(count, limit, || ByteMap::cache(limit).unwrap(), overwrite);
    });
}

#[test]
fn a_raised_cache_takes_few_mappings_when_every_other_key_is_removed() {
    isolated(|| {
        let (limit, sizes) = (if is_long() { 5 * GIB / 2 } else { 256 * MIB }, 9_000..=9_000);
        let raised = || {
            let cache = ByteMap::cache(MIB).unwrap();
            cache.set_limit(limit).unwrap();
            cache
        };
        assert_few_mappings(1, limit, raised, |cache| {
            let ids = 0..entries_in(limit, &sizes);
            ids.clone().for_each(|id| put(cache, id, &sizes).unwrap());
            ids.step_by(2).for_each(|id| _ = cache.remove(Key::of(id)));
        });
    });
}
