//! `Cache`, through its public API. The package in `tests/schedules/` explores the orders in which its
//! loaders can meet.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod checks;
mod encoding;
mod endings;
mod lifetimes;
mod limits;
mod loaders;
mod snapshots;

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use common::bytes::Time;
use dysect::{Cache, CacheBuilder};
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
