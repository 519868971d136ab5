//! What any thread can learn about each shard without its lock, in order to choose where to take
//! room from.
//!
//! Each shard of a cache shows what its cheapest entries were worth when it last looked, and room
//! comes from the shard that shows least.

use super::clock::{Deadline, NEVER};
use super::shard::{Appraisal, HELD};
use crate::ceiling::try_filled;
use crate::error::Error;
use crate::policy::{Scale, Tick, Worth};
use crate::primitives::atomic::Ordering::{AcqRel, Relaxed};
use crate::primitives::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};

/// A shard evicts its own entries until they are worth this much more than another's, in this cache
/// or in another. Less would move pages between shards for the noise in their appraisals, which
/// takes system calls.
pub const TOLERANCE: Worth = Scale::DOUBLING;

/// The state of a shard when it is unlocked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    pub appraisal: Appraisal,
    /// No entry expires before this.
    pub earliest: Deadline,
    /// Whether it should be asked for pages that it does not use.
    pub has_slack: bool,
}

/// It is written only when it changes, so a steady map leaves the cache lines shared.
#[repr(align(64))]
struct Published {
    worth: AtomicU32,
    appraised_at: AtomicU32,
    payload: AtomicUsize,
    earliest: AtomicU64,
    has_slack: AtomicBool,
}

impl Published {
    #[inline]
    fn load(&self) -> Summary {
        let (worth, at) = (self.worth.load(Relaxed), self.appraised_at.load(Relaxed));
        Summary {
            appraisal: Appraisal { worth, at, payload: self.payload.load(Relaxed) },
            earliest: self.earliest.load(Relaxed),
            has_slack: self.has_slack.load(Relaxed),
        }
    }
}

pub struct Summaries {
    shards: Box<[Published]>,
    lowest_worth: AtomicU32,
    /// The lowest that the other members of an elastic budget have offered.
    outside_worth: AtomicU32,
    /// No entry of any shard expires before this. Only a cache keeps it up to date.
    earliest_of_all: AtomicU64,
}

impl Summaries {
    pub const SHARD_BYTES: usize = size_of::<Published>();

    pub fn new(shards: usize) -> Result<Self, Error> {
        let Appraisal { worth, at, payload } = Appraisal::OF_NOTHING;
        let empty = || Published {
            worth: worth.into(),
            appraised_at: at.into(),
            payload: payload.into(),
            earliest: NEVER.into(),
            has_slack: false.into(),
        };
        Ok(Self {
            shards: try_filled(shards, empty)?,
            lowest_worth: worth.into(),
            outside_worth: worth.into(),
            earliest_of_all: NEVER.into(),
        })
    }

    /// The caller holds the lock of that shard.
    #[inline]
    pub fn publish(&self, shard: usize, new: Summary, is_cache: bool) {
        let (published, old) = (&self.shards[shard], self.shards[shard].load());
        if old != new {
            published.worth.store(new.appraisal.worth, Relaxed);
            published.appraised_at.store(new.appraisal.at, Relaxed);
            published.payload.store(new.appraisal.payload, Relaxed);
            published.earliest.store(new.earliest, Relaxed);
            published.has_slack.store(new.has_slack, Relaxed);
        }
        if old.appraisal.worth != new.appraisal.worth {
            self.cheapest();
        }
        if old.earliest != new.earliest && is_cache {
            self.renew_earliest();
        }
    }

    /// Other shards may be publishing too, so whoever changes the figure looks at them once more.
    #[cold]
    fn renew_earliest(&self) {
        loop {
            let deadlines = self.shards.iter().map(|shard| shard.earliest.load(Relaxed));
            let earliest = deadlines.fold(NEVER, Deadline::min);
            if self.earliest_of_all.swap(earliest, AcqRel) == earliest {
                return;
            }
        }
    }

    /// The shard whose entries are worth least, unless none has any to evict.
    pub fn cheapest(&self) -> Option<usize> {
        let worths = self.shards.iter().map(|shard| shard.worth.load(Relaxed));
        let (lowest, shard) = worths.zip(0..).min()?;
        self.lowest_worth.store(lowest, Relaxed);
        (lowest != Appraisal::OF_NOTHING.worth).then_some(shard)
    }

    /// The shard with entries to evict whose appraisal is the oldest, if that is from before `now`.
    pub fn stalest(&self, now: Tick) -> Option<usize> {
        let age = |shard: &Published| match shard.load().appraisal {
            Appraisal { worth: Worth::MAX, .. } => 0,
            Appraisal { at, .. } => now.wrapping_sub(at) as i32,
        };
        let (age, shard) = self.shards.iter().map(age).zip(0..).max()?;
        (age > 0).then_some(shard)
    }

    /// Whether a shard with this appraisal should have another evict in its place.
    #[inline]
    pub fn is_dear(&self, appraisal: Appraisal) -> bool {
        appraisal.worth.saturating_sub(TOLERANCE)
            > self.lowest_worth().min(self.outside_worth.load(Relaxed))
    }

    /// What the cheapest shard showed when that was last asked.
    #[inline]
    pub fn lowest_worth(&self) -> Worth {
        self.lowest_worth.load(Relaxed)
    }

    /// About the bytes of a cache's keys and values.
    pub fn payload(&self) -> usize {
        self.shards.iter().map(|shard| shard.payload.load(Relaxed)).sum()
    }

    /// The shards of a cache that have entries, each with about its payload, from the fullest down.
    pub fn fullest_first(&self) -> impl Iterator<Item = (usize, usize)> {
        let next_after = |last: &(usize, usize)| {
            let sizes = self.shards.iter().map(|shard| shard.payload.load(Relaxed)).zip(0..);
            sizes.filter(|next| next.0 > 0 && next < last).max()
        };
        let sizes = std::iter::successors(next_after(&(usize::MAX, 0)), next_after);
        sizes.take(self.shards.len()).map(|(size, shard)| (shard, size))
    }

    pub fn set_outside_worth(&self, worth: Worth) {
        self.outside_worth.store(worth, Relaxed);
    }

    /// Whether that shard shows entries that nobody holds.
    pub fn has_victims(&self, shard: usize) -> bool {
        self.shards[shard].worth.load(Relaxed) < HELD
    }

    /// No entry of that shard expires before this.
    pub fn earliest(&self, shard: usize) -> Deadline {
        self.shards[shard].earliest.load(Relaxed)
    }

    /// No entry of a cache expires before this.
    #[inline]
    pub fn earliest_of_all(&self) -> Deadline {
        self.earliest_of_all.load(Relaxed)
    }

    pub fn with_slack(&self) -> Option<usize> {
        self.shards.iter().position(|shard| shard.has_slack.load(Relaxed))
    }

    #[cfg(feature = "internal-checks")]
    pub fn validate(&self, shard: usize, real: Summary) {
        assert_eq!(self.shards[shard].load(), real);
    }
}
