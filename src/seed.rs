//! Where hashers and maps get their seeds.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::OnceLock;

use crate::mixing::{Random, mix};

/// A word that differs from call to call and from thread to thread, with no system call.
pub(crate) fn unique() -> u64 {
    thread_local!(static CALLS: Cell<u64> = const { Cell::new(0) });
    CALLS.with(|calls| {
        calls.set(calls.get() + 1);
        mix(std::ptr::from_ref(calls).addr() as u64).wrapping_add(calls.get())
    })
}

/// A secret from the operating system, drawn once for each process.
#[inline]
pub(crate) fn process_secret() -> u64 {
    static SECRET: OnceLock<u64> = OnceLock::new();
    *SECRET.get_or_init(|| RandomState::new().hash_one(()))
}

/// A seed that no other map has, in this process or another.
pub(crate) fn fresh_seed() -> u64 {
    Random::new(process_secret() ^ unique()).word()
}
