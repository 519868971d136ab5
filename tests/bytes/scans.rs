//! `for_each`, beside other calls.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use dysect::ByteMap;

use crate::common::MIB;
use crate::common::bytes::{USUAL, bytes, insert_all, key, seed_of};
use crate::common::threads::on_threads;

/// The ids that a scan shows, in order.
pub fn shown(map: &ByteMap) -> Vec<u64> {
    let mut ids = Vec::new();
    map.for_each(|key, _| ids.push(seed_of(key)));
    ids.sort_unstable();
    ids
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn each_key_that_stays_comes_once_while_threads_write() {
    const STAYING: u64 = 5_000;
    let (map, is_over) = (ByteMap::with_limit(64 * MIB).unwrap(), AtomicBool::new(false));
    (0..STAYING).for_each(|id| map.insert(key(id), bytes(id, 8)).unwrap());
    on_threads(|number, mut rng| {
        if number < 2 {
            let _end = scopeguard::guard((), |()| is_over.store(true, Ordering::Relaxed));
            for _ in 0..8 {
                let mut ids = Vec::new();
                map.for_each(|key, value| {
                    assert_eq!(seed_of(key), seed_of(value));
                    ids.push(seed_of(key));
                });
                ids.sort_unstable();
                assert!(ids.is_sorted_by(|a, b| a < b) && ids[STAYING as usize - 1] == STAYING - 1);
            }
        }
        while number < 5 && !is_over.load(Ordering::Relaxed) {
            let (id, most) = (rng.u64(..2 * STAYING), if rng.u8(..) == 0 { 100_000 } else { 600 });
            match id >= STAYING && rng.bool() {
                true => _ = map.remove(key(id)),
                false => map.insert(key(id), bytes(id, rng.usize(8..most))).unwrap(),
            }
        }
    });
}

#[test]
fn other_calls_go_on_while_a_scan_waits_for_its_closure() {
    let map = ByteMap::builder().shards(1).build().unwrap();
    map.insert("large", bytes(1, MIB)).unwrap();
    let mut visits = 0;
    map.for_each(|_, value| {
        let write = || {
            map.insert("large", bytes(2, MIB)).unwrap();
            insert_all(&map, 0..100, &USUAL);
            map.clear();
        };
        thread::scope(|scope| scope.spawn(write).join().unwrap());
        assert_eq!(seed_of(value), 1);
        visits += 1;
    });
    assert!(visits == 1 && map.allocation_size() < MIB);
}
