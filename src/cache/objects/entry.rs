//! What the table holds for a key.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::byte_map::{Deadline, NEVER, Now, U48};
use crate::cache::lifetimes::Times;
use crate::policy::{Identity, Scale, Usage, Worth};

pub struct Entry<K, V, X> {
    pub key: K,
    pub value: V,
    /// The deadline, above the usage. Readers change both, while they share their lock.
    mark: AtomicU64,
    pub extra: X,
}

/// A key as the policy knows it.
#[inline]
pub fn identity(hash: u64) -> Identity {
    Identity { fingerprint: ((hash >> u32::BITS) as u32).max(1), check: hash as u16 }
}

#[inline]
fn pack(deadline: Deadline, usage: Usage) -> u64 {
    deadline << u16::BITS | u64::from(usage.0)
}

#[inline]
fn unpack(mark: u64) -> (Deadline, Usage) {
    (mark >> u16::BITS, Usage(mark as u16))
}

impl<K, V, X: Extra> Entry<K, V, X> {
    #[inline]
    pub fn new(key: K, value: V, deadline: Deadline, usage: Usage, extra: X) -> Self {
        Self { key, value, mark: pack(deadline, usage).into(), extra }
    }

    #[inline]
    pub fn mark(&self) -> (Deadline, Usage) {
        unpack(self.mark.load(Relaxed))
    }

    #[inline]
    pub fn has_expired(&self, now: &mut Now<'_>) -> bool {
        now.has_reached(self.mark().0)
    }

    /// Notes a use. Of two readers that race, the later deadline stays.
    #[inline]
    pub fn renew(&self, deadline: Deadline, usage: Usage) {
        let renewed = |mark: u64| Some(pack(deadline.max(unpack(mark).0), usage));
        _ = self.mark.fetch_update(Relaxed, Relaxed, renewed);
    }

    /// What it is worth at the time `now`, which is least if it has expired.
    #[inline]
    pub fn worth(&self, scale: Scale<'_>, now: Deadline) -> Worth {
        let (deadline, usage) = self.mark();
        if deadline <= now { 0 } else { scale.worth(usage, Scale::burden(self.extra.weight())) }
    }
}

/// What only some caches keep for each entry. Most keep nothing.
pub trait Extra: Copy {
    fn new(weight: usize, times: Option<Times>) -> Self;
    fn weight(self) -> usize;
    fn times(self) -> Option<Times>;
}

impl Extra for () {
    fn new(_: usize, _: Option<Times>) {}

    #[inline]
    fn weight(self) -> usize {
        0
    }

    #[inline]
    fn times(self) -> Option<Times> {
        None
    }
}

/// For a cache with a weigher, a time to idle or refreshes. `NEVER` stands for what is absent.
#[derive(Clone, Copy)]
pub struct Details {
    weight: U48,
    written: U48,
    time_to_live: U48,
    refresh_age: U48,
}

/// No machine has that much.
pub const MOST_WEIGHT: u64 = U48::MAX;

impl Extra for Details {
    fn new(weight: usize, times: Option<Times>) -> Self {
        let time = |pick: fn(Times) -> Option<u64>| U48::new(times.and_then(pick).unwrap_or(NEVER));
        Self {
            weight: U48::new(weight as u64),
            written: time(|times| Some(times.written)),
            time_to_live: time(|times| Some(times.time_to_live)),
            refresh_age: time(|times| times.refresh_age),
        }
    }

    #[inline]
    fn weight(self) -> usize {
        self.weight.get() as usize
    }

    #[inline]
    fn times(self) -> Option<Times> {
        let present = |time: U48| Some(time.get()).filter(|&time| time != NEVER);
        let (time_to_live, refresh_age) = (self.time_to_live.get(), present(self.refresh_age));
        Some(Times { written: present(self.written)?, time_to_live, refresh_age })
    }
}
