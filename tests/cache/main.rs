//! `Cache` and `ObjectCache`, through their public API. The package in `tests/schedules/` explores the orders in which their
//! loaders can meet.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod as_bytes;
mod as_objects;
mod checks;
mod encoding;
mod limits;
mod object_bounds;
mod object_budgets;
mod object_removals;
mod snapshots;

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use common::bytes::Time;
use dysect::{Cache, CacheBuilder, Error, ObjectCache};
use serde::Serialize;
use serde::de::DeserializeOwned;

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;

const LIMIT: usize = 16 * common::MIB;

fn cache<K: Serialize + DeserializeOwned, V: Serialize + DeserializeOwned + PartialEq>()
-> Cache<K, V> {
    Cache::builder().limit(LIMIT).build().unwrap()
}

fn timed<K, V>(time: &Time) -> CacheBuilder<K, V> {
    let time = time.clone();
    Cache::builder().limit(LIMIT).clock(move || Duration::from_millis(time.now()))
}

/// Inserts that are written the same way for both caches.
trait ByValue<V> {
    fn put(&self, key: u32, value: V) -> Result<(), Error>;
    fn insert_for(&self, key: u32, value: V, ttl: Duration) -> Result<(), Error>;
}

impl<V: 'static> ByValue<V> for Cache<u32, V> {
    fn put(&self, key: u32, value: V) -> Result<(), Error> {
        self.insert(&key, &value)
    }

    fn insert_for(&self, key: u32, value: V, ttl: Duration) -> Result<(), Error> {
        self.insert_with_ttl(&key, &value, ttl)
    }
}

impl<V: Clone> ByValue<V> for ObjectCache<u32, V> {
    fn put(&self, key: u32, value: V) -> Result<(), Error> {
        self.insert(key, value)
    }

    fn insert_for(&self, key: u32, value: V, ttl: Duration) -> Result<(), Error> {
        self.insert_with_ttl(key, value, ttl)
    }
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn poll<F: Future + ?Sized>(future: &mut Pin<Box<F>>) -> Poll<F::Output> {
    future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// A load that is ready when it is polled for the second time.
async fn slowly<T>(result: T) -> T {
    let mut polls = 0..1;
    std::future::poll_fn(|_| polls.next().map_or(Poll::Ready(()), |_| Poll::Pending)).await;
    result
}

/// A load that is ready `millis` after it is first polled.
async fn taking<T>(time: &Time, millis: u64, result: T) -> T {
    let end = time.now() + millis;
    std::future::poll_fn(|_| if time.now() < end { Poll::Pending } else { Poll::Ready(()) }).await;
    result
}
