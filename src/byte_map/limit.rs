//! The calls that free room in a map as a whole.

use scopeguard::{ScopeGuard, guard};

use super::map::ByteMap;
use super::overhead::check_limit;
use super::room::pause;
use super::shard::Reclaim;
use super::taker::Taker;
use crate::error::{Cause, Error};
use crate::primitives::lock;

impl ByteMap {
    /// Removes the entries that have expired, and returns their number. Its time is proportional to
    /// that number, and other calls go on meanwhile.
    ///
    /// Writes do the same a little at a time, so only a map that is rarely written needs this call.
    #[track_caller]
    pub fn remove_expired(&self) -> usize {
        self.core.shards.assert_unlocked();
        Taker::new(&self.core).expire_until(|| false)
    }

    /// Changes the limit. A cache evicts down to it before this returns. It works in short steps,
    /// between which other calls go on.
    ///
    /// The map then works as if it had been built with this limit, except that it keeps its number
    /// of shards. A [budget](crate::ByteMapBuilder::budget) still holds too.
    ///
    /// # Errors
    ///
    /// If `bytes` is below the minimum for this map, which the error names. With
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if more than `bytes` cannot be freed: the
    /// entries of a store, and whatever a [`Value`](crate::Value), a save, a load or `for_each` is
    /// holding. The limit is then unchanged.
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
        let (map, budget) = (&*self.core, &self.core.budget);
        map.shards.assert_unlocked();
        check_limit(bytes, map.shards.count())?;
        let _turn = lock(&map.resizing);
        let restore = guard(budget.goal(), |old| budget.set_limit(old));
        // A store may yet refuse the limit, and its writes must not be refused by that meanwhile.
        if map.evicts && map.floor() <= bytes {
            budget.set_limit(bytes);
            map.policy.iter().for_each(|policy| policy.fit());
        }
        let (mut taker, mut may_purge) = (Taker::new(map), true);
        taker.expire_until(|| budget.used() <= bytes);
        while let excess @ 1.. = budget.used().saturating_sub(bytes)
            && map.floor() <= bytes
        {
            may_purge = may_purge && taker.purge(excess, &mut drop);
            if !may_purge && !taker.step(excess, 0, Reclaim::Any) {
                match map.evicts {
                    true => pause(),
                    false => break,
                }
            }
            taker.room = budget.empty_charge();
        }
        if budget.used() <= bytes {
            budget.set_limit(bytes);
            // A store's write may have come in between.
            if budget.excess() == 0 {
                ScopeGuard::into_inner(restore);
                return Ok(());
            }
        }
        Err(Error::new(Cause::Holding { limit: bytes, held: budget.used() }))
    }
}
