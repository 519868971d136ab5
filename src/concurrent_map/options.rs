//! The settings that a builder collects, and the defaults and checks that apply to them.

use crate::ceiling::{Budget, Owner};
use crate::error::{Error, bad_setting};
use crate::raw::settings::Settings;
use crate::sync::check_count;
use crate::vmem;

/// With more shards threads wait less, but a small map takes more memory.
const USUAL_SHARDS: usize = 16;

/// By default each shard has room for at least so many pages and so many entries under the ceiling.
/// A shard doubles until it holds 64 KiB, and then grows by whole pages and buckets. So smaller
/// shards would leave much of a low ceiling unused, and how much would depend on the seed.
const PAGES_FOR_A_SHARD: usize = 128;
const ENTRIES_FOR_A_SHARD: usize = 256;

#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub limit: Option<usize>,
    pub budget: Option<Budget>,
    pub shards: Option<usize>,
    pub settings: Settings,
}

impl Options {
    /// Checks the options, and returns the map's budget and the settings of its shards, which
    /// include their number. `shard_bytes` is the size of an empty shard with its lock.
    pub fn resolve(
        self,
        shard_bytes: usize,
        entry_bytes: usize,
    ) -> Result<(Budget, Settings), Error> {
        check_count(self.shards)?;
        let budget =
            Budget::of_one_map(Owner::TypedMap, self.limit.unwrap_or(usize::MAX), self.budget);
        let least_share = (PAGES_FOR_A_SHARD * vmem::page_size())
            .max(ENTRIES_FOR_A_SHARD.saturating_mul(entry_bytes));
        let usual = (budget.account().ceiling() / least_share).clamp(1, USUAL_SHARDS);
        let count = self.shards.unwrap_or(usual);
        if count > 1 && count * shard_bytes > budget.account().ceiling() / 2 {
            let rule = "their locks and headers would take over half of the ceiling; give fewer";
            return Err(bad_setting("shards", count, rule));
        }
        Ok((budget, Settings { shards: count as u16, ..self.settings }))
    }
}
