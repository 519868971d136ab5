//! A `ByteMap` serves without the global allocator. A failed allocation can abort, so each test has
//! a process of its own.

use std::time::Duration;

use dysect::{ByteMap, ErrorKind};
use dysect_testkit::{failing_at, without_heap};

use crate::common::bytes::{Sizes, Time, USUAL};
use crate::common::{KIB, MIB};
use crate::process::isolated;
use crate::workload::{FILLING, Key, entries_in, put};

#[test]
fn a_large_insert_survives_an_allocator_that_fails() {
    isolated(|| {
        for evicts in [false, true] {
            let map = ByteMap::builder().limit(64 * MIB).evict(evicts).build().unwrap();
            for (id, len) in (0..).zip([65 * KIB, MIB, 8 * MIB]) {
                let value = &FILLING[..len];
                let stored = without_heap(|| map.insert(Key::of(id), value));
                assert!(stored.as_ref().err().is_none_or(|it| it.kind() == ErrorKind::System));
                assert!(map.get(Key::of(id)).as_deref() == stored.ok().map(|()| value));
            }
        }
    });
}

/// Asserts that `work` returns `true` and asks the allocator for nothing. A failing request shows
/// that even where the map would handle it in silence.
#[track_caller]
fn assert_needs_no_heap(what: &str, work: impl FnOnce() -> bool) {
    let (is_done, has_allocated) = failing_at(1, work);
    assert!(!has_allocated, "{what} called the allocator");
    assert!(is_done, "{what} failed");
}

fn serve_without_heap(evicts: bool) {
    const LIMIT: usize = 16 * MIB;
    const ALL_SIZES: [Sizes; 3] = [USUAL, 0..=64 * KIB, 65 * KIB..=MIB];
    let (time, _) = (Time::default(), FILLING.len());
    let map = time.builder().limit(LIMIT).evict(evicts).build().unwrap();
    for sizes in ALL_SIZES.iter().cycle().take(6) {
        let ids = || 0..entries_in(2 * LIMIT, sizes);
        let may_be_refused = |stored: Result<(), dysect::Error>| {
            stored.err().is_none_or(|error| !evicts && error.kind() == ErrorKind::Ceiling)
        };
        let fill = || ids().all(|id| may_be_refused(put(&map, id, sizes)));
        let before = map.stats();
        assert_needs_no_heap("insert", fill);
        assert!(map.stats().evicted + map.stats().refused > before.evicted + before.refused);
        assert_needs_no_heap("for_each", || {
            let mut count = 0;
            map.for_each(|_, _| count += 1);
            count == map.len()
        });
        assert_needs_no_heap("remove", || {
            ids().filter(|id| id % 4 != 0 && map.remove(Key::of(*id))).count() > 0
        });
        assert_needs_no_heap("set_ttl", || {
            ids().all(|id| map.set_ttl(Key::of(id), Some(Duration::from_secs(1))).is_ok())
        });
        assert_needs_no_heap("set_limit", || {
            let lower = if evicts { LIMIT / 8 } else { LIMIT / 4 * 3 };
            [lower, 4 * LIMIT, LIMIT].into_iter().all(|limit| map.set_limit(limit).is_ok())
        });
        time.pass(2_000);
        assert_needs_no_heap("insert over expired entries", fill);
        assert_needs_no_heap("clear", || {
            map.clear();
            map.is_empty()
        });
    }
}

#[test]
fn a_cache_never_calls_the_allocator_while_it_serves() {
    isolated(|| serve_without_heap(true));
}

#[test]
fn a_store_never_calls_the_allocator_while_it_serves() {
    isolated(|| serve_without_heap(false));
}
