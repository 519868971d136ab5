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
        let (mut paid, mut extents) = (self.overhead(), 0);
        for (index, shard) in self.shards.in_turn().enumerate() {
            self.summaries.validate(index, self.summary_of(&shard));
            (paid, extents) = (paid + shard.footprint(), extents + shard.validate());
        }
        let (arena_paid, arena_entries) = self.arena.validate();
        assert_eq!((self.budget.used(), extents), (paid + arena_paid, arena_entries));
        assert!(self.budget.used() <= self.budget.goal());
        if let Some(quota) = &self.quota {
            quota.validate(|count| {
                self.shards.in_turn().for_each(|shard| shard.portions().for_each(&mut *count))
            });
        }
    }

    /// How many attempts the writes have taken so far, beyond the first of each.
    pub fn retries(&self) -> u64 {
        self.retries.load(Ordering::Relaxed)
    }
}
