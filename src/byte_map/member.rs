//! A map as a giver of room: what it offers, and one bounded step where that costs least.

use super::clock::Now;
use super::core::Core;
use super::shard::{Reclaim, Shard};
use super::summary::TOLERANCE;
use crate::ceiling::{Account, Asker, Member, Offer, Receiver, Room};
use crate::policy::{Scale, Worth};

/// The most shards that are appraised anew to catch up with the clock, for each choice.
const MOST_APPRAISALS: usize = 8;

/// From this share of a shard on, a purge is faster than evicting entries one by one.
const PURGE_SHARE: f32 = 1.0 / 16.0;

/// One shard purges up to this share on behalf of the others. A larger share spares them more sweeps,
/// and takes better entries than they would have lost.
const MOST_PURGE_SHARE: f32 = 1.0 / 2.0;

/// A request that is late takes a whole shard, if it is for at least this share of that.
const LEAST_DROP_SHARE: f32 = 1.0 / 4.0;

/// An outsider's purge takes so many steps under one lock, which is some hundreds of microseconds.
/// With fewer it spends more time on handing the shard to other threads than on its work.
const OUTSIDERS_STEPS: usize = 16;

/// How often an outsider tries a busy shard before a purge goes on without it.
const PURGE_TRIES: usize = 8;

/// Between caches, a worth is divided by this power of its cache's payload. So one that is eight
/// times as valuable gets twice the room, and none is starved by a guess, by the size of its values or
/// by the waste of its shards. Evidence of hits outweighs this by far.
const SIZE_POWER: i32 = 3;

/// A cache with less left under its own limit than this gains nothing from the others' room.
const LEAST_HEADROOM: usize = 64 << 10;

fn kept_spare(asker: Asker) -> usize {
    if let Asker::Own { kept_spare } = asker { kept_spare } else { 0 }
}

/// The steps by which room is taken from the shards.
impl Core {
    /// Runs `work` in a shard, unless that is busy and the `asker` must not wait.
    fn enter<R>(
        &self,
        asker: Asker,
        index: usize,
        work: impl FnOnce(&mut Shard) -> R,
    ) -> Option<R> {
        self.shards.let_waiters_in(index);
        let shard = match asker {
            Asker::Outsider | Asker::Late => self.shards.try_lock(index)?,
            Asker::Own { .. } => self.shards.lock(index),
        };
        Some(self.in_locked(index, shard, work))
    }

    /// As `enter`, and then moves what `work` has freed into `room`.
    fn enter_and_withdraw<R>(
        &self,
        asker: Asker,
        index: usize,
        room: &mut Room,
        work: impl FnOnce(&mut Shard) -> R,
    ) -> Option<R> {
        self.enter(asker, index, |shard| {
            let result = work(shard);
            shard.withdraw(room);
            result
        })
    }

    /// The shards in which an entry may have expired.
    fn expired_shards(&self) -> impl Iterator<Item = usize> {
        let mut now = Now::on(&self.clock);
        (0..self.shards.count())
            .filter(move |&index| now.has_reached(self.summaries.earliest(index)))
    }

    /// The shard of a cache whose entries are worth least, unless all are empty.
    ///
    /// A shard that nobody writes to keeps an old appraisal. So this renews a few of those, and
    /// checks that of its choice, whose entries may have been read since.
    fn cheapest_shard(&self, asker: Asker) -> Option<usize> {
        let summaries = &self.summaries;
        let now = self.policy.as_ref()?.now();
        let renew = |index: usize| self.enter(asker, index, |shard| shard.has_changed = true);
        _ = (0..MOST_APPRAISALS).try_for_each(|_| renew(summaries.stalest(now)?));
        let mut choice = summaries.cheapest()?;
        for _ in 0..self.shards.count() {
            renew(choice);
            if std::mem::replace(&mut choice, summaries.cheapest()?) == choice {
                break;
            }
        }
        Some(choice)
    }

    /// Takes the step that costs least. Returns `false` if nothing is left that it can take.
    fn step(&self, asker: Asker, bytes: usize, may_evict: bool, room: &mut Room) -> bool {
        // A search for expired entries that finds none is a step too, unless it has given up on its
        // shard and may evict instead.
        let expire = |index: usize, room: &mut Room| {
            let has_shed = self.shed(asker, index, bytes, Reclaim::Expired, room)?;
            Some(has_shed || !may_evict || self.expired_shards().all(|left| left != index))
        };
        self.arena.release_spare(kept_spare(asker), room)
            || self.expired_shards().find_map(|index| expire(index, room)) == Some(true)
            || may_evict && self.evict(asker, bytes, room)
            || self.arena.release_spare(0, room)
            || self
                .summaries
                .with_slack()
                .and_then(|index| self.shed(asker, index, 0, Reclaim::Expired, room))
                .is_some()
    }

    /// Evicts in the cheapest shard, or if that is busy in the next one with entries that nobody holds.
    fn evict(&self, asker: Asker, bytes: usize, room: &mut Room) -> bool {
        let Some(first) = self.cheapest_shard(asker) else { return false };
        (first..self.shards.count())
            .chain(0..first)
            .filter(|&index| index == first || self.summaries.has_victims(index))
            .any(|index| self.shed(asker, index, bytes, Reclaim::Any, room).is_some())
    }

    /// Has one shard shed a step. Returns whether any entry went, unless the shard is busy.
    fn shed(
        &self,
        asker: Asker,
        index: usize,
        bytes: usize,
        which: Reclaim,
        room: &mut Room,
    ) -> Option<bool> {
        self.enter_and_withdraw(asker, index, room, |shard| {
            let has_shed = shard.shed(bytes, which, &mut Now::on(&self.clock));
            // The extents that it has freed are for the caller to reuse or release.
            shard.records.extents.has_freed = false;
            has_shed
        })
    }

    /// Takes `bytes` in bulk from the fullest shard that is not busy, if they are enough of it to make
    /// that worthwhile. Returns whether that has freed anything, or was cut short.
    fn evict_in_bulk(&self, asker: Asker, bytes: usize, receive: &mut Receiver<'_>) -> bool {
        let (used, payload) = (self.account.used() as f32, self.summaries.payload() as f32);
        let wanted = payload * bytes as f32 / used;
        // If all shards must give, each comes down to this payload.
        let level = (payload - wanted).max(0.0) / self.shards.count() as f32;
        let mut is_step = false;
        let mut hand_over = |freed: Room| {
            is_step |= freed.bytes() > 0;
            let flow = receive(freed);
            is_step |= flow.is_break();
            flow
        };
        for (index, size) in self.summaries.fullest_first() {
            let part = wanted / size as f32;
            let was_free = if part < PURGE_SHARE {
                break;
            } else if asker == Asker::Late && part >= LEAST_DROP_SHARE {
                let mut freed = Room::soft(&self.account);
                let dropped = self.enter_and_withdraw(asker, index, &mut freed, Shard::evict_all);
                dropped.map(|()| hand_over(freed)).is_some()
            } else {
                let share = (1.0 - level / size as f32).max(MOST_PURGE_SHARE).min(part);
                self.purge(asker, index, share, &mut hand_over)
            };
            if was_free {
                break;
            }
        }
        is_step
    }

    /// Has a shard drop its cheapest `share`, a little under each lock. Returns `false` if the shard
    /// is busy.
    fn purge(&self, asker: Asker, index: usize, share: f32, receive: &mut Receiver<'_>) -> bool {
        let steps = if matches!(asker, Asker::Own { .. }) { 1 } else { OUTSIDERS_STEPS };
        let mut plan = None;
        let mut step = |shard: &mut Shard| {
            plan = plan.take().or_else(|| shard.plan_purge(share));
            plan.as_mut().is_none_or(|plan| shard.continue_purge(plan, steps))
        };
        loop {
            let mut freed = Room::soft(&self.account);
            let try_step = |_| self.enter_and_withdraw(asker, index, &mut freed, &mut step);
            let Some(is_over) = (0..PURGE_TRIES).find_map(try_step) else { return false };
            if receive(freed).is_break() || is_over {
                return true;
            }
        }
    }
}

impl Member for Core {
    fn account(&self) -> &Account {
        &self.account
    }

    fn offer(&self, asker: Asker, may_evict: bool) -> Option<Offer> {
        // A cache does not keep the others waiting for a shard that is busy.
        let is_open = |index: usize| !self.evicts || self.enter(asker, index, |_| ()).is_some();
        let has_own_spare = asker != Asker::Outsider && self.arena.spare() > kept_spare(asker);
        if has_own_spare || self.expired_shards().any(is_open) {
            return Some(Offer::Free);
        }
        if let Some(policy) = self.policy.as_ref().filter(|_| may_evict) {
            policy.catch_up();
            let worth =
                self.cheapest_shard(asker).map_or(Worth::MAX, |_| self.summaries.lowest_worth());
            // A cache prefers its own entries to others that are only a little cheaper.
            let bias = if asker == Asker::Outsider { 0 } else { TOLERANCE as i32 };
            if worth != Worth::MAX {
                return Some(Offer::Entries(worth as i32 - bias + self.common_scale()));
            }
        }
        self.arena.recount();
        (self.arena.spare() > 0 || self.summaries.with_slack().is_some()).then_some(Offer::Slack)
    }

    fn give(
        &self,
        asker: Asker,
        bytes: usize,
        may_evict: bool,
        receive: &mut Receiver<'_>,
    ) -> bool {
        let may_evict = may_evict && self.evicts;
        let may_purge = may_evict
            && kept_spare(asker) == 0
            && (asker == Asker::Late || self.expired_shards().next().is_none());
        let mut room = Room::soft(&self.account);
        let has_given = may_purge && self.evict_in_bulk(asker, bytes, receive)
            || self.step(asker, bytes, may_evict, &mut room);
        if !matches!(asker, Asker::Own { .. }) {
            self.arena.release_spare(0, &mut room);
        } else if !has_given {
            self.arena.recount();
        }
        _ = receive(room);
        has_given
    }

    fn is_entered(&self) -> bool {
        self.shards.is_entered()
    }
}

impl Core {
    /// What to add to a worth in this cache, so that it compares with those in other caches.
    fn common_scale(&self) -> i32 {
        let weight = self.policy.as_ref().map_or(0, |policy| policy.weight());
        weight as i32 - SIZE_POWER * Scale::logarithm(self.summaries.payload() as f32) as i32
    }

    /// Lets the shards of a cache know what the other members offer, so that they evict their own
    /// entries only if those are about as cheap.
    #[cold]
    pub(super) fn compare_offers(&self) {
        let (Some(members), Some(policy)) = (self.members(), &self.policy) else { return };
        policy.set_comparison_due(false);
        let can_grow = self.account.headroom() >= LEAST_HEADROOM.max(self.account.root_headroom());
        self.summaries.set_outside_worth(
            match can_grow.then(|| members.lowest_offer(&self.account)).flatten() {
                Some(Offer::Free) => 0,
                Some(Offer::Entries(worth)) => (worth - self.common_scale()).max(0) as Worth,
                Some(Offer::Slack | Offer::Objects(_)) | None => Worth::MAX,
            },
        );
    }

    /// Removes expired entries, a few under each lock, until it `is_enough`. Returns their number.
    pub(super) fn expire_until(&self, is_enough: impl Fn() -> bool) -> usize {
        let asker = Asker::Own { kept_spare: 0 };
        // The clock is read once, so the work ends however fast entries come and expire.
        let mut now = Now::on(&self.clock);
        let mut expire =
            |shard: &mut Shard| shard.has_expired(&mut now).then(|| shard.expire(&mut now));
        let mut count = 0;
        for index in self.expired_shards() {
            while !is_enough()
                && let Some(Some(removed)) = self.enter(asker, index, &mut expire)
            {
                count += removed;
            }
        }
        count
    }
}

#[cfg(all(test, not(dysect_shuttle)))]
mod tests {
    use std::ops::ControlFlow;

    use super::*;
    use crate::ByteMap;

    #[test]
    fn a_purge_that_is_cut_short_stops_at_once_and_loses_no_room() {
        let cache = ByteMap::builder().limit(8 << 20).shards(1).evict(true).build().unwrap();
        (0..200_000_u64).for_each(|id| cache.insert(id.to_le_bytes(), [7; 8]).unwrap());
        let is_step =
            cache.core.give(Asker::Outsider, 2 << 20, true, &mut |_| ControlFlow::Break(()));
        // The whole purge would take a third of the entries.
        assert!(is_step && (180_000..200_000).contains(&cache.len()), "{:?}", cache.stats());
        cache.validate();
        cache.set_limit(2 << 20).unwrap();
        assert!(cache.allocation_size() <= 2 << 20 && cache.len() > 40_000, "{:?}", cache.stats());
    }
}
