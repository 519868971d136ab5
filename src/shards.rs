//! Shards behind locks, for the collections that threads share.
//!
//! A call holds one shard of a collection at a time, so two threads never wait for each
//! other. A thread that asks for a second one, from within a closure, gets a panic.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::ptr;
use std::sync::{PoisonError, TryLockError};

use crate::ceiling::try_reserve;
use crate::error::Error;
use crate::settings::bad_setting;
use crate::sync::{Mutex, MutexGuard, thread_local};

pub(crate) const MOST_SHARDS: usize = 1024;

/// A thread may be inside of many collections, each in a closure of the one before. It remembers
/// this many, and a nested call on any deeper one would wait for ever.
const DEEPEST: usize = 32;

/// A thread tries a lock this often before it sleeps, with pauses that start at this length: for
/// about 20 µs in all. That outlasts a batch or an eviction, which std's own spinning does not, and
/// a sleep costs both threads about as much.
const SPINS: u32 = if cfg!(dysect_shuttle) { 0 } else { 16 };
const PAUSES: u32 = 8;

thread_local! {
    /// How many things this thread is inside of, and their addresses.
    static INSIDE: (Cell<usize>, [Cell<usize>; DEEPEST]) =
        const { (Cell::new(0), [const { Cell::new(0) }; DEEPEST]) };
}

/// Notes that this thread is inside of something, until it is dropped. Visits end in reverse order.
pub(crate) struct Visit(());

impl Visit {
    /// Panics with `complaint` if the thread is inside of `place` already.
    #[inline]
    pub(crate) fn to<T: ?Sized>(place: &T, complaint: &str) -> Self {
        let address = ptr::from_ref(place).addr();
        INSIDE.with(|(depth, places)| {
            let (outer, free) = places.split_at(depth.get().min(DEEPEST));
            assert!(outer.iter().all(|place| place.get() != address), "{complaint}");
            if let Some(place) = free.first() {
                place.set(address);
            }
            depth.set(depth.get() + 1);
        });
        Self(())
    }
}

impl Drop for Visit {
    #[inline]
    fn drop(&mut self) {
        INSIDE.with(|(depth, _)| depth.set(depth.get() - 1));
    }
}

/// Takes a lock even if a panic has poisoned it: a user's code runs only while the state is whole.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    try_lock(mutex).unwrap_or_else(|| wait_for(mutex))
}

#[inline]
fn try_lock<T>(mutex: &Mutex<T>) -> Option<MutexGuard<'_, T>> {
    match mutex.try_lock() {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

#[cold]
fn wait_for<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    let spin = |round: u32| {
        (0..PAUSES << round.min(3)).for_each(|_| std::hint::spin_loop());
        try_lock(mutex)
    };
    (0..SPINS)
        .find_map(spin)
        .unwrap_or_else(|| mutex.lock().unwrap_or_else(PoisonError::into_inner))
}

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
struct Apart<T>(Mutex<T>);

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
            shards.push(Apart(Mutex::new(make()?)));
        }
        Ok(Self(shards.into()))
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(crate) fn lock(&self, index: usize) -> Locked<'_, T> {
        let visit = self.visit();
        Locked { shard: lock(&self.0[index].0), _visit: visit }
    }

    /// Locks one shard after the other. Each must be dropped before the next is asked for.
    pub(crate) fn in_turn(&self) -> impl Iterator<Item = Locked<'_, T>> {
        (0..self.count()).map(|index| self.lock(index))
    }

    /// Shows `look` all shards at one instant. Any other thread that holds one waits for no second,
    /// or takes them in this order too.
    #[cfg(feature = "serde")]
    pub(crate) fn with_all<R>(&self, look: impl FnOnce(Vec<MutexGuard<'_, T>>) -> R) -> R {
        let _visit = self.visit();
        look(self.0.iter().map(|shard| lock(&shard.0)).collect())
    }

    pub(crate) fn into_shards(self) -> impl Iterator<Item = T> {
        self.0.into_iter().map(|shard| shard.0.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// Panics as `lock` would, for a call that is about to wait for something else first.
    pub(crate) fn assert_unlocked(&self) {
        drop(self.visit());
    }

    #[inline]
    fn visit(&self) -> Visit {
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
