//! What this repository's tests need beyond the API. The feature `internal-checks` turns it on.

use super::builder::ByteMapBuilder;
use super::map::ByteMap;
use super::shard::HashKey;
use crate::primitives::atomic::Ordering;

#[doc(hidden)]
impl ByteMapBuilder {
    /// Hashes with a fixed key, so that a failing test can be replayed.
    pub fn fixed_hash_key(mut self) -> Self {
        self.hash_key = Some(HashKey(None));
        self
    }
}

#[doc(hidden)]
impl ByteMap {
    /// Recomputes every counter and every charge, and panics if one is wrong. No other thread may
    /// be using the map.
    pub fn validate(&self) {
        let (mut paid, mut extents) = (self.core.overhead(), 0);
        for (index, shard) in self.core.shards.in_turn().enumerate() {
            self.core.summaries.validate(index, self.core.summary_of(&shard));
            (paid, extents) = (paid + shard.footprint(), extents + shard.validate());
        }
        let (arena_paid, arena_entries) = self.core.arena.validate();
        assert_eq!((self.core.budget.used(), extents), (paid + arena_paid, arena_entries));
        assert!(self.core.budget.used() <= self.core.budget.goal());
        if let Some(quota) = &self.core.quota {
            quota.validate(|count| {
                self.core.shards.in_turn().for_each(|shard| shard.portions().for_each(&mut *count))
            });
        }
    }

    /// How many attempts the writes have taken so far, beyond the first of each.
    pub fn retries(&self) -> u64 {
        self.core.retries.load(Ordering::Relaxed)
    }
}
