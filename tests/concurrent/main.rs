//! `ConcurrentMap` and `ConcurrentSet`, through their public API.
//!
//! Nothing here reads a resident size or starts a process, so it runs under sanitizers and
//! emulators too. The package in `tests/schedules/` explores the orders in which threads can meet.

#[path = "../common/mod.rs"]
mod common;

mod against_std;
mod ceilings;
#[cfg(feature = "serde")]
mod loads;
// It is slow to compile.
#[cfg(long_tests)]
mod panics;
mod threads;

use common::sorted;

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;
