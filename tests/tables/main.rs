//! One suite for all eight tables, through the public API.
//!
//! Nothing here reads a resident size or starts a process, so it runs under sanitizers and
//! emulators too. In the quick tier most tests take only the default table. The long tier adds the
//! other tables, the larger sizes, and the modules that take longest to compile.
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
#[cfg(long_tests)]
mod large_values;
#[cfg(long_tests)]
mod layouts;
#[cfg(long_tests)]
mod links;
mod maps;
mod migration;
mod model;
mod orders;
mod panics;
#[cfg(feature = "rayon")]
mod parallel;
mod scripts;
#[cfg(long_tests)]
mod settings;
mod shrinking;
#[cfg(long_tests)]
mod soundness;
#[cfg(long_tests)]
mod waiting;
#[cfg(long_tests)]
mod words;

use maps::{Counted, builder, empty, filled, slack};

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;
