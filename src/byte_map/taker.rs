//! Takes room from the shards of one map, a bounded step at a time, where that costs least.

use super::clock::Now;
use super::core::Core;
use super::shard::{Reclaim, Shard};
use crate::ceiling::Charge;

/// The most shards that are appraised anew to catch up with the clock, for each choice.
const MOST_APPRAISALS: usize = 8;

/// From this share of a cache on, a purge is faster than evicting entries one by one.
const PURGE_SHARE: f32 = 1.0 / 16.0;

/// How often an outsider tries a busy shard before a purge goes on without it.
const PURGE_TRIES: usize = 8;

pub struct Taker<'a> {
    map: &'a Core,
    /// What it has freed so far, which no other thread can take.
    pub room: Charge,
    /// It is read once, so the work ends however fast entries come and expire.
    pub now: Now<'a>,
    /// An outsider works for another member of the budget, and may hold any lock. So it passes over
    /// a shard that is busy, where the map's own calls wait for it.
    is_outsider: bool,
}

impl<'a> Taker<'a> {
    pub fn new(map: &'a Core) -> Self {
        Self { map, room: map.budget.empty_charge(), now: Now::on(&map.clock), is_outsider: false }
    }

    pub fn outsider(map: &'a Core) -> Self {
        Self { is_outsider: true, ..Self::new(map) }
    }

    pub fn enter<R>(
        &mut self,
        index: usize,
        work: impl FnOnce(&mut Self, &mut Shard) -> R,
    ) -> Option<R> {
        let map = self.map;
        map.shards.let_waiters_in(index);
        let shard = match self.is_outsider {
            true => map.shards.try_lock(index)?,
            false => map.shards.lock(index),
        };
        Some(map.in_locked(index, shard, |shard| work(self, shard)))
    }

    /// Tries `work` on the shards in which an entry may have expired, until it has a result.
    pub fn in_expired<R>(
        &mut self,
        mut work: impl FnMut(&mut Self, usize) -> Option<R>,
    ) -> Option<R> {
        (0..self.map.shards.count()).find_map(|index| {
            self.now.has_reached(self.map.summaries.earliest(index)).then(|| work(self, index))?
        })
    }

    /// Takes one step toward `bytes`. Returns `false` if nothing is left that it can take. Up to
    /// `kept_spare` bytes of freed extents stay resident while there is anything else.
    pub fn step(&mut self, bytes: usize, kept_spare: usize, which: Reclaim) -> bool {
        let map = self.map;
        // Expired entries that are searched for in vain are a step too, unless it may evict
        // instead.
        let is_step = |has_shed: bool| has_shed || !map.evicts || which == Reclaim::Expired;
        map.arena.release_spare(kept_spare, &mut self.room)
            || self
                .in_expired(|taker, index| taker.shed(index, bytes, Reclaim::Expired))
                .is_some_and(is_step)
            || which == Reclaim::Any && self.evict(bytes)
            || map.arena.release_spare(0, &mut self.room)
            || map
                .summaries
                .with_slack()
                .and_then(|index| self.shed(index, 0, Reclaim::Expired))
                .is_some()
    }

    /// Evicts in the cheapest shard, or if that is busy in the next one that has entries.
    fn evict(&mut self, bytes: usize) -> bool {
        let (map, Some(first)) = (self.map, self.cheapest_shard()) else { return false };
        let shards = (first..map.shards.count()).chain(0..first);
        shards
            .filter(|&index| map.summaries.has_victims(index))
            .any(|index| self.shed(index, bytes, Reclaim::Any).is_some())
    }

    /// The shard of a cache whose entries are worth least, unless all are empty.
    ///
    /// A shard that nobody writes to keeps an old appraisal. So this renews a few of those, and
    /// checks that of its choice, whose entries may have been read since.
    pub fn cheapest_shard(&mut self) -> Option<usize> {
        let (map, summaries, now) =
            (self.map, &self.map.summaries, self.map.policy.as_ref()?.now());
        let mut renew = |index: usize| self.enter(index, |_, shard| shard.has_changed = true);
        _ = (0..MOST_APPRAISALS).try_for_each(|_| renew(summaries.stalest(now)?));
        let mut choice = summaries.cheapest()?;
        for _ in 0..map.shards.count() {
            renew(choice);
            if std::mem::replace(&mut choice, summaries.cheapest()?) == choice {
                break;
            }
        }
        Some(choice)
    }

    /// Has one shard shed a step. Returns whether any entry went, unless the shard is busy.
    fn shed(&mut self, index: usize, bytes: usize, which: Reclaim) -> Option<bool> {
        self.enter(index, |taker, shard| {
            let has_shed = shard.shed(bytes, which, &mut taker.now);
            shard.withdraw(&mut taker.room);
            // The extents that it has freed are for the caller to reuse or release.
            shard.records.extents.has_freed = false;
            has_shed
        })
    }

    /// Has each shard of a cache drop its cheapest entries, if `bytes` are enough of the cache to
    /// make that worthwhile. It passes what each step frees to `receive`, and returns whether any
    /// did.
    pub fn purge(&mut self, bytes: usize, receive: &mut dyn FnMut(Charge)) -> bool {
        let (share, mut has_freed) = (bytes as f32 / self.map.budget.used() as f32, false);
        for index in
            (0..self.map.shards.count()).filter(|_| self.map.evicts && share >= PURGE_SHARE)
        {
            let mut plan = None;
            let mut step = |taker: &mut Self, shard: &mut Shard| {
                plan = plan.take().or_else(|| shard.plan_purge(share));
                let is_over = plan.as_mut().is_none_or(|plan| shard.continue_purge(plan));
                let mut freed = taker.map.budget.empty_charge();
                shard.withdraw(&mut freed);
                has_freed |= freed.bytes() > 0;
                receive(freed);
                is_over
            };
            while (0..PURGE_TRIES).find_map(|_| self.enter(index, &mut step)) == Some(false) {}
        }
        has_freed
    }

    /// Removes expired entries, a few under each lock, until it `is_enough`. Returns their number.
    pub fn expire_until(&mut self, is_enough: impl Fn() -> bool) -> usize {
        let mut count = 0;
        let expire = |taker: &mut Self, shard: &mut Shard| {
            shard.has_expired(&mut taker.now).then(|| shard.expire(&mut taker.now))
        };
        while let Some(index) = self.in_expired(|_, index| Some(index))
            && !is_enough()
        {
            while !is_enough()
                && let Some(Some(removed)) = self.enter(index, expire)
            {
                count += removed;
            }
        }
        count
    }
}
