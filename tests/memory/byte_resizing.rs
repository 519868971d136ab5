//! A large change of a `ByteMap`'s limit: what the map holds afterwards, and who waits meanwhile.

use std::sync::Barrier;
use std::{io, thread};

use dysect::ByteMap;

use crate::common::bytes::{USUAL, assert_fills};
use crate::common::table::is_long;
use crate::common::{GIB, KIB, MIB};
use crate::footprint::Footprint;
use crate::process::isolated;
use crate::workload::{FILLING, Key, entries_in, put, value_of, write};

/// A busy machine may keep one of two threads from running, so a test of their overlap has several
/// attempts. A lock that is held throughout fails them all.
const ATTEMPTS: u64 = 8;

/// Fills a cache, in part unless the run is long, lowers its limit, and replaces its entries.
fn lowered(from: usize, to: usize) -> ByteMap {
    let (footprint, cache) = (Footprint::after_warm_up(), ByteMap::cache(from).unwrap());
    write(&cache, 0, if is_long() { from } else { 2 * to }, &USUAL);
    cache.set_limit(to).unwrap();
    footprint.assert_at_most(to);
    write(&cache, 1, to, &USUAL);
    footprint.assert_at_most(to);
    cache
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_cache_lowered_from_4_gib_to_64_mib_is_mostly_payload() {
    isolated(|| assert_fills(&lowered(4 * GIB, 64 * MIB), 64 * MIB, 55));
}

#[test]
fn a_cache_of_1_gib_accepts_a_limit_of_16_mib() {
    isolated(|| assert!(!lowered(GIB, 16 * MIB).is_empty()));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_raised_store_of_large_values_loads_whole_under_its_new_limit() {
    let (limit, sizes) = (512 * MIB, 128 * KIB..=256 * KIB);
    let store = ByteMap::builder().limit(64 * MIB).shards(8).build().unwrap();
    store.set_limit(limit).unwrap();
    let count = (0..).take_while(|&id| put(&store, id, &sizes).is_ok()).count() as u64;
    assert_fills(&store, limit, 90);

    let (copy, (reader, writer)) = (ByteMap::with_limit(limit).unwrap(), io::pipe().unwrap());
    let loaded = thread::scope(|scope| {
        scope.spawn(|| store.write_to(writer));
        copy.read_from(reader)
    });
    assert!(loaded.is_ok(), "after {} of {count}: {loaded:?}", copy.len());
    for id in 0..count {
        assert_eq!(copy.read(Key::of(id), |value| value == value_of(id, &sizes)), Some(true));
    }
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn nine_tenths_of_a_hot_set_survive_a_limit_of_a_quarter() {
    let cache = ByteMap::cache(256 * MIB).unwrap();
    write(&cache, 0, 256 * MIB, &USUAL);
    assert!(cache.stats().evicted > 0);
    // The hot entries are of every age, and lie all over the cache.
    let mut hot = Vec::from_iter(0..entries_in(256 * MIB, &USUAL));
    fastrand::Rng::with_seed(1).shuffle(&mut hot);
    let hot = hot.into_iter().filter(|&id| cache.contains_key(Key::of(id)));
    let hot = Vec::from_iter(hot.take(entries_in(16 * MIB, &USUAL) as usize));
    let hits = || hot.iter().filter_map(|&id| cache.read(Key::of(id), |_| ())).count();
    (0..4).for_each(|_| assert_eq!(hits(), hot.len()));

    cache.set_limit(64 * MIB).unwrap();
    let left = hits();
    assert!(left * 10 >= hot.len() * 9, "{left} of {} are left", hot.len());
    assert!(cache.allocation_size() <= 64 * MIB);
}

/// Fills a cache up to `from`, and lowers it to `to` on another thread while `watch` runs. `watch`
/// is given a function that says whether `set_limit` has returned.
fn beside_set_limit<R>(
    cache: &ByteMap,
    (from, to): (usize, usize),
    attempt: u64,
    watch: impl FnOnce(&dyn Fn() -> bool) -> R,
) -> R {
    cache.set_limit(from).unwrap();
    write(cache, attempt, from - cache.stats().payload_bytes, &USUAL);
    let start = Barrier::new(2);
    let result = thread::scope(|scope| {
        let lowering = scope.spawn(|| {
            start.wait();
            cache.set_limit(to).unwrap();
        });
        start.wait();
        watch(&|| lowering.is_finished())
    });
    assert!(cache.allocation_size() <= to);
    result
}

#[test]
fn a_large_insert_beside_set_limit_waits_for_its_own_room_alone() {
    let limit = if is_long() { GIB } else { 128 * MIB };
    let (cache, mut excesses) = (ByteMap::cache(limit).unwrap(), Vec::new());
    let has_overtaken = (0..ATTEMPTS).any(|attempt| {
        let excess = beside_set_limit(&cache, (limit, limit / 2), attempt, |has_returned| {
            while cache.allocation_size() > limit / 32 * 31 && !has_returned() {
                thread::yield_now();
            }
            cache.insert(attempt.to_le_bytes(), &FILLING[..MIB]).unwrap();
            cache.allocation_size().saturating_sub(limit / 2)
        });
        excesses.push(excess);
        excess > limit / 4
    });
    assert!(has_overtaken, "bytes left to evict when the insert returned: {excesses:?}");
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn set_limit_lets_other_calls_in_between_its_steps() {
    let limit = if is_long() { 256 * MIB } else { 128 * MIB };
    for shards in [1, 8] {
        let cache = ByteMap::builder().limit(limit).shards(shards).evict(true).build().unwrap();
        let mut counts = Vec::new();
        let is_stepwise = (0..ATTEMPTS).any(|attempt| {
            let states = beside_set_limit(&cache, (limit, limit / 4), attempt, |has_returned| {
                let (mut states, mut last) = (0, cache.stats().entries);
                while !has_returned() {
                    let entries = cache.stats().entries;
                    (states, last) = (states + usize::from(entries != last), entries);
                }
                states
            });
            counts.push(states);
            // One step for each shard would show no more states than there are shards.
            states >= 2 * shards
        });
        assert!(is_stepwise, "with {shards} shards, `stats` saw so many states: {counts:?}");
    }
}
