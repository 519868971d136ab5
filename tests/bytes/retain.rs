//! `retain`, beside other calls and beside a save.

use std::io::{self, Write};
use std::panic::catch_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use dysect::ByteMap;

use crate::common::bytes::{USUAL, bytes, insert_all, key, seed_of};
use crate::common::threads::on_threads;
use crate::common::{KIB, MIB};
use crate::scans::shown;

/// The ids that `retain` shows, in order.
fn retain(map: &ByteMap, keep: impl Fn(u64) -> bool) -> Vec<u64> {
    let mut ids = Vec::new();
    map.retain(|key, _| (ids.push(seed_of(key)), keep(seed_of(key))).1);
    ids.sort_unstable();
    ids
}

/// Runs its closure once, after so many bytes.
struct Interrupted<F>(Vec<u8>, usize, Option<F>);

impl<F: FnOnce()> Write for Interrupted<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.2.take_if(|_| self.0.len() >= self.1).into_iter().for_each(|interrupt| interrupt());
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn it_runs_to_its_end_while_a_save_waits_for_its_writer() {
    let map = ByteMap::builder().shards(3).build().unwrap();
    insert_all(&map, 0..10_000, &USUAL);
    insert_all(&map, 10_000..10_010, &(60 * KIB..=200 * KIB));
    let purge = || {
        let ids =
            thread::scope(|scope| scope.spawn(|| retain(&map, |id| id % 2 == 0)).join().unwrap());
        assert!(ids.into_iter().eq(0..10_010));
        map.validate();
    };
    let mut writer = Interrupted(Vec::new(), MIB, Some(purge));
    map.write_to(&mut writer).unwrap();
    assert!(writer.2.is_none() && shown(&map).into_iter().eq((0..10_010).step_by(2)));

    let saved = ByteMap::builder().build().unwrap();
    saved.read_from(writer.0.as_slice()).unwrap();
    assert!(shown(&saved).into_iter().filter(|id| id % 2 == 0).eq((0..10_010).step_by(2)));
}

#[test]
fn each_key_that_stays_comes_once_while_threads_move_it_and_save() {
    const STAYING: u64 = 5_000;
    let (map, is_over) = (ByteMap::with_limit(64 * MIB).unwrap(), AtomicBool::new(false));
    (0..STAYING).for_each(|id| map.insert(key(id), bytes(id, 8)).unwrap());
    on_threads(|number, mut rng| {
        if number < 2 {
            let _end = scopeguard::guard((), |()| is_over.store(true, Relaxed));
            for _ in 0..8 {
                let ids = retain(&map, |id| id < STAYING);
                assert!(ids.is_sorted_by(|a, b| a < b) && ids[STAYING as usize - 1] == STAYING - 1);
            }
        }
        while number < 6 && !is_over.load(Relaxed) {
            let (id, most) = (rng.u64(..2 * STAYING), if rng.u8(..) == 0 { 100_000 } else { 600 });
            match number {
                2 => assert_eq!(shown(&map)[STAYING as usize - 1], STAYING - 1),
                3 => _ = map.set_ttl(key(id), Some(Duration::from_secs(9999))).unwrap(),
                _ => map.insert(key(id), bytes(id, rng.usize(8..most))).unwrap(),
            }
        }
    });
    map.validate();
}

#[test]
fn a_panic_keeps_what_was_not_rejected_and_the_next_call_sees_it_all() {
    let map = ByteMap::builder().shards(2).build().unwrap();
    insert_all(&map, 0..2_000, &USUAL);
    let nested = || map.retain(|key, _| seed_of(key) != 700 || map.is_empty());
    assert!(catch_unwind(nested).is_err());
    map.validate();
    assert!(retain(&map, |_| false).into_iter().eq(0..2_000) && map.is_empty());
}

#[test]
fn a_key_that_is_evicted_for_its_own_new_record_still_comes() {
    let (mut missed, mut evicted) = (Vec::new(), 0);
    for seed in 0..40 {
        let cache =
            ByteMap::builder().limit(crate::roomy(1)).evict(true).fixed_hash_key().build().unwrap();
        let (ids, mut seen) = (seed * 1000..seed * 1000 + 200, Vec::new());
        insert_all(&cache, ids.clone(), &(17 * KIB..=60 * KIB));
        evicted -= cache.stats().evicted as i64;
        // `for_each` shares the mechanism, and lets its closure call the map.
        cache.for_each(|shown, _| {
            seen.push(seed_of(shown));
            ids.clone().for_each(|id| _ = cache.get_shared(key(id)));
        });
        evicted += cache.stats().evicted as i64;
        missed.extend(ids.filter(|&id| cache.contains_key(key(id)) && !seen.contains(&id)));
    }
    assert!(evicted > 0 && missed.is_empty(), "{missed:?}");
}
