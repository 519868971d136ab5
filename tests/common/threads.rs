//! Many threads at once.

use std::thread;

/// Runs `work` on eight threads, each with its number and a generator seeded by that.
pub fn on_threads(work: impl Fn(u64, fastrand::Rng) + Sync) {
    thread::scope(|scope| {
        for number in 0..8 {
            let work = &work;
            scope.spawn(move || work(number, fastrand::Rng::with_seed(number)));
        }
    });
}
