//! What this repository's tests need beyond the API. The feature `internal-checks` turns it on.

use super::builder::ByteMapBuilder;
use super::map::ByteMap;
use super::shard::HashKey;
use crate::primitives::atomic::Ordering;

#[doc(hidden)]
impl ByteMapBuilder {
    /// Hashes with a fixed key, so that a failing test can be replayed.
    pub fn fixed_hash_key(mut self) -> Self {
        self.hash_key = Some(HashKey::default());
        self
    }
}

#[doc(hidden)]
impl ByteMap {
    /// Recomputes every counter and every charge, and panics if one is wrong. No other thread may
    /// be using the map.
    pub fn validate(&self) {
        let core = &*self.core;
        let fixed =
            core.fixed.bytes() + core.policy.as_ref().map_or(0, |policy| policy.footprint());
        let (mut paid, mut extents) = (0, 0);
        for (index, shard) in core.shards.in_turn().enumerate() {
            core.summaries.validate(index, core.summary_of(&shard));
            paid += shard.footprint();
            extents += shard.validate();
        }
        let (arena_paid, arena_firm, arena_entries) = core.arena.validate();
        assert_eq!((core.account.used(), extents), (fixed + paid + arena_paid, arena_entries));
        assert_eq!(core.account.firm(), fixed + arena_firm + if core.evicts { 0 } else { paid });
        assert_eq!(core.account.excess(), 0);
        if let Some(quota) = &self.core.quota {
            quota.validate(|count| {
                self.core.shards.in_turn().for_each(|shard| shard.portions().for_each(&mut *count))
            });
        }
    }

    /// The number of the shard that `key` belongs to.
    pub fn shard_of(&self, key: &[u8]) -> usize {
        self.core.hash_key.key(key).shard(self.core.shards.count())
    }

    /// How many attempts the writes have taken so far, beyond the first of each.
    pub fn retries(&self) -> u64 {
        self.core.retries.load(Ordering::Relaxed)
    }
}
