//! The calls that free room in a map as a whole.

use scopeguard::{ScopeGuard, guard};

use super::map::ByteMap;
use super::overhead::check_limit;
use crate::ceiling::{Patience, Search};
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
        self.core.expire_until(|| false)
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
        let map = &*self.core;
        let account = &map.account;
        map.shards.assert_unlocked();
        check_limit(bytes, map.shards.count())?;
        let _turn = lock(&map.resizing);
        let restore = guard(account.goal(), |old| account.set_goal(old));
        map.arena.recount();
        // A store may yet refuse the limit, and its writes must not be refused by that meanwhile.
        if let Some(policy) = map.policy.as_ref().filter(|_| account.firm() <= bytes) {
            account.set_goal(bytes);
            policy.fit();
        }
        map.expire_until(|| account.used() <= bytes);
        let excess = || match map.evicts && account.firm() > bytes {
            true => 0,
            false => account.used().saturating_sub(bytes),
        };
        let search = Search { others: None, ..map.search(0) };
        search.shed(
            excess,
            account.used(),
            if map.evicts { Patience::ENDLESS } else { Patience::NONE },
        );
        if account.used() <= bytes {
            account.set_goal(bytes);
            // A store's write may have come in between.
            if account.excess() == 0 {
                ScopeGuard::into_inner(restore);
                return Ok(());
            }
        }
        Err(Error::new(Cause::Holding { limit: bytes, held: account.used() }))
    }
}
