//! `ConcurrentMap` and `ConcurrentSet`, through their public API.
//!
//! Nothing here reads a resident size or starts a process, so it runs under sanitizers and
//! emulators too. The package in `schedules/` explores the orders in which threads can meet.

#[path = "../common/mod.rs"]
mod common;

mod against_std;
mod ceilings;
mod panics;
mod threads;

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}
