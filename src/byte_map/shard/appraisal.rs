//! What a shard of a cache would lose by evicting, as other shards compare it.

use crate::policy::{Tick, Worth};

/// What an entry gains while a caller holds its value, since evicting it would free nothing. No
/// other entry is worth as much.
pub const HELD: Worth = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Appraisal {
    /// About what the next entries to be evicted are worth.
    pub worth: Worth,
    pub at: Tick,
    /// The bytes of its keys and values then.
    pub payload: usize,
}

impl Appraisal {
    /// The appraisal of a store, and of an empty shard.
    pub const OF_NOTHING: Self = Self { worth: Worth::MAX, at: 0, payload: 0 };
}

/// A shard's appraisal, and what it needs to renew it.
pub struct Appraiser {
    pub latest: Appraisal,
    /// The count of changed bytes that the records had then, and the count of hits.
    pub(super) churn: usize,
    pub(super) hits: u64,
    /// Where the sample of large values starts, and whether the cheapest entry was among them.
    pub(super) hand: usize,
    pub(super) is_of_extent: bool,
}

impl Appraiser {
    pub const NEW: Self =
        Self { latest: Appraisal::OF_NOTHING, churn: 0, hits: 0, hand: 0, is_of_extent: false };

    /// Has the appraisal renewed when the shard is unlocked.
    pub(super) fn make_due(&mut self) {
        self.latest.at = self.latest.at.wrapping_sub(1);
    }
}
