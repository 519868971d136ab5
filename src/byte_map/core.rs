//! All that a map consists of, and how any call enters a shard. An elastic budget reaches a map
//! through a weak pointer to this.

use std::sync::Arc;

use scopeguard::guard;

use super::clock::{Clock, Now, TimedValues};
use super::journal::Journals;
use super::overhead::{fixed_bytes, most_fixed_bytes};
use super::policy::Policy;
use super::shard::{HashKey, Key, Quota, Shard};
use super::summary::{Summaries, Summary};
use crate::ceiling::{Budget, Charge, Membership};
use crate::error::Error;
use crate::primitives::Mutex;
use crate::primitives::atomic::{AtomicU64, AtomicUsize, Ordering};
use crate::raw::Arena;
use crate::sync::{Locked, Shards};
use crate::vmem;

pub struct Core {
    pub(super) shards: Shards<Shard>,
    pub(super) summaries: Summaries,
    /// The large values of all shards.
    pub(super) arena: Arc<Arena>,
    pub(super) hash_key: HashKey,
    pub(super) clock: Clock,
    /// Only the map of a `Cache` has times inside its values.
    pub(super) timed_values: Option<Arc<dyn TimedValues>>,
    pub(super) evicts: bool,
    /// The map's own limit, which may draw on a shared budget.
    pub(super) budget: Budget,
    /// The limit that the shared budget had when the map was built.
    pub(super) first_ceiling: usize,
    /// Only a store has one.
    pub(super) quota: Option<Arc<Quota>>,
    /// Only a cache has one.
    pub(super) policy: Option<Arc<Policy>>,
    /// Held by the one save or `for_each` that is running.
    pub(super) scanning: Mutex<()>,
    /// Held by the one `retain` that is running.
    pub(super) retaining: Mutex<()>,
    /// Held by the one write that is waiting for room.
    pub(super) gathering: Mutex<()>,
    /// Held by the one `set_limit` that is running.
    pub(super) resizing: Mutex<()>,
    /// The bytes of the buffers of all loads that are running.
    pub(super) load_buffers: AtomicUsize,
    pub(super) journals: Journals,
    pub(super) refused: AtomicU64,
    #[cfg(feature = "internal-checks")]
    pub(super) retries: AtomicU64,
    pub(super) fixed: Charge,
    /// Its place in an elastic budget, which it leaves when all else has been dropped.
    pub(super) membership: Option<Membership>,
}

impl Core {
    pub(super) fn new(
        count: usize,
        budget: Budget,
        evicts: bool,
        clock: Clock,
        hash_key: HashKey,
    ) -> Result<Self, Error> {
        let (fixed_bytes, mut fixed) = (
            size_of::<Self>() + fixed_bytes(count, evicts, budget.ceiling()),
            budget.empty_charge(),
        );
        if let Some(shared) = budget.outer().filter(|shared| shared.as_elastic().is_some()) {
            fixed.absorb(shared.try_charge(fixed_bytes)?)?;
        }
        fixed.resize(fixed_bytes)?;
        let policy = evicts.then(|| Policy::new(&budget, count).map(Arc::new)).transpose()?;
        let arena = Arc::new(Arena::new(&budget));
        let quota = (!evicts)
            .then(|| {
                Quota::new(&budget, count, size_of::<Self>() + most_fixed_bytes(count))
                    .map(Arc::new)
            })
            .transpose()?;
        Ok(Self {
            shards: Shards::new(count, || {
                Shard::new(hash_key.clone(), &budget, &arena, quota.clone(), policy.clone())
            })?,
            summaries: Summaries::new(count)?,
            first_ceiling: budget.outer().map_or(usize::MAX, Budget::nominal),
            arena,
            hash_key,
            clock,
            timed_values: None,
            evicts,
            budget,
            quota,
            policy,
            scanning: Mutex::new(()),
            retaining: Mutex::new(()),
            gathering: Mutex::new(()),
            resizing: Mutex::new(()),
            load_buffers: AtomicUsize::new(0),
            journals: Journals::default(),
            refused: AtomicU64::new(0),
            #[cfg(feature = "internal-checks")]
            retries: AtomicU64::new(0),
            fixed,
            membership: None,
        })
    }

    /// Runs `work` under the lock of a shard, and settles the shard afterwards, even after a panic.
    #[inline(always)]
    #[track_caller]
    pub(super) fn in_shard<R>(
        &self,
        index: usize,
        work: impl FnOnce(&mut Shard, &mut Now<'_>) -> R,
    ) -> R {
        self.in_locked(index, self.shards.lock(index), |shard| {
            work(shard, &mut Now::on(&self.clock))
        })
    }

    #[inline(always)]
    pub(super) fn in_locked<R>(
        &self,
        index: usize,
        shard: Locked<'_, Shard>,
        work: impl FnOnce(&mut Shard) -> R,
    ) -> R {
        work(&mut guard(shard, |shard| {
            if shard.has_changed {
                self.settle(index, shard);
            }
        }))
    }

    #[inline(always)]
    #[track_caller]
    pub(super) fn in_shard_of<R>(
        &self,
        key: Key<'_>,
        work: impl FnOnce(&mut Shard, &mut Now<'_>) -> R,
    ) -> R {
        self.in_shard(key.shard(self.shards.count()), work)
    }

    /// Unlocks a shard that has changed. The pages of large values are released after that.
    #[inline]
    fn settle(&self, index: usize, mut shard: Locked<'_, Shard>) {
        shard.settle();
        self.summaries.publish(index, self.summary_of(&shard));
        let has_freed = std::mem::take(&mut shard.records.extents.has_freed);
        drop(shard);
        if has_freed {
            self.arena.trim();
        }
    }

    #[inline]
    pub(super) fn summary_of(&self, shard: &Shard) -> Summary {
        let (entries, pool) = (shard.len(), &shard.records.pool);
        // A cache leaves each shard its spare pages for as long as it can evict there.
        let has_slack = match entries {
            0 => shard.footprint() > 0,
            _ => !self.evicts && pool.spare() >= vmem::page_size(),
        };
        Summary { appraisal: shard.appraiser.latest, earliest: pool.earliest(), has_slack }
    }

    /// What the map would hold with every entry gone.
    pub(super) fn floor(&self) -> usize {
        self.overhead() + self.arena.floor()
    }

    /// What the map holds outside its shards and its arena.
    pub(super) fn overhead(&self) -> usize {
        let policy = self.policy.as_ref().map_or(0, |policy| policy.footprint());
        let loads = self.load_buffers.load(Ordering::Acquire) + self.journals.footprint();
        self.fixed.bytes() + loads + policy
    }
}
