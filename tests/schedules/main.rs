//! A few threads on one map, in many orders of their locks and atomics. shuttle reports a deadlock,
//! and a run that does not end.
//!
//! The orders are seeded and a `ByteMap`'s hash key is fixed, so a failure there comes again. Each
//! `ConcurrentMap` draws its own seed.

mod byte_map;
mod cache;
mod concurrent;
mod elastic;
mod objects;

use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};

/// Runs `test` in so many random orders, and in as many that switch threads at only a few points.
fn explore(orders: usize, test: impl Fn() + Copy + Send + Sync + 'static) {
    let mut config = Config::new();
    config.stack_size = 1 << 20;
    config.silence_warnings = true;
    config.failure_persistence = shuttle::FailurePersistence::None;
    Runner::new(RandomScheduler::new_from_seed(1, orders), config.clone()).run(test);
    Runner::new(PctScheduler::new_from_seed(1, 8, orders), config).run(test);
}

/// Runs each closure on a thread of its own.
fn at_once<const N: usize>(threads: [&(dyn Fn() + Sync); N]) {
    thread::scope(|scope| threads.into_iter().for_each(|work| _ = scope.spawn(work)));
}
