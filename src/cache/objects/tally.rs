//! Counts of hits and misses that mostly take no atomic addition, which would be a seventh of a hit.
//!
//! The first few threads each have a number, and so a tally of their own in each cache that has as many
//! shards. Any other thread adds to that of the shard which it reads.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU64};

/// The numbers that living threads have, one bit each.
static TAKEN: AtomicU16 = AtomicU16::new(0);

/// A thread's number, which is beyond the bits if none was free.
struct Number(u32);

impl Number {
    fn take() -> Self {
        let with_lowest_free = |taken: u16| Some(taken | taken.wrapping_add(1));
        let (Ok(taken) | Err(taken)) = TAKEN.fetch_update(Acquire, Relaxed, with_lowest_free);
        Self(taken.trailing_ones())
    }
}

impl Drop for Number {
    fn drop(&mut self) {
        TAKEN.fetch_and(!1_u16.unbounded_shl(self.0), Release);
    }
}

thread_local!(static NUMBER: Number = Number::take());

/// A number below 16 that no other living thread has, if this one has got any.
#[inline]
pub fn thread_number() -> Option<usize> {
    NUMBER.try_with(|number| number.0 as usize).ok().filter(|&number| number < u16::BITS as usize)
}

#[derive(Default)]
pub struct Tally {
    pub hits: AtomicU64,
    pub misses: AtomicU64,
}

impl Tally {
    #[inline]
    fn of(&self, is_hit: bool) -> &AtomicU64 {
        if is_hit { &self.hits } else { &self.misses }
    }

    #[inline]
    pub fn count_shared(&self, is_hit: bool) {
        self.of(is_hit).fetch_add(1, Relaxed);
    }

    /// For the only thread that counts here.
    #[inline]
    pub fn count_alone(&self, is_hit: bool) {
        self.of(is_hit).store(self.of(is_hit).load(Relaxed) + 1, Relaxed);
    }
}
