//! When to have glibc return the freed blocks that it keeps.
//!
//! Memory counts as *kept* if it is resident and not known to be live. That may also be stacks or
//! other processes, and without `Metered` it is the whole heap, so a trim can be in vain.

use std::time::Duration;

use super::heap::HEAP;
use super::plan::{margin, unsigned};
use crate::vmem;

/// A trim is worth a try if this share of the limit is kept.
const KEPT_SHARE: i64 = 16;

/// That must have been so for this long, unless no other room is left. A heap that swings would only
/// fault its pages in again.
const SETTLED: Duration = Duration::from_secs(2);

/// A trim locks the heap, for some hundreds of milliseconds if that has many tiny holes. So what one
/// has left is tried again only after so many times as long as it took.
const REST: u32 = 1000;

/// No trim reaches the free end of a thread's arena, which glibc lets grow to 64 MiB. If one leaves
/// this share of the limit, glibc is told to keep those ends shorter than the margin.
const STUCK_SHARE: i64 = 4;

#[derive(Default)]
pub struct Trimmer {
    kept: i64,
    /// The least that has been kept since the last trim. It does not count until its rest is over.
    left: i64,
    rests_until: Duration,
    /// Since when a trim has been worth a try.
    worthwhile_since: Option<Duration>,
}

impl Trimmer {
    pub fn note(&mut self, kept: i64, limit: i64, now: Duration) {
        self.kept = kept;
        self.left = if now < self.rests_until { self.left.min(kept.max(0)) } else { 0 };
        let is_worthwhile = kept - self.left >= limit / KEPT_SHARE;
        self.worthwhile_since = is_worthwhile.then(|| self.worthwhile_since.unwrap_or(now));
    }

    pub fn is_due(&self, is_urgent: bool, now: Duration) -> bool {
        self.worthwhile_since.is_some_and(|since| is_urgent || now >= since + SETTLED)
    }

    /// Trims. The next figure that is noted is what that has left.
    pub fn trim(&mut self) {
        let start = vmem::uptime();
        vmem::trim_heap();
        let end = vmem::uptime();
        self.rests_until = end + SETTLED.max(end.saturating_sub(start) * REST);
        (self.left, self.worthwhile_since) = (i64::MAX, None);
    }

    /// Acts on what the last trim has left.
    pub fn follow_up(&self, limit: i64) {
        if self.kept >= limit / STUCK_SHARE && HEAP.live() > 0 {
            vmem::limit_free_heap(margin(unsigned(limit)));
        }
    }
}
