//! Room that a write's own shard cannot make, and changes of the limit.
//!
//! Room is gathered with no shard locked, one bounded step at a time, into a charge that no other
//! thread can take from. Many threads may gather at once. One that finds nothing to take gives up
//! what it has, and waits for its turn, so that two never wait for each other's bytes.

use std::time::Duration;

use scopeguard::{ScopeGuard, guard};

use super::clock::Now;
use super::map::ByteMap;
use super::overhead::check_limit;
use super::shard::Reclaim;
use crate::ceiling::{Budget, Charge};
use crate::error::{Advice, Cause, Ceiling, Error};
use crate::primitives::atomic::Ordering;
use crate::primitives::{sleep, yield_now};
use crate::raw::Shortage;
use crate::sync::lock;

/// The least that each write sheds while a shared budget is over its limit. More gets under it
/// sooner.
const EXCESS_STEP_BYTES: usize = 16 << 10;

/// From this share of a cache on, a purge is faster than evicting entries one by one.
const PURGE_SHARE: f32 = 1.0 / 16.0;

/// The most shards that are appraised anew to catch up with the clock, and the most that are
/// checked before one is chosen to evict.
const MOST_APPRAISALS: usize = 8;

/// Lets another thread finish with bytes that it has in hand.
fn pause() {
    yield_now();
    sleep(Duration::from_micros(20));
}

impl ByteMap {
    /// A charge of at least `bytes`.
    pub(super) fn room_for(&self, bytes: usize) -> Result<Charge, Error> {
        self.gather(bytes, 0, |room| room.top_up(bytes).map_err(Shortage::Room))
            .map(|((), room)| room)
    }

    /// Frees bytes into a charge until `take` has enough, which `most` bytes always are. Up to
    /// `kept_spare` bytes of freed extents stay resident for `take` to reuse.
    pub(super) fn gather<T>(
        &self,
        most: usize,
        kept_spare: usize,
        mut take: impl FnMut(&mut Charge) -> Result<T, Shortage>,
    ) -> Result<(T, Charge), Error> {
        let (mut room, mut turn, mut now) =
            (self.budget.empty_charge(), None, Now::on(&self.clock));
        loop {
            // What is left of a cache will come free. In a store, only extents in transit may.
            let may_wait = self.evicts || turn.is_some() && self.arena.has_extent_in_transit();
            let missing = match take(&mut room) {
                Ok(taken) => return Ok((taken, room)),
                Err(Shortage::System(error)) => return Err(error),
                Err(Shortage::Room(missing)) => missing,
            };
            if self.evicts && most > self.reach() {
                return Err(self.full(most));
            } else if self.free_some(missing, kept_spare, &mut room, &mut now) {
                continue;
            } else if turn.is_none() {
                room = self.budget.empty_charge();
                turn = Some(lock(&self.gathering));
            } else if may_wait {
                pause();
            } else {
                return Err(self.full(most));
            }
        }
    }

    /// Takes one bounded step toward `bytes`, where that costs least, and moves what it frees into
    /// `room`. Returns `false` if nothing is left to take.
    fn free_some(
        &self,
        bytes: usize,
        kept_spare: usize,
        room: &mut Charge,
        now: &mut Now<'_>,
    ) -> bool {
        let expired = self.summaries.expired(now).next();
        self.arena.release_spare(kept_spare, room)
            // A cache may search in vain, and then evicts rather than search on.
            || expired.is_some_and(|index| self.shed(index, bytes, Reclaim::Expired, room, now) || !self.evicts)
            || self.cheapest_shard().map(|index| self.shed(index, bytes, Reclaim::Any, room, now)).is_some()
            || self.arena.release_spare(0, room)
            || self.summaries.with_slack().map(|index| self.shed(index, 0, Reclaim::Expired, room, now)).is_some()
    }

    /// The shard of a cache whose entries are worth least, unless all are empty.
    ///
    /// A shard that nobody writes to keeps an old appraisal. So this renews a few of those, and
    /// checks that of its choice, whose entries may have been read since.
    fn cheapest_shard(&self) -> Option<usize> {
        let now = self.policy.as_ref()?.now();
        let renew = |index: usize| self.in_shard(index, |shard, _| shard.has_changed = true);
        (0..MOST_APPRAISALS).map_while(|_| self.summaries.stalest(now)).for_each(renew);
        let mut choice = self.summaries.cheapest()?;
        for _ in 0..MOST_APPRAISALS {
            renew(choice);
            if std::mem::replace(&mut choice, self.summaries.cheapest()?) == choice {
                break;
            }
        }
        Some(choice)
    }

    /// Has one shard shed a step. Returns whether any entry went.
    fn shed(
        &self,
        index: usize,
        bytes: usize,
        which: Reclaim,
        room: &mut Charge,
        now: &mut Now<'_>,
    ) -> bool {
        self.shards.let_waiters_in(index);
        self.in_shard(index, |shard, _| {
            let has_shed = shard.shed(bytes, which, now);
            shard.withdraw(room);
            // The extents that it has freed are for the caller to reuse or release.
            shard.records.extents.has_freed = false;
            has_shed
        })
    }

    /// Has each shard of a cache drop the cheapest `share` of its bytes. Returns whether any did.
    fn purge(&self, share: f32) -> bool {
        let before = self.budget.used();
        for index in 0..self.shards.count() {
            let Some(mut purge) = self.in_shard(index, |shard, _| shard.plan_purge(share)) else {
                continue;
            };
            while !self.in_shard(index, |shard, _| shard.continue_purge(&mut purge)) {
                self.shards.let_waiters_in(index);
            }
        }
        self.budget.used() < before
    }

    /// Has a cache shed a step before a write of `len` bytes, if its shared budget has been lowered
    /// below what is in use.
    #[inline]
    #[track_caller]
    pub(super) fn give_way(&self, len: usize) {
        if self.evicts
            && let Some(excess @ 1..) = self.budget.outer().map(Budget::excess)
        {
            self.shed_excess(excess.min(EXCESS_STEP_BYTES.max(len)));
        }
    }

    #[cold]
    #[track_caller]
    fn shed_excess(&self, bytes: usize) {
        self.shards.assert_unlocked();
        let (mut room, mut now) = (self.budget.empty_charge(), Now::on(&self.clock));
        while room.bytes() < bytes && self.free_some(bytes - room.bytes(), 0, &mut room, &mut now) {
        }
    }

    /// Removes expired entries from a store until its quota has room for `bytes`. It is an error if
    /// there was none, and there is no room.
    pub(super) fn expire_for(&self, bytes: usize) -> Result<(), Error> {
        let has_room = || self.quota.as_deref().is_none_or(|quota| quota.has_room(bytes));
        if self.expire_until(has_room) > 0 || has_room() { Ok(()) } else { Err(self.full(bytes)) }
    }

    /// Removes expired entries, a few under each lock, until it `is_enough`. Returns their number.
    fn expire_until(&self, is_enough: impl Fn() -> bool) -> usize {
        // With one time for the whole call, it ends however fast entries come and expire.
        let (mut now, mut count) = (Now::on(&self.clock), 0);
        while let Some(index) = { self.summaries.expired(&mut now).next() }
            && !is_enough()
        {
            while !is_enough()
                && let Some(removed) = self.in_shard(index, |shard, _| {
                    shard.has_expired(&mut now).then(|| shard.expire(&mut now))
                })
            {
                count += removed;
                self.shards.let_waiters_in(index);
            }
        }
        count
    }

    /// What the map would hold with every entry gone.
    fn floor(&self) -> usize {
        self.overhead() + self.arena.floor()
    }

    /// What the map holds outside its shards and its arena.
    pub(super) fn overhead(&self) -> usize {
        let policy = self.policy.as_ref().map_or(0, |policy| policy.footprint());
        self.fixed.bytes() + self.load_buffers.load(Ordering::Acquire) + policy
    }

    /// The room that there would be then. Evicting must not be in vain, as where others hold most
    /// of a shared budget.
    pub(super) fn reach(&self) -> usize {
        let left_by_others = self.budget.outer().map_or(usize::MAX, |shared| {
            // This map's bytes may change meanwhile, and must not pass for those of others.
            let (before, all, after) = (self.budget.used(), shared.used(), self.budget.used());
            shared.goal().saturating_sub(all.saturating_sub(before.max(after)))
        });
        self.budget.goal().min(left_by_others).saturating_sub(self.floor())
    }

    /// The refusal of `asked` bytes by whichever ceiling has the least left.
    pub(super) fn full(&self, asked: usize) -> Error {
        let (name, ceiling) = self.budget.tightest();
        let advice = match (self.evicts, name == Ceiling::Budget) {
            (false, false) => &Advice {
                obstacle: "the store is full under its limit",
                remedy: "remove entries, or raise the limit with `set_limit`",
            },
            (false, true) => &Advice {
                obstacle: "the store is full under its shared budget",
                remedy: "remove entries, free what else is charged to the budget, or raise the budget",
            },
            (true, false) => &Advice {
                obstacle: "a save, a load or `for_each` holds too much of the cache's limit",
                remedy: "try again when it has ended, or raise the limit with `set_limit`",
            },
            (true, true) => &Advice {
                obstacle: "even an empty cache would lack room in the shared budget",
                remedy: "free what else is charged to the budget, or raise the budget",
            },
        };
        Error::new(Cause::Full { advice, ceiling, asked })
    }
}

impl ByteMap {
    /// Removes the entries that have expired, and returns their number. It takes time that follows
    /// that number, and other calls go on meanwhile.
    ///
    /// Writes do the same a little at a time, so only a map that is rarely written needs this call.
    #[track_caller]
    pub fn remove_expired(&self) -> usize {
        self.shards.assert_unlocked();
        self.expire_until(|| false)
    }

    /// Changes the limit. A cache evicts down to it before this returns, in time that follows what
    /// must go, and in short steps between which other calls go on.
    ///
    /// The map then works as if it had been built with this limit, but for its number of shards. A
    /// [budget](crate::ByteMapBuilder::budget) still holds too.
    ///
    /// # Errors
    ///
    /// If `bytes` is below the least limit for this map, which the error names, or with
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if a store holds more, or if a save, a
    /// load or `for_each` does. The limit is then as it was.
    ///
    /// # Examples
    ///
    /// ```
    /// let cache = dysect::ByteMap::cache(16 << 20)?;
    /// (0..20_000_u32).try_for_each(|id| cache.insert(id.to_le_bytes(), [0; 500]))?;
    /// cache.set_limit(4 << 20)?;
    /// assert!(cache.allocation_size() <= 4 << 20 && cache.len() > 7_000);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn set_limit(&self, bytes: usize) -> Result<(), Error> {
        self.shards.assert_unlocked();
        check_limit(bytes, self.shards.count())?;
        let _turn = lock(&self.resizing);
        let restore = guard(self.budget.goal(), |old| self.budget.set_limit(old));
        // A store may yet refuse the limit, and its writes must not be refused by that meanwhile.
        if self.evicts && self.floor() <= bytes {
            self.budget.set_limit(bytes);
            self.policy.iter().for_each(|policy| policy.fit());
        }
        let (mut now, mut may_purge) = (Now::on(&self.clock), self.evicts);
        self.expire_until(|| self.budget.used() <= bytes);
        while let excess @ 1.. = self.budget.used().saturating_sub(bytes)
            && self.floor() <= bytes
        {
            let share = excess as f32 / self.budget.used() as f32;
            may_purge = may_purge && share >= PURGE_SHARE && self.purge(share);
            if !may_purge && !self.free_some(excess, 0, &mut self.budget.empty_charge(), &mut now) {
                match self.evicts {
                    true => pause(),
                    false => break,
                }
            }
        }
        if self.budget.used() <= bytes {
            self.budget.set_limit(bytes);
            // A store's write may have come in between.
            if self.budget.excess() == 0 {
                ScopeGuard::into_inner(restore);
                return Ok(());
            }
        }
        Err(Error::new(Cause::Holding { limit: bytes, held: self.budget.used() }))
    }
}
