//! Waking a thread without a lock.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use crate::sys;

/// A counter that threads can wait on. No call takes a lock, allocates or panics, so an allocator
/// may use it. This type serves `dysect` alone, and may change in any release.
#[derive(Debug, Default)]
pub struct Signal(AtomicU32);

impl Signal {
    /// A signal that has never been raised.
    pub const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// How often it has been raised. What those threads wrote before is visible afterwards.
    pub fn count(&self) -> u32 {
        self.0.load(Ordering::Acquire)
    }

    /// Wakes all threads that wait.
    pub fn raise(&self) {
        self.0.fetch_add(1, Ordering::AcqRel);
        sys::wake_all(&self.0);
    }

    /// Sleeps until the count is no longer `seen`, or for `longest`. It may return earlier.
    pub fn wait(&self, seen: u32, longest: Duration) {
        sys::wait(&self.0, seen, longest);
    }
}
