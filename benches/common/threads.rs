//! Work that threads share.

use std::ops::Range;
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
