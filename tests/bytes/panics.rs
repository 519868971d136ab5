//! Closures that panic, or that call the map which runs them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::thread;

use dysect::{ByteMap, Change};

use crate::common::MIB;
use crate::common::bytes::{USUAL, assert_has, bytes, insert_all, key};
use crate::scans::shown;

#[track_caller]
pub fn message_of<R>(call: impl FnOnce() -> R) -> String {
    let payload = catch_unwind(AssertUnwindSafe(|| drop(call()))).expect_err("it should panic");
    let text = payload.downcast_ref::<&str>().map(|text| text.to_string());
    text.unwrap_or_else(|| *payload.downcast::<String>().unwrap())
}

#[test]
fn a_closure_that_panics_leaves_the_map_whole() {
    let (map, sizes) = (ByteMap::with_limit(64 * MIB).unwrap(), 0..=9_000);
    insert_all(&map, 0..2_000, &sizes);
    for id in 0..20 {
        assert_eq!(message_of(|| map.read(key(id), |_| panic!("mine"))), "mine");
        assert_eq!(message_of(|| map.update(key(id * 200), |_| panic!("mine"))), "mine");
        let mut left = id * 90;
        message_of(|| map.for_each(|_, _| left = left.checked_sub(1).unwrap()));
        assert_eq!(shown(&map), Vec::from_iter(0..2_000));
    }
    insert_all(&map, 2_000..3_000, &sizes);
    assert_has(&map, 0..3_000, &sizes);
}

#[test]
fn a_closure_under_a_lock_that_calls_the_same_map_panics_and_says_so() {
    let map = ByteMap::with_limit(64 * MIB).unwrap();
    insert_all(&map, 0..100, &USUAL);
    let calls: [&dyn Fn(u64); 8] = [
        &|id| _ = map.get(key(id)),
        &|id| _ = map.insert(key(id), ""),
        &|id| _ = map.remove(key(id)),
        &|_| _ = map.len(),
        &|_| map.clear(),
        &|_| _ = map.remove_expired(),
        &|_| _ = map.set_limit(32 * MIB),
        &|_| map.for_each(|_, _| ()),
    ];
    for (call, id) in calls.iter().flat_map(|call| (0..10).map(move |id| (call, id))) {
        let in_update = |_: Option<&[u8]>| {
            call(id);
            Change::Remove
        };
        assert!(message_of(|| map.read(key(0), |_| call(id))).contains("the same map"));
        assert!(message_of(|| map.update(key(0), in_update)).contains("the same map"));
    }
    assert!(message_of(|| map.for_each(|_, _| map.for_each(|_, _| ()))).contains("another"));
    assert_has(&map, 0..100, &USUAL);
    assert_eq!(shown(&map).len(), 100);
}

#[test]
fn two_threads_that_call_it_crosswise_both_panic() {
    let (map, both) = (ByteMap::builder().shards(1024).build().unwrap(), Barrier::new(2));
    insert_all(&map, 0..2, &USUAL);
    let cross = |id: u64| {
        both.wait();
        let slowly = |_: &[u8]| {
            thread::yield_now();
            map.get(key(1 - id))
        };
        assert!(message_of(|| map.read(key(id), slowly)).contains("the same map"));
    };
    for _ in 0..20 {
        thread::scope(|scope| {
            scope.spawn(|| cross(0));
            cross(1);
        });
    }
}

#[test]
fn a_closure_may_call_another_map() {
    let [from, to] = [(); 2].map(|()| ByteMap::with_limit(4 * MIB).unwrap());
    from.insert("key", bytes(1, 9_000)).unwrap();
    from.read("key", |value| to.insert("key", value).unwrap());
    assert_eq!(from.read("key", |a| to.read("key", |b| a == b)), Some(Some(true)));
}
