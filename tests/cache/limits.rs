//! What a cache's limit counts.

use std::task::Poll;

use dysect::{Budget, Cache, ErrorKind, Raw, Value};
use dysect_testkit::HeapMeter;

use crate::common::bytes::{bytes, seed_of};
use crate::common::threads::on_threads;
use crate::common::{KIB, MIB};
use crate::{LIMIT, cache, poll, slowly};

#[test]
fn keys_and_values_take_no_heap_and_keep_the_limit() {
    let cache = cache::<String, Vec<String>>();
    let heap = HeapMeter::start();
    for id in 0..50_000 {
        cache.get_with(&format!("user {id}"), || vec!["x".repeat(100); id % 10]);
    }
    let stats = cache.stats();
    assert!(heap.held() == 0 && stats.peak_bytes <= LIMIT && stats.payload_bytes > LIMIT / 2);
    assert_eq!((stats.inserted, stats.limit_bytes), (stats.evicted + stats.entries as u64, LIMIT));
    cache.set_limit(LIMIT / 2).unwrap();
    assert!(cache.allocation_size() <= LIMIT / 2);
    assert_eq!(serde_json::to_value(stats).unwrap()["loads"], 50_000);
}

#[test]
fn a_hit_on_a_small_key_and_value_allocates_nothing() {
    let cache = cache::<String, [u64; 20]>();
    cache.insert("small", &[u64::MAX; 20]).unwrap();
    let heap = HeapMeter::start();
    assert_eq!(cache.get("small"), Some(cache.get_with("small", || unreachable!())));
    assert_eq!(heap.peak(), 0);
}

#[test]
fn keys_and_values_of_every_length_around_the_stack_buffers_come_back() {
    let cache = cache::<String, String>();
    (0..300).for_each(|len| cache.insert(&"k".repeat(len), &"v".repeat(len)).unwrap());
    assert!((0..300).all(|len| cache.get(&"k".repeat(len)) == Some("v".repeat(len))));
}

#[test]
fn a_value_that_is_too_large_removes_the_old_one() {
    let cache = cache::<u32, String>();
    cache.insert(&1, &"small".into()).unwrap();
    assert_eq!(cache.insert(&1, &"x".repeat(LIMIT)).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!((cache.get(&1), cache.stats().refused), (None, 1));
}

#[test]
fn raw_values_are_shared_and_counted_also_for_the_callers_of_a_load() {
    for len in [30 * KIB, MIB] {
        let budget = Budget::elastic(LIMIT);
        let cache =
            Cache::<u32, Value>::builder().budget(budget.clone()).codec(Raw).build().unwrap();
        let heap = HeapMeter::start();
        let load = || async { slowly(bytes(7, len)).await.into() };
        let mut calls = [(); 3].map(|()| Box::pin(cache.get_with_async(&1, load())));
        assert!(calls.iter_mut().all(|call| poll(call).is_pending()));
        let values = calls.map(|mut call| poll(&mut call));
        let hit = cache.get(&1).unwrap();
        let is_same = |value: &Poll<Value>| matches!(value, Poll::Ready(value) if value.as_ptr() == hit.as_ptr());
        assert!(values.iter().all(is_same) && heap.held() < KIB);
        let mut listed = Vec::new();
        cache.for_each(|_, value| listed.push(value.as_ptr()));
        assert_eq!(listed, [hit.as_ptr()]);
        cache.retain(|_, value| value.as_ptr() != hit.as_ptr());
        assert!(cache.is_empty());
        drop(cache);
        assert!(budget.used() >= len && seed_of(&hit) == 7 && hit.len() == len);
        drop((values, hit));
        assert_eq!(budget.used(), 0);
    }
}

#[test]
fn a_read_that_decodes_needs_no_room_and_gets_no_write_refused() {
    let cache = cache::<u32, String>();
    cache.insert(&0, &"x".repeat(30 * KIB)).unwrap();
    let size = cache.allocation_size();
    assert!(cache.get(&0).is_some() && cache.stats().peak_bytes < size + 30 * KIB);

    let large = "x".repeat(5 * MIB);
    on_threads(|number, mut rng| {
        for _ in 0..20 {
            match number {
                0 => cache.insert(&rng.u32(..2), &large).unwrap(),
                _ => _ = cache.get(&rng.u32(..2)),
            }
        }
    });
}
