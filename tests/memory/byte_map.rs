//! What a `ByteMap` holds as the kernel sees it, the system's clocks, and restricted hosts.

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use dysect::vmem::Usage;
use dysect::{ByteMap, ErrorKind};
use dysect_testkit::skip;
use rustix::mm::{MlockAllFlags, mlockall};
use rustix::process::Resource;

use crate::common::bytes::{
    USUAL, assert_fills, assert_has, bytes, fill_up, insert_all, key, value,
};
use crate::common::table::is_long;
use crate::common::{GIB, MIB};
use crate::footprint::Footprint;
use crate::hosts::{can_allocate, limit};
use crate::process::{in_children, isolated, isolated_with_arenas};
use crate::workload::{Writers, write};

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_limit_holds_while_four_threads_shift_the_sizes() {
    const LIMIT: usize = 256 * MIB;
    isolated_with_arenas(|| {
        let phases = [(USUAL, 90), (20..=60, 78), (400..=500, 90), (8 << 10..=12 << 10, 90)];
        let writers = Writers::start(4, &phases.clone().map(|(sizes, _)| sizes));
        let (footprint, cache) = (Footprint::start(), Arc::new(ByteMap::cache(LIMIT).unwrap()));
        for (sizes, percent) in &phases {
            writers.write(&cache, if is_long() { LIMIT * 10 / 4 } else { LIMIT }, sizes);
            assert_fills(&cache, LIMIT, *percent);
            footprint.assert_at_most(LIMIT);
        }
        footprint.assert_peak_at_most(LIMIT);
    });
}

#[test]
fn the_limit_holds_for_large_values_and_for_many_shards() {
    isolated(|| {
        for (shards, sizes) in [(8, 0..=4 * MIB), (8, 0..=200_000), (256, 0..=2_000)] {
            let footprint = Footprint::after_warm_up();
            let cache =
                ByteMap::builder().limit(64 * MIB).shards(shards).evict(true).build().unwrap();
            for round in 0..24 {
                write(&cache, round, 8 * MIB, &sizes);
                footprint.assert_at_most(64 * MIB);
            }
            footprint.assert_peak_at_most(64 * MIB);
        }
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_limit_holds_for_shards_that_have_only_a_few_pages_each() {
    isolated(|| {
        for (limit, shards) in [(MIB, 8), (2 * MIB, 24), (6 * MIB, 64), (48 * MIB, 1024)] {
            for sizes in [100..=100, 0..=2_000, 0..=100_000] {
                let footprint = Footprint::after_warm_up();
                let builder = ByteMap::builder().limit(limit).shards(shards).evict(true);
                let cache = builder.build().unwrap();
                for round in 0..4 {
                    write(&cache, round, limit / 2, &sizes);
                    footprint.assert_at_most(limit);
                }
            }
        }
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_resident_size_follows_removals_a_lower_limit_and_clear() {
    isolated(|| {
        let limit = if is_long() { 256 * MIB } else { 64 * MIB };
        let (footprint, cache) = (Footprint::after_warm_up(), ByteMap::cache(limit).unwrap());
        let count = fill_up(&cache, &USUAL).0;
        assert!(footprint.rise() > limit / 10 * 9);
        (0..count).filter(|id| id % 100 != 0).for_each(|id| _ = cache.remove(key(id)));
        footprint.assert_at_most(cache.allocation_size());
        // Each shard keeps some spare pages, and some that are partly used.
        footprint.assert_at_most(limit / 25 + MIB);

        insert_all(&cache, 0..count, &USUAL);
        cache.set_limit(limit / 4).unwrap();
        footprint.assert_at_most(limit / 4);
        assert_fills(&cache, limit / 4, 75);

        cache.clear();
        footprint.assert_at_most(cache.allocation_size());
        footprint.assert_at_most(limit / 50);
    });
}

#[test]
fn a_move_of_the_date_has_no_effect_and_a_sleep_counts() {
    isolated(|| {
        const YEAR: u64 = 365 * 86_400;
        let (map, start) = (ByteMap::with_limit(MIB).unwrap(), SystemTime::now());
        map.insert_with_ttl("key", "", Duration::from_secs(7200)).unwrap();
        let hours_left = || map.ttl("key").map(|left| (left.as_secs_f64() / 3600.0).round());
        dysect_testkit::move_date(YEAR as i64);
        assert!(start.elapsed().unwrap().as_secs() >= YEAR && hours_left() == Some(2.0));
        dysect_testkit::move_date(-2 * YEAR as i64);
        dysect_testkit::suspend(3600);
        assert_eq!(hours_left(), Some(1.0));
        dysect_testkit::suspend(3601);
        assert_eq!(map.get("key"), None);
    });
}

/// Fills a cache twice over, with a few values that have mappings of their own.
fn churn(limit: usize) -> ByteMap {
    let cache = ByteMap::cache(limit).unwrap();
    for id in 0..limit as u64 / 500 {
        let sizes = if id % 1000 == 0 { 100_000..=300_000 } else { 20..=1500 };
        insert_all(&cache, id..id + 1, &sizes);
        assert_has(&cache, [id], &sizes);
    }
    assert!(cache.stats().evicted > 0);
    cache
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn it_works_under_ulimit_v_and_ulimit_d_and_leaves_room() {
    let under = |resource| {
        limit(resource, 256 * MIB);
        let cache = churn(64 * MIB);
        assert!(can_allocate(128 * MIB) && ByteMap::cache(4 * GIB).unwrap().insert("", "").is_ok());
        assert_fills(&cache, 64 * MIB, 85);
    };
    in_children(&[], &[&|| under(Resource::As), &|| under(Resource::Data)]);
}

#[test]
fn running_out_of_address_space_is_a_clean_refusal() {
    isolated(|| {
        let store = ByteMap::builder().limit(GIB).shards(4).build().unwrap();
        let large = bytes(0, 8 * MIB);
        assert!(can_allocate(100_000));
        limit(Resource::As, Usage::current().unwrap().address_space as usize + 16 * MIB);
        let refused = |id| store.insert(key(id), value(id, &USUAL)).err().map(|error| (id, error));
        let (count, refusal) = (0..).find_map(refused).unwrap();
        let refusals = [refusal, store.insert(key(0), large).unwrap_err()];
        limit(Resource::As, GIB);
        assert!(refusals.iter().all(|error| error.kind() == ErrorKind::System), "{refusals:?}");
        assert_fills(&store, 16 * MIB, 60);
        insert_all(&store, count..2 * count, &USUAL);
        assert_has(&store, 0..2 * count, &USUAL);
    });
}

#[test]
fn locked_memory_keeps_the_limit_and_comes_back() {
    isolated(|| {
        if mlockall(MlockAllFlags::CURRENT | MlockAllFlags::FUTURE).is_err()
            || !can_allocate(128 * MIB)
        {
            return skip("this process may not lock enough memory (ulimit -l)");
        }
        churn(4 * MIB);
        let (footprint, cache) = (Footprint::after_warm_up(), ByteMap::cache(32 * MIB).unwrap());
        for round in 0..16 {
            write(&cache, 2 * round, 3 * MIB, &(20..=1500));
            write(&cache, 2 * round + 1, MIB, &(100_000..=300_000));
            footprint.assert_at_most(32 * MIB);
        }
        footprint.assert_peak_at_most(32 * MIB);
        cache.clear();
        footprint.assert_at_most(2 * MIB);
    });
}

#[test]
fn a_forked_child_has_a_copy() {
    isolated(|| {
        let store = ByteMap::with_limit(64 * MIB).unwrap();
        insert_all(&store, 0..20_000, &USUAL);
        let child = || {
            (0..10_000).for_each(|id| assert!(store.remove(key(id))));
            insert_all(&store, 20_000..100_000, &USUAL);
            assert_has(&store, 10_000..100_000, &USUAL);
        };
        assert!(dysect_testkit::fork(child, || ()).success());
        assert_has(&store, 0..20_000, &USUAL);
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn valgrind_finds_no_fault() {
    if Command::new("valgrind").arg("--version").output().is_err() {
        return skip("valgrind is not installed");
    }
    in_children(&["valgrind", "--quiet", "--error-exitcode=1"], &[&|| churn(4 * MIB).clear()]);
}
