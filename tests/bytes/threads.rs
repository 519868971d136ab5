//! Many threads on one map.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use dysect::{ByteMap, Change};

use crate::common::MIB;
use crate::common::bytes::{USUAL, bytes, fill_up, insert_all, key, seed_of};
use crate::common::table::affordable;
use crate::common::threads::on_threads;
use crate::roomy;

#[test]
fn no_read_sees_a_torn_or_a_foreign_value() {
    for evicts in [false, true] {
        let map = ByteMap::builder().limit(roomy(2)).shards(4).evict(evicts).build().unwrap();
        let keys = 3_000 * (roomy(1) / MIB) as u64;
        on_threads(|_, mut rng| {
            for _ in 0..affordable(60_000) {
                let id = rng.u64(..keys);
                match rng.u8(..10) {
                    0 => _ = map.remove(key(id)),
                    1 => _ = map.set_ttl(key(id), Some(Duration::from_millis(rng.u64(..20)))),
                    2..6 => {
                        let most = if rng.u8(..) == 0 { 100_000 } else { 2_000 };
                        let value = bytes(rng.u64(..) << 16 | id, rng.usize(8..most));
                        assert!(map.insert(key(id), value).is_ok() || !evicts);
                    }
                    6..8 => assert!(map.get(key(id)).is_none_or(|v| seed_of(&v) & 0xffff == id)),
                    _ => assert!(map.read(key(id), seed_of).is_none_or(|seed| seed & 0xffff == id)),
                }
            }
        });
        let stats = map.stats();
        assert!(
            stats.hits > 0 && stats.evicted + stats.refused > 0 && stats.peak_bytes <= roomy(2)
        );
    }
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn update_loses_no_increment_in_a_store_that_is_short_of_room() {
    let (store, counted) = (ByteMap::with_limit(roomy(4)).unwrap(), AtomicUsize::new(0));
    (0..64).for_each(|id| store.insert([id], bytes(0, 8)).unwrap());
    let count = fill_up(&store, &USUAL).0;
    (0..count / 10).for_each(|id| assert!(store.remove(key(id))));
    on_threads(|_, mut rng| {
        for _ in 0..affordable(20_000) {
            let (id, len) = (rng.u8(..64), rng.usize(8..9_000));
            let add_one = |old: Option<&[u8]>| Change::Set(bytes(seed_of(old.unwrap()) + 1, len));
            counted.fetch_add(store.update([id], add_one).is_ok().into(), Ordering::Relaxed);
        }
    });
    let total: u64 = (0..64).map(|id| store.read([id], seed_of).unwrap()).sum();
    assert_eq!(total as usize, counted.into_inner());
    assert!(total > 10_000);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn growing_values_in_a_full_cache_are_never_refused() {
    for (limit, step) in [(roomy(16), 700), (roomy(1), 20_000)] {
        let cache = ByteMap::builder().limit(limit).shards(4).evict(true).build().unwrap();
        fill_up(&cache, &USUAL);
        on_threads(|_, mut rng| {
            for _ in 0..affordable(100_000) / 50 {
                let grow = |old: Option<&[u8]>| {
                    let (seed, len) = old.map_or((0, 0), |old| (seed_of(old), old.len()));
                    Change::Set(bytes(seed + 1, 8 + (len + step) % (limit / 2 - 8)))
                };
                cache.update([rng.u8(..40)], grow).unwrap();
            }
        });
        assert!(cache.stats().evicted > 0 && cache.stats().peak_bytes <= limit);
    }
}

#[test]
fn of_threads_that_race_to_insert_one_key_one_wins() {
    let (cache, start) = (ByteMap::cache(roomy(16)).unwrap(), Barrier::new(8));
    fill_up(&cache, &USUAL);
    let wins: [AtomicUsize; 200] = std::array::from_fn(|_| AtomicUsize::new(0));
    on_threads(|number, _| {
        for (round, wins) in wins.iter().enumerate() {
            let value = bytes(number, 8 + round * round * 4);
            start.wait();
            let has_won = cache.insert_if_absent([round as u8], value, None).unwrap();
            wins.fetch_add(has_won.into(), Ordering::Relaxed);
            assert_eq!(cache.read([round as u8], seed_of) == Some(number), has_won);
        }
    });
    assert!(wins.into_iter().all(|wins| wins.into_inner() == 1));
}

#[test]
fn a_cache_refuses_nothing_while_its_limit_changes_and_it_is_cleared() {
    let cache = ByteMap::cache(roomy(16)).unwrap();
    on_threads(|number, mut rng| {
        for round in 0..60 {
            match number {
                0 => cache.set_limit(roomy(rng.usize(2..16))).unwrap(),
                1 if round % 20 == 0 => cache.clear(),
                _ => {}
            }
            let first = number << 32 | round << 16;
            insert_all(&cache, first..first + 300, &(0..=3_000));
        }
    });
    assert!(cache.stats().evicted > 0 && cache.stats().peak_bytes <= roomy(16));
}
