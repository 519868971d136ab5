//! How a write gets room that its own shard cannot make.
//!
//! It unlocks, gathers the bytes from the shards one at a time, and starts again with them in hand.
//! One thread gathers at a time, and none waits for its turn while it holds a shard or a grant.

use scopeguard::{ScopeGuard, guard};

use super::ByteMap;
use super::clock::Now;
use super::records::Quota;
use super::shard::{Key, Reclaim, Shard};
use crate::ceiling::Charge;
use crate::error::{Cause, Error};
use crate::primitives::atomic::{AtomicUsize, Ordering};
use crate::primitives::yield_now;
use crate::sync::lock;

/// The rounds in which a cache must find every shard empty before it refuses. One could miss
/// entries that other threads insert meanwhile.
const EMPTY_ROUNDS: usize = 3;

/// Bytes that no other thread can take. It counts as a grant in flight until it is dropped.
struct Grant<'a> {
    charge: Charge,
    in_flight: &'a AtomicUsize,
}

impl Drop for Grant<'_> {
    fn drop(&mut self) {
        _ = self.charge.resize(0);
        self.in_flight.fetch_sub(1, Ordering::AcqRel);
    }
}

/// Bytes that a pass or a load holds, and that no eviction frees, until this is dropped.
pub struct Hold<'a> {
    map: &'a ByteMap,
    bytes: usize,
}

impl<'a> Hold<'a> {
    pub fn on(map: &'a ByteMap, bytes: usize) -> Self {
        map.held.fetch_add(bytes, Ordering::AcqRel);
        Self { map, bytes }
    }

    /// Adds `bytes` to a charge that belongs to no shard, making room as a write does.
    pub fn pay(&mut self, charge: &mut Charge, bytes: usize) -> Result<(), Error> {
        if let Err(refusal) = charge.resize(charge.bytes() + bytes) {
            self.map.gather(bytes).ok_or(refusal)?.charge.pass_to(charge, bytes);
        }
        self.map.held.fetch_add(bytes, Ordering::AcqRel);
        self.bytes += bytes;
        Ok(())
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.map.held.fetch_sub(self.bytes, Ordering::AcqRel);
    }
}

/// What an attempt at a write may do for room.
#[derive(Clone, Copy)]
pub struct Means {
    pub reclaim: Reclaim,
    /// No other shard has any to give, so a refusal is final.
    pub is_last_try: bool,
}

impl ByteMap {
    /// Runs `work` under the lock of a shard.
    #[inline]
    pub(super) fn in_shard<R>(
        &self,
        index: usize,
        work: impl FnOnce(&mut Shard, &mut Now<'_>) -> R,
    ) -> R {
        let mut shard = self.shards.lock(index);
        let result = work(&mut shard, &mut Now::on(&self.clock));
        shard.records.purse.settle();
        self.census.report(index, shard.len());
        result
    }

    #[inline]
    pub(super) fn in_shard_of<R>(
        &self,
        key: Key<'_>,
        work: impl FnOnce(&mut Shard, &mut Now<'_>) -> R,
    ) -> R {
        self.in_shard(key.shard(self.shards.count()), work)
    }

    /// Runs `attempt` in the shard of `key`, and again with more room for as long as a ceiling
    /// refuses it and there is room to be had.
    #[inline]
    pub(super) fn write<R>(
        &self,
        key: Key<'_>,
        mut attempt: impl FnMut(&mut Shard, Means, &mut Now<'_>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let (mut wanted, mut grant, mut is_last_try) = (0, None::<Grant<'_>>, false);
        loop {
            let result = self.in_shard_of(key, |shard, now| {
                if let Some(Grant { charge, .. }) = &mut grant {
                    shard.records.purse.deposit(charge, charge.bytes());
                }
                let evicts = self.evicts && (wanted > 0 || !self.census.is_behind(shard.len()));
                let reclaim = if evicts { Reclaim::Any } else { Reclaim::Expired };
                attempt(shard, Means { reclaim, is_last_try }, now)
            });
            grant = None;
            match result.as_ref().map_err(Error::cause) {
                Ok(_) => return result,
                Err(&Cause::Ceiling { asked, .. }) if !is_last_try => {
                    wanted += asked;
                    grant = self.gather(wanted);
                    is_last_try = grant.is_none();
                }
                Err(&Cause::Quota { ceiling, asked }) if !is_last_try => {
                    let has_room = |quota: &Quota| quota.has_room(asked, ceiling);
                    is_last_try =
                        self.expire_until(|| self.quota.as_deref().is_none_or(has_room)) == 0;
                }
                Err(_) => {
                    self.refused.fetch_add(1, Ordering::Relaxed);
                    return result;
                }
            }
        }
    }

    /// What the map would hold with every entry gone.
    fn floor(&self) -> usize {
        self.layout.fixed_bytes + self.held.load(Ordering::Acquire)
    }

    /// The room that there would be then. Evicting must not be in vain, as where others hold most
    /// of a shared budget.
    pub(super) fn reach(&self) -> usize {
        let left_by_others = self.budget.layers().nth(1).map_or(usize::MAX, |shared| {
            // This map's bytes may change meanwhile, and must not pass for those of others.
            let (before, all, after) = (self.budget.used(), shared.used(), self.budget.used());
            shared.goal().saturating_sub(all.saturating_sub(before.max(after)))
        });
        self.budget.goal().min(left_by_others).saturating_sub(self.floor())
    }

    /// Removes expired entries, a few under each lock, until it `is_enough`. Returns their number.
    pub(super) fn expire_until(&self, is_enough: impl Fn() -> bool) -> usize {
        // With one time for the whole call, it ends however fast entries come and expire.
        let (mut now, mut count) = (Now::on(&self.clock), 0);
        let mut step =
            |shard: &mut Shard| shard.has_expired(&mut now).then(|| shard.expire(&mut now));
        for index in 0..self.shards.count() {
            while !is_enough()
                && let Some(removed) = self.in_shard(index, |shard, _| step(shard))
            {
                count += removed;
            }
        }
        count
    }

    #[cold]
    fn gather(&self, wanted: usize) -> Option<Grant<'_>> {
        let _turn = lock(&self.gathering);
        let mut charge = self.budget.empty_charge();
        let is_gathered = wanted <= self.reach()
            && self.collect(&mut |shed: Option<&mut Shard>| {
                if let Some(purse) = shed.map(|shard| &mut shard.records.purse) {
                    _ = purse.withdraw(&mut charge, purse.credit());
                }
                match charge.resize(wanted.max(charge.bytes())) {
                    Ok(()) => 0,
                    Err(_) => {
                        (wanted - charge.bytes()).saturating_sub(self.budget.available()).max(1)
                    }
                }
            });
        is_gathered.then(|| {
            self.grants.fetch_add(1, Ordering::AcqRel);
            Grant { charge, in_flight: &self.grants }
        })
    }

    /// Has shards shed entries and spare pages until `missing` gives no more bytes, and says
    /// whether it came to that. `missing` is shown each shard that has just shed some.
    fn collect(&self, missing: &mut dyn FnMut(Option<&mut Shard>) -> usize) -> bool {
        let mut bytes = missing(None);
        // Gives `None` once nothing is missing, and otherwise says whether to ask that shard again.
        let mut shed = |index: usize, which: Reclaim| {
            let has_shed = bytes > 0
                && self.in_shard(index, |shard, now| {
                    // A cache leaves each shard its spare pages for as long as it can evict.
                    let is_spared =
                        self.evicts && which == Reclaim::Expired && !shard.has_expired(now);
                    let has_shed = !is_spared && shard.shed(bytes, which, now);
                    bytes = missing(Some(shard));
                    // A store refuses only when it is sure that nothing has expired.
                    has_shed || !self.evicts && shard.has_expired(now)
                });
            (bytes > 0).then_some(has_shed)
        };
        let mut shed_all = || {
            for index in 0..self.shards.count() {
                while shed(index, Reclaim::Expired)? {}
            }
            let mut empty_rounds = 0;
            while self.evicts && empty_rounds < EMPTY_ROUNDS {
                while let Some(index) = self.census.fullest()
                    && shed(index, Reclaim::Any)?
                {}
                // A grant in flight will soon be an entry, or be returned.
                let mut may_find_more = self.grants.load(Ordering::Acquire) > 0;
                for index in 0..self.shards.count() {
                    may_find_more |= shed(index, Reclaim::Any)?;
                }
                empty_rounds = if may_find_more { 0 } else { empty_rounds + 1 };
                yield_now();
            }
            Some(())
        };
        shed_all().is_none()
    }

    /// Changes the limit, and in a cache evicts down to it, in time that follows what must go.
    ///
    /// The shards and the buffers stay as they were built. A
    /// [budget](crate::ByteMapBuilder::budget) still holds too.
    ///
    /// # Errors
    ///
    /// If `bytes` is below the least limit for this map, which the error names, or with
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if a store holds more, or a pass or a load
    /// does. The limit is then as it was.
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
    pub fn set_limit(&self, bytes: usize) -> Result<(), Error> {
        self.shards.assert_unlocked();
        let least = self.layout.least_limit();
        if bytes < least {
            return Err(Error::new(Cause::LeastLimit { limit: bytes, least }));
        }
        let _turn = lock(&self.gathering);
        let restore = guard(self.budget.goal(), |old| self.budget.set_limit(old));
        // A store may yet refuse the limit, and its writes must not be refused by that meanwhile.
        let is_in_reach = self.floor() <= bytes;
        if self.evicts && is_in_reach {
            self.budget.set_limit(bytes);
        }
        let mut excess = |shed: Option<&mut Shard>| {
            shed.into_iter().for_each(|shard| shard.records.purse.settle());
            self.budget.used().saturating_sub(bytes)
        };
        if is_in_reach && self.collect(&mut excess) {
            self.budget.set_limit(bytes);
            if self.evicts || self.budget.excess() == 0 {
                ScopeGuard::into_inner(restore);
                return Ok(());
            }
        }
        Err(Error::new(Cause::Holding { limit: bytes, held: self.budget.used() }))
    }
}
