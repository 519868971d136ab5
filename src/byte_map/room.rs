//! Room that a write's own shard cannot make.
//!
//! Room is gathered with no shard locked, into a charge that no other thread can take from. Many
//! threads may gather at once. One that finds nothing to take gives up what it has, and waits for
//! its turn, so that two never wait for each other's bytes.

use std::time::Duration;

use super::core::Core;
use super::shard::Reclaim;
use super::taker::Taker;
use crate::ceiling::{Budget, Charge, Member, Patience};
use crate::error::{Advice, Cause, Ceiling, Error};
use crate::primitives::{lock, sleep, yield_now};
use crate::raw::{Filling, Shortage};

/// The least that each write sheds while a shared budget is over its limit. More gets under it
/// sooner.
const EXCESS_STEP_BYTES: usize = 16 << 10;

/// Lets another thread finish with bytes that it has in hand.
pub fn pause() {
    yield_now();
    sleep(Duration::from_micros(20));
}

impl Core {
    /// A charge of at least `bytes`.
    pub(super) fn room_for(&self, bytes: usize) -> Result<Charge, Error> {
        self.gather(bytes, 0, |room| room.top_up(bytes).map_err(Shortage::Room))
            .map(|((), room)| room)
    }

    /// An extent with resident pages for `len` bytes, and a charge of at least `bytes` beside it.
    pub(super) fn open_extent(&self, len: usize, bytes: usize) -> Result<(Filling, Charge), Error> {
        self.gather(Filling::most_cost(len) + bytes, self.arena.most_spare(), |room| {
            let mut beside = self.budget.empty_charge();
            room.top_up(bytes).map_err(Shortage::Room)?;
            beside.balance(bytes, room);
            let filling = Filling::new(&self.arena, len, room);
            beside.balance(0, room);
            filling
        })
    }

    /// Frees bytes into a charge until `take` has enough, which `most` bytes always are. Up to
    /// `kept_spare` bytes of freed extents stay resident for `take` to reuse.
    pub(super) fn gather<T>(
        &self,
        most: usize,
        kept_spare: usize,
        mut take: impl FnMut(&mut Charge) -> Result<T, Shortage>,
    ) -> Result<(T, Charge), Error> {
        let (mut taker, mut turn) = (Taker::new(self), None);
        let mut others = self.membership.as_ref().map(|membership| membership.budget());
        loop {
            // What is left of a cache will come free. In a store, only extents in transit may.
            let may_wait = self.evicts || turn.is_some() && self.arena.has_extent_in_transit();
            let missing = match take(&mut taker.room) {
                Ok(taken) => return Ok((taken, taker.room)),
                Err(Shortage::System(error)) => return Err(error),
                Err(Shortage::Room(missing)) => missing,
            };
            // Evicting must not be in vain, as where others hold most of a shared budget.
            let is_in_vain = self.evicts && most > self.reach_with(0);
            if let Some(budget) = others
                && self.arena.spare() <= kept_spare
                && (self.compare_offers(missing) || is_in_vain && most <= self.reach())
            {
                let headroom = self.budget.goal().saturating_sub(self.budget.used()).max(1);
                let given =
                    budget.try_charge((missing + budget.available().min(most)).min(headroom));
                others = given.and_then(|given| taker.room.absorb(given)).ok().and(others);
            } else if is_in_vain && (others.is_none() || self.arena.spare() <= kept_spare) {
                return Err(self.full(most));
            } else if taker.step(missing, kept_spare, Reclaim::Any) {
                continue;
            } else if turn.is_none() {
                taker.room = self.budget.empty_charge();
                turn = Some(lock(&self.gathering));
            } else if may_wait {
                pause();
            } else {
                return Err(self.full(most));
            }
        }
    }

    /// What a cache does for its shared budget before a write of `len` bytes. It sheds a step if
    /// that has been lowered below what is in use, and now and then it looks at the others' offers.
    #[inline]
    #[track_caller]
    pub(super) fn give_way(&self, len: usize) {
        if let (Some(policy), Some(shared)) = (&self.policy, self.budget.outer())
            && (shared.excess() > 0 || policy.has_news())
        {
            self.look_around(shared, EXCESS_STEP_BYTES.max(len));
        }
    }

    /// Moves what the journals of running loads have noted into the map's pages, if that is due.
    #[inline]
    #[track_caller]
    pub(super) fn spill_journals(&self) {
        if self.journals.must_spill() {
            self.shards.assert_unlocked();
            self.journals.spill(&self.budget, &|bytes| self.room_for(bytes).map(drop));
        }
    }

    #[cold]
    #[track_caller]
    fn look_around(&self, shared: &Budget, step: usize) {
        self.shards.assert_unlocked();
        if let Some(elastic) = shared.as_elastic() {
            if self.policy.as_ref().is_some_and(|policy| policy.take_news()) {
                self.compare_offers(0);
            }
            return elastic.shed(shared, step, Patience::NONE);
        }
        let (mut taker, bytes) = (Taker::new(self), shared.excess().min(step));
        while let missing @ 1.. = bytes.saturating_sub(taker.room.bytes())
            && taker.step(missing, 0, Reclaim::Any)
        {}
    }

    /// Removes expired entries from a store until its quota has room for `bytes`. It is an error if
    /// there was none, and there is no room.
    pub(super) fn expire_for(&self, bytes: usize) -> Result<(), Error> {
        let has_room = || self.quota.as_deref().is_none_or(|quota| quota.has_room(bytes));
        let has_expired = Taker::new(self).expire_until(has_room) > 0;
        if has_expired || has_room() { Ok(()) } else { Err(self.full(bytes)) }
    }

    /// The room that there would be with every entry gone, in this map and in the other caches of
    /// an elastic budget.
    pub(super) fn reach(&self) -> usize {
        self.reach_with(self.evictable_by_others())
    }

    fn evictable_by_others(&self) -> usize {
        self.membership.as_ref().map_or(0, |membership| {
            let all = membership.elastic().survey(|_| false).evictable;
            all.saturating_sub(self.evictable())
        })
    }

    /// The room that there would be with every entry gone, if others can free `evictable` bytes.
    fn reach_with(&self, evictable: usize) -> usize {
        let left_by_others = self.budget.outer().map_or(usize::MAX, |shared| {
            // This map's bytes may change meanwhile, and must not pass for those of others.
            let (before, all, after) = (self.budget.used(), shared.used(), self.budget.used());
            shared.goal().saturating_sub(all.saturating_sub(before.max(after) + evictable))
        });
        self.budget.goal().min(left_by_others).saturating_sub(self.floor())
    }

    /// The refusal of `asked` bytes by whichever ceiling has the least left.
    pub(super) fn full(&self, asked: usize) -> Error {
        let (name, ceiling) = self.budget.tightest(self.evictable_by_others());
        // `Some` if the shared budget is the tighter, and then whether that is elastic.
        let shared = (name == Ceiling::Budget).then_some(self.membership.is_some());
        let advice = match (self.evicts, shared) {
            (false, None) => &Advice {
                obstacle: "the store is full under its limit",
                remedy: "remove entries, or raise the limit with `set_limit`",
            },
            (false, Some(false)) => &Advice {
                obstacle: "the store is full under its shared budget",
                remedy: "remove entries, free what else is charged to the budget, raise the budget, or use \
                         `Budget::elastic` so that its caches give way",
            },
            (false, Some(true)) => &Advice {
                obstacle: "the store is full under what its elastic budget leaves, which is a total",
                remedy: "remove entries, free other memory, or raise the budget",
            },
            (true, None) => &Advice {
                obstacle: "shared values, a save, a load or `for_each` hold too much of the cache's limit",
                remedy: "try again when they have let go, or raise the limit with `set_limit`",
            },
            (true, Some(false)) => &Advice {
                obstacle: "even an empty cache would lack room in the shared budget",
                remedy: "free what else is charged to the budget, raise the budget, or use \
                         `Budget::elastic` so that its other caches give way",
            },
            (true, Some(true)) => &Advice {
                obstacle: "even empty caches would lack room in what the elastic budget leaves, which is a total",
                remedy: "free other memory, or raise the budget",
            },
        };
        Error::new(Cause::Full { advice, ceiling, asked })
    }
}
