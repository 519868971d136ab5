//! What any thread can learn about each shard without its lock, in order to choose where to take
//! room from.
//!
//! Keys are spread evenly, so shards with as many entries keep them for as long. A cache therefore
//! evicts in the shard that has most.

use super::clock::{Deadline, NEVER, Now};
use crate::ceiling::try_filled;
use crate::error::Error;
use crate::primitives::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

/// A count is published only when it is off by this share, so a steady map leaves the cache lines
/// shared.
const TOLERANCE_SHARE: usize = 64;

/// The state of a shard when it is unlocked.
#[derive(Clone, Copy)]
pub struct Summary {
    pub entries: usize,
    /// None of them expires before this.
    pub earliest: Deadline,
    /// Whether it should be asked for pages that it does not use.
    pub has_slack: bool,
}

#[repr(align(64))]
struct Published {
    entries: AtomicUsize,
    earliest: AtomicU64,
    has_slack: AtomicBool,
}

pub struct Summaries {
    shards: Box<[Published]>,
    most_entries: AtomicUsize,
}

impl Summaries {
    pub const SHARD_BYTES: usize = size_of::<Published>();

    pub fn new(shards: usize) -> Result<Self, Error> {
        let empty =
            || Published { entries: 0.into(), earliest: NEVER.into(), has_slack: false.into() };
        Ok(Self { shards: try_filled(shards, empty)?, most_entries: 0.into() })
    }

    /// The caller holds the lock of that shard.
    #[inline]
    pub fn publish(&self, shard: usize, new: Summary) {
        let Published { entries, earliest, has_slack } = &self.shards[shard];
        if earliest.load(Relaxed) != new.earliest {
            earliest.store(new.earliest, Relaxed);
        }
        if has_slack.load(Relaxed) != new.has_slack {
            has_slack.store(new.has_slack, Relaxed);
        }
        if entries.load(Relaxed).abs_diff(new.entries) > new.entries / TOLERANCE_SHARE {
            entries.store(new.entries, Relaxed);
            self.fullest();
        }
    }

    /// The shard with the most entries, unless all are empty.
    pub fn fullest(&self) -> Option<usize> {
        let (most, shard) =
            self.shards.iter().map(|shard| shard.entries.load(Relaxed)).zip(0..).max()?;
        self.most_entries.store(most, Relaxed);
        (most > 0).then_some(shard)
    }

    /// Whether a shard of `len` entries has so few that another should evict in its place.
    #[inline]
    pub fn is_behind(&self, len: usize) -> bool {
        len + len / 8 + 8 < self.most_entries.load(Relaxed)
    }

    /// The shards in which an entry may have expired.
    pub fn expired(&self, now: &mut Now<'_>) -> impl Iterator<Item = usize> {
        (0..self.shards.len())
            .filter(|&index| now.has_reached(self.shards[index].earliest.load(Relaxed)))
    }

    pub fn with_slack(&self) -> Option<usize> {
        self.shards.iter().position(|shard| shard.has_slack.load(Relaxed))
    }

    #[cfg(feature = "internal-checks")]
    pub fn validate(&self, shard: usize, real: Summary) {
        let Published { entries, earliest, has_slack } = &self.shards[shard];
        assert_eq!(
            (earliest.load(Relaxed), has_slack.load(Relaxed)),
            (real.earliest, real.has_slack)
        );
        assert!(entries.load(Relaxed).abs_diff(real.entries) <= real.entries / TOLERANCE_SHARE);
    }
}
