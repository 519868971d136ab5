//! One table with its counters, and the choice of its victims.

use std::sync::PoisonError;

use super::change::{Change, RemovalCause};
use super::entry::{Entry, Extra};
use super::tally::Tally;
use crate::byte_map::{Deadline, NEVER, Now};
use crate::ceiling::Ceilings;
use crate::error::Error;
use crate::policy::{Scale, Worth};
use crate::primitives::{RwLock, RwLockReadGuard, RwLockWriteGuard, unless_busy};
use crate::raw::settings::Settings;
use crate::raw::{RawTable, RawVacant, Standard};

/// The entries that an eviction compares, at least, unless it takes them from a key's own buckets.
pub const SAMPLE: usize = 16;

/// Each write looks at this many entries for one that has expired. While it finds one it looks on,
/// up to so many times. About a tenth of the entries are then left to have expired.
const SWEPT: usize = 8;
const MOST_SWEEPS: usize = 4;

/// A shard behind its lock. Processors fetch cache lines in pairs, so no two locks share one.
#[repr(C, align(128))]
pub struct Guarded<K, V, X> {
    pub shared_tally: Tally,
    lock: RwLock<Shard<K, V, X>>,
    /// That of the thread with this shard's number, for all shards. It has a cache line to itself.
    pub own_tally: Apart,
}

#[repr(align(64))]
#[derive(Default)]
pub struct Apart(pub Tally);

/// A user's code runs only while the shard is whole, so poison means nothing.
impl<K, V, X> Guarded<K, V, X> {
    pub fn new(ceilings: Ceilings, shards: usize) -> Result<Self, Error> {
        // An entry in the waiting list would lie in no bucket, where no eviction finds it.
        let settings = Settings {
            auto_shrink: true,
            may_wait: false,
            shards: shards as u16,
            ..Settings::default()
        };
        let table = RawTable::with_settings(settings, ceilings)?;
        let shard = Shard {
            table,
            hand: 0,
            going_rate: GoingRate(0),
            unreported: 0,
            restraint: 0,
            counts: Counts::default(),
        };
        Ok(Self {
            shared_tally: Tally::default(),
            lock: RwLock::new(shard),
            own_tally: Apart::default(),
        })
    }

    #[inline]
    pub fn read(&self) -> RwLockReadGuard<'_, Shard<K, V, X>> {
        self.lock.read().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub fn write(&self) -> RwLockWriteGuard<'_, Shard<K, V, X>> {
        self.lock.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// As `write`, for a caller that may hold any lock unless it `may_wait`.
    pub fn enter(&self, may_wait: bool) -> Option<RwLockWriteGuard<'_, Shard<K, V, X>>> {
        if may_wait { Some(self.write()) } else { unless_busy(self.lock.try_write()) }
    }
}

#[derive(Default)]
pub struct Counts {
    /// The entries that have a deadline.
    timed: usize,
    pub weight: usize,
    pub inserted: u64,
    pub evicted: u64,
    pub evicted_bytes: u64,
    pub expired: u64,
}

impl Counts {
    #[inline]
    pub fn count_in(&mut self, deadline: Deadline, weight: usize) {
        self.timed += usize::from(deadline != NEVER);
        self.weight += weight;
        self.inserted += 1;
    }

    /// The time, unless no entry has a deadline to compare it with.
    #[inline]
    pub fn time(&self, now: &mut Now<'_>) -> Deadline {
        if self.timed > 0 { now.millis() } else { 0 }
    }

    /// Passes on an entry that has left the table at the time `now`. Returns whether it was live.
    #[inline(always)]
    pub fn depart<K, V, X: Extra>(
        &mut self,
        entry: Entry<K, V, X>,
        cause: RemovalCause,
        now: Deadline,
        change: &mut Change<'_, K, V>,
    ) -> bool {
        let ((deadline, _), weight) = (entry.mark(), entry.extra.weight());
        let cause = if deadline <= now { RemovalCause::Expired } else { cause };
        self.timed -= usize::from(deadline != NEVER);
        self.weight -= weight;
        match cause {
            RemovalCause::Expired => self.expired += 1,
            RemovalCause::Evicted => {
                self.evicted += 1;
                self.evicted_bytes += weight as u64;
            }
            RemovalCause::Removed | RemovalCause::Replaced => {}
        }
        change.take_over(entry.key, entry.value, weight, cause);
        deadline > now
    }
}

/// What the last few victims were worth, on average.
struct GoingRate(Worth);

impl GoingRate {
    #[inline]
    fn follow(&mut self, worth: Worth) {
        // An expired entry says nothing about the live ones.
        self.0 = if worth > 0 { (7 * self.0 + worth) / 8 } else { self.0 };
    }

    #[inline]
    fn most(&self) -> Worth {
        self.0 + Scale::DOUBLING
    }
}

pub struct Shard<K, V, X> {
    pub table: RawTable<(), Entry<K, V, X>, Standard>,
    /// The bucket at which the last sample ended.
    hand: usize,
    going_rate: GoingRate,
    /// What the policy's clock has yet to count.
    pub unreported: usize,
    /// The inserts that evict before its table next asks to grow.
    pub restraint: u8,
    pub counts: Counts,
}

impl<K, V, X: Extra> Shard<K, V, X> {
    /// Whether an insert is to evict, since the table is full and has lately been refused room.
    #[inline]
    pub fn holds_back(&mut self) -> bool {
        let holds_back =
            self.restraint > 0 && self.table.len() >= self.table.capacity().max(SAMPLE);
        self.restraint -= u8::from(holds_back);
        holds_back
    }

    /// A write's share of removing expired entries.
    #[inline]
    pub fn sweep(&mut self, now: Deadline, change: &mut Change<'_, K, V>) {
        let is_live = |entry: &Entry<K, V, X>| u32::from(entry.mark().0 > now);
        for _ in 0..MOST_SWEEPS.min(self.counts.timed) {
            let mut start = self.hand;
            if self.table.lowest_in_turn(&mut self.hand, SWEPT, is_live).map(is_live) != Some(0) {
                return;
            }
            if let Some(((), entry)) = self.table.evict_in_turn(&mut start, SWEPT, is_live) {
                self.counts.depart(entry, RemovalCause::Expired, now, change);
            }
        }
    }

    /// The worth of the entry that [`evict`](Self::evict) would take.
    pub fn lowest_worth(&self, scale: Scale<'_>, now: Deadline) -> Option<Worth> {
        let worth = |entry: &Entry<K, V, X>| entry.worth(scale, now);
        self.table.lowest_in_turn(&mut { self.hand }, SAMPLE, worth).map(worth)
    }

    /// Evicts from the next buckets in turn. Returns whether there was an entry.
    pub fn evict(
        &mut self,
        scale: Scale<'_>,
        now: Deadline,
        change: &mut Change<'_, K, V>,
    ) -> bool {
        let worth = |entry: &Entry<K, V, X>| entry.worth(scale, now);
        let Some(((), victim)) = self.table.evict_in_turn(&mut self.hand, SAMPLE, worth) else {
            return false;
        };
        self.going_rate.follow(worth(&victim));
        self.counts.depart(victim, RemovalCause::Evicted, now, change);
        true
    }

    /// Evicts from the buckets of `hash`, where a new entry then displaces nothing. They are a random
    /// sample, but the same one each time. So it declines if they have nothing that is about as cheap
    /// as usual, or two keys could evict each other for ever.
    #[inline(always)]
    pub fn evict_at(
        &mut self,
        hash: u64,
        scale: Scale<'_>,
        now: Deadline,
        change: &mut Change<'_, K, V>,
    ) -> Option<RawVacant<'_, (), Entry<K, V, X>, Standard>> {
        let worth = |entry: &Entry<K, V, X>| entry.worth(scale, now);
        let (victim, vacant) = self.table.evict_at(hash, self.going_rate.most(), worth)?;
        self.going_rate.follow(worth(&victim));
        self.counts.depart(victim, RemovalCause::Evicted, now, change);
        Some(vacant)
    }
}
