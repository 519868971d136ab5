//! A `ByteMap` copies and maps a large value with no shard locked.
//!
//! Each test pauses a thread in that work, and looks a small entry up in the only shard.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use dysect::ByteMap;
use dysect_testkit::{pause_at_memory_calls, pause_in_copy, skip};

use crate::common::MIB;
use crate::process::isolated;
use crate::workload::{FILLING, Key};

const LARGE: usize = 2_000_000;

/// This only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(20);

fn one_shard(evicts: bool) -> ByteMap {
    let map = ByteMap::builder().limit(32 * MIB).shards(1).evict(evicts).build().unwrap();
    map.insert("small", [1; 200]).unwrap();
    map
}

/// Runs `work` with a function that has another thread look up the small entry, and says whether
/// that call returned. The function allocates nothing, since a paused thread may be in `malloc`.
fn with_probe<R>(map: &ByteMap, work: impl FnOnce(&dyn Fn() -> bool) -> R) -> R {
    const END: usize = usize::MAX;
    let (asked, answered) = (AtomicUsize::new(0), AtomicUsize::new(0));
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            while let number @ ..END = asked.load(SeqCst) {
                map.read("small", |_| ());
                answered.store(number, SeqCst);
                thread::park();
            }
        });
        let ask = |number| {
            asked.store(number, SeqCst);
            reader.thread().unpark();
        };
        let _end = scopeguard::guard(END, ask);
        let probe = || {
            let (number, start) = (asked.load(SeqCst) + 1, Instant::now());
            ask(number);
            while answered.load(SeqCst) < number && start.elapsed() < PATIENCE {
                thread::sleep(Duration::from_micros(20));
            }
            answered.load(SeqCst) == number
        };
        assert!(probe());
        work(&probe)
    })
}

/// Asserts that a hit returns while `copy` is halfway through the buffer that it is given.
#[track_caller]
fn assert_copies_unlocked(map: &ByteMap, copy: impl FnOnce(&mut Vec<u8>) + Send) {
    let has_hit = with_probe(map, |probe| pause_in_copy(&mut vec![2; LARGE], copy, probe));
    assert_eq!(has_hit, Some(true), "a hit waited for the copy");
}

#[test]
fn a_hit_does_not_wait_for_a_large_value_to_be_copied_in() {
    isolated(|| {
        for evicts in [true, false] {
            let map = one_shard(evicts);
            // A new key, and then an overwrite.
            for _ in 0..2 {
                assert_copies_unlocked(&map, |value| map.insert("large", value).unwrap());
                assert!(map.get("large") == Some(vec![2; LARGE]));
            }
        }
    });
}

#[test]
fn a_hit_does_not_wait_for_a_large_value_to_be_copied_out() {
    isolated(|| {
        let map = one_shard(true);
        map.insert("large", &FILLING[..LARGE]).unwrap();
        assert_copies_unlocked(&map, |value| {
            assert!(map.get_into("large", value) && *value == FILLING[..LARGE]);
        });
    });
}

#[test]
fn a_hit_does_not_wait_for_the_system_calls_of_large_values() {
    isolated(|| {
        let cache = one_shard(true);
        let insert = |id, len| cache.insert(Key::of(id), &FILLING[..len]).unwrap();
        // The index and the headers get their pages here, and a full cache gives back those that
        // they do not need. Both happen under the lock.
        (100..120).for_each(|id| insert(id, LARGE));
        let (mut calls, mut waits, mut rng) = (0, 0, fastrand::Rng::with_seed(1));
        let work = || {
            for id in 8..60 {
                insert(id, rng.usize(LARGE / 2..2 * LARGE));
                insert(id, LARGE);
                assert!(cache.get(Key::of(id)).is_some());
                if id % 4 == 0 {
                    assert!(cache.remove(Key::of(id)));
                }
            }
        };
        let paused = with_probe(&cache, |probe| {
            pause_at_memory_calls(work, || {
                calls += 1;
                waits += usize::from(waits == 0 && !probe());
            })
        });
        if let Err(error) = paused {
            return skip(&format!("this host cannot pause a system call: {error}"));
        }
        assert!(calls > 0 && cache.stats().evicted > 0);
        assert_eq!(waits, 0, "a hit waited for one of {calls} system calls");
    });
}
