//! Shards behind locks, for the collections that threads share.
//!
//! A call holds one shard of a collection at a time, so two threads never wait for each
//! other. A thread that asks for a second one, from within a closure, gets a panic.

use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;

use super::lock::lock;
use super::visit::Visit;
use crate::ceiling::try_reserve;
use crate::error::{Error, bad_setting};
use crate::primitives::{Mutex, MutexGuard};

pub(crate) const MOST_SHARDS: usize = 1024;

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
