//! Finds room for a refused insert or a lower limit, by shrinking the shards that have spare capacity.
//!
//! The inserting thread unlocks its own shard, shrinks the shards one at a time, and tries again.
//! Another thread may take the freed room first. It does so only for an insert of its own, so some
//! thread always makes progress.

use std::hash::{BuildHasher, Hash};

use super::map::ConcurrentMap;
use crate::error::Cause;
use crate::map::rehasher;
use crate::primitives::atomic::Ordering;
use crate::primitives::lock;
use crate::{Error, vmem};

/// About the most bytes that one step of shrinking frees. The shard is locked for a whole step.
const STEP_BYTES: usize = 64 << 10;

/// The fewest slots that a step removes, which is two buckets. A smaller step might free nothing.
const LEAST_STEP: usize = 16;

/// What the attempts to insert one entry have found so far.
#[derive(Default)]
pub(super) struct Tries {
    /// The sum of all refused requests, in bytes. An insert may allocate several blocks, and frees
    /// the first if the second is refused. Room for the last request alone might never be enough.
    wanted: usize,
    /// Whether the shards have no more room to give, so that the next refusal is final.
    is_last: bool,
}

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// Changes the limit. For a lower one the shards give up their spare room first, in short steps
    /// between which other calls go on. A [budget](crate::ConcurrentMapBuilder::budget) still holds too.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if the entries need more than `bytes`. None is
    /// removed, and the limit is as it was.
    ///
    /// # Examples
    ///
    /// ```
    /// let map: dysect::ConcurrentMap<u64, u64> = (0..100_000).map(|id| (id, id)).collect();
    /// assert!(map.set_limit(1 << 20).is_err());
    /// map.retain(|&id, _| id < 10_000);
    /// map.set_limit(1 << 20)?;
    /// assert!(map.allocation_size() <= 1 << 20);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn set_limit(&self, bytes: usize) -> Result<(), Error> {
        self.shards.assert_unlocked();
        let (_turn, old) = (lock(&self.resizing), self.budget.account().goal());
        if self.shrink_until(|| self.budget.used() <= bytes, |index| self.shrink_a_step(index)) {
            self.budget.set_limit(bytes);
            // An insert may have come in between.
            if self.budget.excess() == 0 {
                return Ok(());
            }
            self.budget.set_limit(old);
        }
        Err(Error::new(Cause::Holding { limit: bytes, held: self.budget.used() }))
    }

    /// Frees room after a refusal, and returns whether the insert should be tried again.
    #[cold]
    pub(super) fn may_retry(&self, shard: usize, refusal: &Error, tries: &mut Tries) -> bool {
        let may_retry = match refusal.cause() {
            #[cfg(feature = "serde")]
            Cause::Sealed => self.unseal(),
            _ => self.free_room(refusal, tries, |index| self.shrink_a_step(index)),
        };
        if !may_retry {
            self.refused.fetch_add(1, Ordering::Relaxed);
            self.note_full_shard(shard);
        }
        may_retry
    }

    /// Has `shrink` free what a ceiling has refused, and returns whether to try again.
    ///
    /// One more attempt follows even if too little was freed. Meanwhile another thread may have
    /// grown the caller's shard, or returned room to the budget.
    pub(super) fn free_room(
        &self,
        refusal: &Error,
        tries: &mut Tries,
        shrink: impl Fn(usize) -> bool,
    ) -> bool {
        let (Cause::Ceiling { asked, .. } | Cause::Full { asked, .. }) = *refusal.cause() else {
            return false;
        };
        if tries.is_last {
            return false;
        }
        tries.wanted = tries.wanted.saturating_add(asked);
        tries.is_last =
            !self.shrink_until(|| self.budget.account().available() >= tries.wanted, shrink);
        true
    }

    /// Lifts the seal that a [load](super::pack) has left, if every shard can get back to its
    /// `min_load`. Returns whether it did.
    #[cfg(feature = "serde")]
    fn unseal(&self) -> bool {
        for index in 0..self.shards.count() {
            let mut tries = Tries::default();
            let unpack = || self.shards.lock(index).unpack(rehasher(self.seeded()));
            while let Err(refusal) = unpack() {
                if !self.free_room(&refusal, &mut tries, |other| self.shrink_a_step(other)) {
                    return false;
                }
            }
        }
        for mut table in self.shards.in_turn() {
            table.unseal();
        }
        true
    }

    /// Shrinks shards until it `is_enough`. Returns `false` if they run out of spare room first.
    /// `shrink` returns whether the same shard may have more to give.
    fn shrink_until(&self, is_enough: impl Fn() -> bool, shrink: impl Fn(usize) -> bool) -> bool {
        let mut index = 0;
        while !is_enough() {
            if index == self.shards.count() {
                return false;
            }
            index += usize::from(!shrink(index));
        }
        true
    }

    /// Shrinks one shard by a step. Returns whether another step may free more.
    fn shrink_a_step(&self, index: usize) -> bool {
        let mut table = self.shards.lock(index);
        let (capacity, slot) = (table.capacity(), size_of::<(K, V)>().max(1));
        // Memory is freed in whole pages, and a table smaller than that frees it only by halving.
        if (capacity - table.len()) * slot < vmem::page_size().min(capacity * slot / 2).max(1) {
            table.trim(rehasher(self.seeded()));
            return false;
        }
        // `auto_shrink` never goes below the capacity that `shrink_to` was given, so with it the
        // target is 0. Such a table has little spare room, so the step is still short.
        let usual = STEP_BYTES.div_ceil(slot).max(LEAST_STEP);
        let step = if self.settings.auto_shrink { capacity } else { usual };
        table.shrink_to(capacity.saturating_sub(step), rehasher(self.seeded()));
        table.capacity() < capacity
    }
}
