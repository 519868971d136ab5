//! Work that threads share.

use std::ops::Range;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

/// Cuts `numbers` into a share for each thread, and gives what each has made of it.
pub fn on_threads<R: Send>(
    threads: u64,
    numbers: Range<u64>,
    work: impl Fn(Range<u64>) -> R + Sync,
) -> Vec<R> {
    let edge = |thread: u64| numbers.start + (numbers.end - numbers.start) * thread / threads;
    thread::scope(|scope| {
        let shares = (0..threads).map(|thread| edge(thread)..edge(thread + 1));
        let running = Vec::from_iter(shares.map(|share| scope.spawn(|| work(share))));
        running.into_iter().map(|thread| thread.join().expect("a thread panicked")).collect()
    })
}

/// Runs `work`, while a second thread calls `repeat` with 0, 1, 2 and so on until `work` has ended.
pub fn beside<R>(mut repeat: impl FnMut(u64) + Send, work: impl FnOnce() -> R) -> R {
    /// Stops the second thread when it is dropped, so that a panic in `work` stops it too.
    struct Stop<'a>(&'a AtomicBool);

    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    let (start, has_ended) = (Barrier::new(2), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            start.wait();
            for turn in 0.. {
                repeat(turn);
                if has_ended.load(Ordering::Relaxed) {
                    break;
                }
            }
        });
        let _stop = Stop(&has_ended);
        start.wait();
        work()
    })
}
