//! Shards behind locks, for the collections that threads share.
//!
//! A call holds one shard of a collection at a time, so two threads never wait for each
//! other. A thread that asks for a second one, from within a closure, gets a panic.

use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::ceiling::try_reserve;
use crate::error::{Error, bad_setting};
use crate::primitives::{Mutex, MutexGuard, Visit, spin_for, try_lock, wait_for, yield_now};

pub(crate) const MOST_SHARDS: usize = 1024;

/// These outlast the waking of a thread. A shard that is always waited for delays a step no longer.
const MOST_YIELDS: u32 = if cfg!(dysect_shuttle) { 0 } else { 512 };

/// Refuses a number of shards that a builder was given, if it is out of range.
pub(crate) fn check_count(count: Option<usize>) -> Result<(), Error> {
    match count {
        Some(count) if !(1..=MOST_SHARDS).contains(&count) => {
            Err(bad_setting("shards", count, "give 1 to 1024"))
        }
        _ => Ok(()),
    }
}

/// Processors fetch cache lines in pairs, so no two locks share one.
#[repr(align(128))]
struct Apart<T> {
    shard: Mutex<T>,
    /// The threads that wait for the lock. It is only a hint, so shuttle need not explore it.
    waiters: AtomicU32,
}

impl<T> Apart<T> {
    #[inline]
    fn lock(&self) -> MutexGuard<'_, T> {
        try_lock(&self.shard).unwrap_or_else(|| self.wait())
    }

    #[cold]
    fn wait(&self) -> MutexGuard<'_, T> {
        self.waiters.fetch_add(1, Relaxed);
        let shard = wait_for(&self.shard);
        self.waiters.fetch_sub(1, Relaxed);
        shard
    }
}

pub(crate) struct Shards<T>(Box<[Apart<T>]>);

impl<T> Shards<T> {
    /// The bytes of one shard with its lock.
    pub(crate) const SHARD_BYTES: usize = size_of::<Apart<T>>();

    pub(crate) fn new(
        count: usize,
        mut make: impl FnMut() -> Result<T, Error>,
    ) -> Result<Self, Error> {
        let mut shards = Vec::new();
        try_reserve(&mut shards, count)?;
        for _ in 0..count {
            shards.push(Apart { shard: Mutex::new(make()?), waiters: AtomicU32::new(0) });
        }
        Ok(Self(shards.into()))
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn lock(&self, index: usize) -> Locked<'_, T> {
        let visit = self.visit();
        Locked { shard: self.0[index].lock(), _visit: visit }
    }

    /// Locks a shard unless it stays busy for some microseconds. This thread may hold any lock.
    pub(crate) fn try_lock(&self, index: usize) -> Option<Locked<'_, T>> {
        let mutex = &self.0[index].shard;
        let shard = try_lock(mutex).or_else(|| spin_for(mutex))?;
        Some(Locked { shard, _visit: Visit::again(&*self.0) })
    }

    /// Whether this thread is in a call on these shards.
    pub(crate) fn is_entered(&self) -> bool {
        Visit::is_in(&*self.0)
    }

    /// Gives the threads that wait for a shard the time to take it. Work in many steps calls this
    /// between two, since it would otherwise take the lock again before a sleeper has woken.
    pub(crate) fn let_waiters_in(&self, index: usize) {
        let is_waited_for = |_: &u32| self.0[index].waiters.load(Relaxed) > 0;
        (0..MOST_YIELDS).take_while(is_waited_for).for_each(|_| yield_now());
    }

    /// Locks one shard after the other. Each must be dropped before the next is asked for.
    #[track_caller]
    pub(crate) fn in_turn(&self) -> impl Iterator<Item = Locked<'_, T>> {
        self.assert_unlocked();
        (0..self.count()).map(|index| self.lock(index))
    }

    /// Shows `look` all shards at one instant. Any other thread that holds one waits for no second,
    /// or takes them in this order too.
    #[cfg(feature = "serde")]
    #[track_caller]
    pub(crate) fn with_all<R>(&self, look: impl FnOnce(Vec<MutexGuard<'_, T>>) -> R) -> R {
        let _visit = self.visit();
        look(self.0.iter().map(Apart::lock).collect())
    }

    pub(crate) fn into_shards(self) -> impl Iterator<Item = T> {
        self.0
            .into_iter()
            .map(|apart| apart.shard.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// Panics as `lock` would, for a call that is about to wait for something else first.
    #[track_caller]
    pub(crate) fn assert_unlocked(&self) {
        drop(self.visit());
    }

    /// Makes a nested call panic until the result is dropped, as it would under a lock.
    #[inline]
    #[track_caller]
    pub(crate) fn visit(&self) -> Visit {
        let complaint = "a closure that runs under a map's lock called the same map, which could \
                         deadlock; return what it needs, and make that call afterwards";
        Visit::to(&*self.0, complaint)
    }
}

pub(crate) struct Locked<'a, T> {
    shard: MutexGuard<'a, T>,
    _visit: Visit,
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.shard
    }
}

impl<T> DerefMut for Locked<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.shard
    }
}
