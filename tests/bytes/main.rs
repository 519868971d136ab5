//! `ByteMap`, through its public API.
//!
//! Nothing here reads a resident size or starts a process, so it runs under sanitizers and
//! emulators too. Work is counted in entries, never in time.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;
#[path = "../../benches/caches/patterns.rs"]
mod patterns;

mod against_std;
mod batches;
mod ceilings;
mod damage;
mod elastic;
mod eviction;
mod expiry;
mod files;
mod format;
mod large_values;
mod many_caches;
mod messages;
mod misses;
mod model;
mod panics;
mod retain;
mod revival;
mod room;
mod rounding;
mod scans;
mod shared;
mod sizes;
mod snapshots;
mod threads;
mod upsert;
mod waits;

use common::MIB;

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;

/// A limit at which a map's constant costs matter as little as `mebibytes` do with pages of 4 KiB.
fn roomy(mebibytes: usize) -> usize {
    mebibytes * MIB * (dysect::vmem::page_size() / 4096).isqrt()
}
