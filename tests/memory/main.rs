//! What the tables cost as the kernel sees it, and how they fare on restrictive hosts.
//!
//! The resident size and the limits belong to a process, so each test runs in one of its own.

#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

#[path = "../common/mod.rs"]
mod common;

mod address_space;
mod byte_heap;
mod byte_limit;
mod byte_locks;
mod byte_map;
mod byte_resizing;
mod byte_work;
mod ceilings;
mod concurrent;
mod footprint;
mod forks;
mod growth;
mod hosts;
mod many_maps;
mod mappings;
mod meter;
mod process;
mod process_budget;
mod release;
mod sandboxes;
mod saving_hosts;
mod slow_clients;
mod snapshots;
mod workload;

use dysect::{DefaultHashBuilder, Map};

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;

dysect_testkit::shiftable_clocks!();

/// A map as most callers have it.
type Plain<Kind, V = u64> = Map<u64, V, DefaultHashBuilder, Kind>;
