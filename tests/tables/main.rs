//! One suite for all eight tables, through the public API.
//!
//! Nothing here reads a resident size or starts a process, so it runs under sanitizers and
//! emulators too. Most tests take only the default table, unless `DYSECT_LONG=1` is set. That also
//! makes the large sizes larger, whereas `DYSECT_EMULATED=1` makes them smaller.
//! Work is counted in hashes and comparisons, never in time.

#[path = "../common/mod.rs"]
mod common;

mod against_std;
mod allocation_failure;
mod batches;
mod budgets;
mod ceilings;
mod churn;
mod eviction;
mod hashers;
mod large_values;
mod layouts;
mod links;
mod migration;
mod model;
mod orders;
mod panics;
#[cfg(feature = "rayon")]
mod parallel;
mod scripts;
mod settings;
mod shrinking;
mod soundness;
mod waiting;
mod words;

use common::table::Table;
use common::watch::Hashing;
use dysect::{Builder, DefaultHashBuilder, Map};

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;

/// A map whose work is counted. Tests keep to few key types, since each is compiled eight times.
type Counted<K, Kind> = Map<K, K, Hashing, Kind>;

/// A builder with a fixed seed, so that a failure can be repeated.
fn builder<K, V, Kind: Table>() -> Builder<K, V, Hashing, Kind> {
    Map::<K, V, DefaultHashBuilder, Kind>::builder().hasher(Hashing::Good).seed(1)
}

/// An empty map with a fixed seed and the default settings.
fn empty<K, Kind: Table>(hashing: Hashing) -> Counted<K, Kind> {
    builder().hasher(hashing).build().unwrap()
}

/// A map that holds the first `entries` keys.
fn filled<Kind: Table>(entries: usize) -> Counted<u64, Kind> {
    let mut map = empty(Hashing::Good);
    common::fill(&mut map, 0..entries);
    map
}

/// The constant in a table's memory bound: the pages that are partly used, and its bookkeeping.
fn slack() -> usize {
    64 * common::KIB + 4 * dysect::vmem::page_size()
}
