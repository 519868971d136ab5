//! Where hashers and maps get their seeds.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::hash::mixing::{Random, mix};
use crate::vmem;

/// A word that differs from call to call and from thread to thread, with no system call.
pub(crate) fn unique() -> u64 {
    // Threads are counted, since a new one is often given the memory and the id of an old one.
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
    let last = match LAST.get() {
        0 => Random::new(THREADS.fetch_add(1, Ordering::Relaxed) as u64).word(),
        last => last,
    };
    LAST.set(last.wrapping_add(1));
    last
}

/// A secret from the operating system, drawn once for each process.
#[inline]
pub(crate) fn process_secret() -> u64 {
    static SECRET: OnceLock<u64> = OnceLock::new();
    *SECRET.get_or_init(|| RandomState::new().hash_one(()))
}

/// A seed that no other map has, in this process or another.
pub(crate) fn fresh_seed() -> u64 {
    // A forked child inherits the secret and the counts.
    Random::new(mix(process_secret() ^ vmem::fork_stamp()) ^ unique()).word()
}
