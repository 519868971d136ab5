//! All that a map consists of, and how any call enters a shard. An elastic budget reaches a map
//! through a weak pointer to this.

use std::sync::Arc;

use scopeguard::guard;

use super::clock::{Clock, Now, TimedValues};
use super::journal::Journals;
use super::overhead::{fixed_bytes, most_fixed_bytes};
use super::shard::{HashKey, Key, Quota, Shard};
use super::summary::{Summaries, Summary};
use crate::ceiling::{Account, Budget, Members, Membership, Room, Search};
use crate::error::Error;
use crate::policy::Policy;
use crate::primitives::Mutex;
use crate::primitives::atomic::AtomicU64;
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
    /// The map's own limit, which draws on that of its budget.
    pub(super) account: Account,
    pub(super) budget: Option<Budget>,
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
    /// Held by the one `set_limit` that is running.
    pub(super) resizing: Mutex<()>,
    pub(super) journals: Journals,
    pub(super) refused: AtomicU64,
    #[cfg(feature = "internal-checks")]
    pub(super) retries: AtomicU64,
    /// What it holds while it is empty.
    #[cfg_attr(not(feature = "internal-checks"), expect(dead_code))]
    pub(super) fixed: Room,
    /// Its place in an elastic budget, which it leaves when all else has been dropped.
    pub(super) membership: Option<Membership>,
}

impl Core {
    pub(super) fn new(
        count: usize,
        account: Account,
        budget: Option<Budget>,
        evicts: bool,
        clock: Clock,
        hash_key: HashKey,
    ) -> Result<Self, Error> {
        let members = budget.as_ref().and_then(Budget::members).cloned();
        let bytes = size_of::<Self>() + fixed_bytes(count, evicts, account.ceiling());
        let search = Search { account: &account, own: None, others: members.as_deref() };
        let mut room = search.reserve(bytes).ok_or_else(|| account.refusal(bytes))?;
        let mut fixed = Room::firm(&account);
        fixed.balance(bytes, &mut room);
        let policy =
            evicts.then(|| Policy::new(&account, members, count).map(Arc::new)).transpose()?;
        let arena = Arc::new(Arena::new(&account, !evicts));
        let most_fixed = size_of::<Self>() + most_fixed_bytes(count);
        let quota =
            (!evicts).then(|| Quota::new(&account, count, most_fixed).map(Arc::new)).transpose()?;
        Ok(Self {
            shards: Shards::new(count, || {
                Shard::new(hash_key.clone(), &account, &arena, quota.clone(), policy.clone())
            })?,
            summaries: Summaries::new(count)?,
            first_ceiling: budget.as_ref().map_or(usize::MAX, Budget::nominal),
            arena,
            hash_key,
            clock,
            timed_values: None,
            evicts,
            account,
            budget,
            quota,
            policy,
            scanning: Mutex::new(()),
            retaining: Mutex::new(()),
            resizing: Mutex::new(()),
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
        self.summaries.publish(index, self.summary_of(&shard), self.evicts);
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

    /// The members of its budget, if that is elastic.
    pub(super) fn members(&self) -> Option<&Members> {
        self.membership.as_ref().map(|membership| &*membership.members)
    }
}
