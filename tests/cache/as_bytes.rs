//! The tests of both caches on a `Cache`, and those of its loads and lifetimes that depend on bytes.

#![allow(clippy::duplicate_mod)]

#[path = "both/endings.rs"]
mod endings;
#[path = "both/lifetimes.rs"]
pub mod lifetimes;
#[path = "both/loaders.rs"]
mod loaders;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::task::Poll;

use dysect::{Cache, Raw, Value};

use self::lifetimes::seconds_alive;
use crate::common::KIB;
use crate::common::bytes::Time;
use crate::{cache, poll, seconds, taking, timed};

#[test]
fn callers_load_side_by_side_if_a_value_has_no_encoding_and_that_is_counted() {
    let (time, cache) = (Time::default(), cache::<u32, PathBuf>());
    let path = PathBuf::from(OsStr::from_bytes(b"caf\xe9"));
    let call = |_| Box::pin(cache.get_with_async(&1, taking(&time, 100, path.clone())));
    let mut calls = Vec::from_iter((0..40).map(call));
    for _ in 0..3 {
        calls.retain_mut(|call| poll(call) != Poll::Ready(path.clone()));
        time.pass(100);
    }
    let stats = cache.stats();
    assert_eq!((calls.len(), stats.loads, stats.unencodable, stats.entries), (0, 40, 1, 0));
}

#[test]
fn a_shared_value_that_is_read_often_still_ends_at_its_time_to_live() {
    for len in [10, 30 * KIB, 300 * KIB] {
        let (time, value) = (Time::default(), Value::from(vec![7; len]));
        let builder = timed(&time).codec(Raw).time_to_live(seconds(60)).time_to_idle(seconds(5));
        let cache = builder.build().unwrap();
        cache.insert(&1, &value).unwrap();
        assert_eq!(seconds_alive(&cache, 1, &time), 60);
        cache.insert_with_ttl(&1, &value, seconds(2)).unwrap();
        assert_eq!(seconds_alive(&cache, 1, &time), 2);
    }
}
