//! The tests of both caches on an `ObjectCache`.

#![allow(clippy::duplicate_mod)]

#[path = "both/endings.rs"]
mod endings;
#[path = "both/lifetimes.rs"]
mod lifetimes;
#[path = "both/loaders.rs"]
mod loaders;

use std::any::Any;
use std::time::Duration;

use dysect::{ObjectCache as Cache, ObjectCacheBuilder};

use crate::LIMIT;
use crate::common::bytes::Time;

fn cache<K, V: 'static>() -> Cache<K, V> {
    let weigh = |_: &K, value: &V| (value as &dyn Any).downcast_ref().map_or(0, String::capacity);
    Cache::builder().limit(LIMIT).weigher(weigh).build().unwrap()
}

pub fn timed<K, V>(time: &Time) -> ObjectCacheBuilder<K, V> {
    let time = time.clone();
    Cache::builder().max_entries(100_000).clock(move || Duration::from_millis(time.now()))
}
