//! The number of shards, which is fixed when a map is built, and what an empty map costs.

use super::bounds::{LONGEST_KEY, load_bytes};
use super::shard::{Quota, Shard};
use super::summary::Summaries;
use crate::ceiling::Budget;
use crate::error::{Cause, Error};
use crate::policy::Policy;
use crate::raw::{Arena, end_page_tables};
use crate::sync::{MOST_SHARDS, Shards};
use crate::vmem;

const MIB: usize = 1 << 20;

/// A map with no ceiling has as many shards as one with this limit.
const NOMINAL_LIMIT: usize = 256 * MIB;

/// Beside its own pages, a map's first large entry needs the first tables of a pool, of an index
/// and of the arena, and page tables for all of them.
const FIRST_ENTRY_PAGES: usize = 4;
const FIRST_ENTRY_BYTES: usize = 28 << 10;

/// A budget is expected to get this many times the caches that it has. More would leave the second
/// and third cache few shards, and fewer would let hundreds of caches waste more.
const EXPECTED_CLAIMS: f64 = 4.0;

/// Each shard leaves some chunks half used, whose share of the limit falls as that rises.
pub fn default_shards(ceiling: Option<usize>) -> usize {
    1 << (ceiling.unwrap_or(NOMINAL_LIMIT) / MIB).isqrt().clamp(1, MOST_SHARDS).ilog2()
}

/// The size that a new cache with this `ceiling` can expect in `budget`, beside the caches that are
/// there already and those that may follow.
pub fn expected_size(ceiling: usize, budget: &Budget) -> usize {
    let claimed = budget.members().map_or(0, |members| members.claimed());
    let share = budget.nominal() as f64 / (EXPECTED_CLAIMS * claimed as f64);
    (ceiling as f64 * share.min(1.0)) as usize
}

/// What a map allocates when it is built, and an allowance for the page tables of the higher
/// levels. Those follow its address space, so shards beyond the default for its ceiling add none.
pub fn fixed_bytes(shards: usize, evicts: bool, ceiling: usize) -> usize {
    let each_shard = Shards::<Shard>::SHARD_BYTES + Shard::HEAP_BYTES + Summaries::SHARD_BYTES;
    let own = if evicts { Policy::BYTES } else { Quota::BYTES };
    let page_tables = shards.min(default_shards(Some(ceiling))) * end_page_tables(0);
    shards * each_shard + size_of::<Arena>() + own + page_tables
}

/// What a store's quota counts for [`fixed_bytes`]. It must hold under any limit that is set later.
pub fn most_fixed_bytes(shards: usize) -> usize {
    fixed_bytes(shards, false, usize::MAX)
}

/// Refuses a limit under which the largest entry could not be stored or loaded.
pub fn check_limit(limit: usize, shards: usize) -> Result<(), Error> {
    let first_entry = LONGEST_KEY + FIRST_ENTRY_BYTES + FIRST_ENTRY_PAGES * vmem::page_size();
    // A value may take the other half. A higher limit has a larger buffer for loads. A cache
    // needs no more than a store, since its policy takes less than that buffer.
    let least_with = |limit: usize| {
        (2 * (most_fixed_bytes(shards) + load_bytes(limit) + first_entry))
            .next_multiple_of(64 << 10)
    };
    let mut least = least_with(0);
    while least_with(least) > least {
        least = least_with(least);
    }
    if limit < least { Err(Error::new(Cause::LeastLimit { limit, least })) } else { Ok(()) }
}
