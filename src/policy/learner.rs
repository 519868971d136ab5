//! One cache's clock and table of worths, which all of its shards share.
//!
//! Most calls only read them. The lock is taken for a watched key, and a few times in each tick for
//! each shard. It is the last lock that a thread takes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicUsize, Ordering::Relaxed};

use super::pace::{Fill, Pace};
use super::rates::Rates;
use super::usage::{BINS, HISTORIES, Tick, Usage};
use super::watched::{Fingerprint, Identity, Watched};
use crate::ceiling::{Account, Members};
use crate::error::Error;
use crate::primitives::Mutex;
use crate::primitives::lock;

/// Each shard reports what it has stored about this often in a tick, and at least after these
/// bytes. In an elastic budget, that is how soon a cache notices cheaper room in another member.
const REPORTS_IN_A_TICK: usize = 8;
const MOST_UNREPORTED: usize = 32 << 10;

/// Entries up to this size are worth the same. A smaller one saves little, since each takes a slot
/// and a cache miss, and among the usual sizes recency is the better guide.
const SMALL_BYTES: usize = 512;

/// The logarithm of an entry's expected hits in a tick, less a burden for its size. The entry
/// with the lowest goes first.
pub type Worth = u32;

/// What the lock guards.
struct Learning {
    watched: Watched,
    rates: Rates,
    pace: Pace,
}

/// Its atomics are only hints, so shuttle need not explore them.
#[repr(C)]
pub struct Policy {
    now: AtomicU32,
    /// A copy of the threshold of the watched keys.
    watched_below: AtomicU32,
    report_bytes: AtomicUsize,
    is_elastic: bool,
    /// The logarithm of each rate of hits.
    worths: [[AtomicU16; HISTORIES]; BINS],
    /// Whether a cache in an elastic budget has stored enough to look at the others again. It
    /// changes often, so it lies apart from what a hit reads.
    is_comparison_due: AtomicBool,
    learning: Mutex<Learning>,
    account: Account,
    shards: usize,
}

/// Weighs entries at one time.
#[derive(Clone, Copy)]
pub struct Scale<'a> {
    now: Tick,
    worths: &'a [[AtomicU16; HISTORIES]; BINS],
}

impl Scale<'_> {
    /// What twice the rate of hits adds to a worth.
    pub const DOUBLING: Worth = 64;

    /// The bits of a float are close to its logarithm, and rise with it.
    pub const fn logarithm(figure: f32) -> Worth {
        figure.to_bits() / ((1 << (f32::MANTISSA_DIGITS - 1)) / Self::DOUBLING)
    }

    /// What an entry loses for its size, beyond what a small one does. Its worth is divided by the
    /// size to the power of 0.4. A power of 1 would miss the fewest requests, and 0 the fewest
    /// bytes.
    pub const fn burden(bytes: usize) -> Worth {
        Self::logarithm(bytes as f32).saturating_sub(Self::logarithm(SMALL_BYTES as f32)) * 2 / 5
    }

    #[inline]
    pub fn worth(self, usage: Usage, burden: Worth) -> Worth {
        // No size has such a burden.
        const OFFSET: Worth = 32 * Scale::DOUBLING;
        let rate = self.worths[usage.bin(self.now)][usage.history()].load(Relaxed);
        Worth::from(rate) + OFFSET - burden
    }
}

impl Policy {
    /// What a cache holds for it from the start.
    pub const BYTES: usize = size_of::<Self>() + Watched::HEAP_BYTES;

    /// The `members` are those of the cache's budget, if that is elastic.
    pub fn new(
        account: &Account,
        members: Option<Arc<Members>>,
        shards: usize,
    ) -> Result<Self, Error> {
        let is_elastic = members.is_some();
        let learning = Learning {
            watched: Watched::new(account)?,
            rates: Rates::EMPTY,
            pace: Pace::new(members),
        };
        let policy = Self {
            now: 0.into(),
            watched_below: learning.watched.threshold.into(),
            report_bytes: 0.into(),
            is_comparison_due: false.into(),
            is_elastic,
            worths: Default::default(),
            learning: Mutex::new(learning),
            account: account.clone(),
            shards,
        };
        policy.publish_worths(&Rates::EMPTY);
        policy.fit();
        Ok(policy)
    }

    /// What it has charged to the budget, beyond `BYTES`.
    #[cfg(feature = "internal-checks")]
    pub fn footprint(&self) -> usize {
        lock(&self.learning).watched.footprint()
    }

    #[inline]
    pub fn now(&self) -> Tick {
        self.now.load(Relaxed)
    }

    #[inline]
    pub fn scale(&self) -> Scale<'_> {
        Scale { now: self.now(), worths: &self.worths }
    }

    /// The usage of a key that is not in the cache, and is being stored with `bytes`. A shard adds
    /// those up in `unreported`, so that few inserts write to what all shards share.
    #[inline]
    pub fn admit(&self, key: Identity, bytes: usize, unreported: &mut usize) -> Usage {
        self.admit_to(|| Fill::of(&self.account), key, bytes, unreported)
    }

    /// The same for a cache whose account does not tell its `fill`.
    #[inline]
    pub fn admit_to(
        &self,
        fill: impl FnOnce() -> Fill,
        key: Identity,
        bytes: usize,
        unreported: &mut usize,
    ) -> Usage {
        let usage = Usage::of_new_key(self.now());
        self.note_use(key, usage);
        *unreported += bytes;
        if *unreported >= self.report_bytes.load(Relaxed) {
            self.advance(fill(), std::mem::take(unreported));
            self.set_comparison_due(true);
        }
        usage
    }

    /// The new usage of an entry that is used again, unless that is the same as before. So a burst
    /// of hits writes nothing.
    #[inline]
    pub fn touch(&self, key: Identity, usage: Usage) -> Option<Usage> {
        let new = Some(usage.after_use(self.now())).filter(|&new| new != usage)?;
        self.note_use(key, new);
        Some(new)
    }

    /// Notes that a key was removed or has expired. Its next use would miss in any cache.
    #[inline]
    pub fn forget(&self, key: Fingerprint) {
        if key < self.watched_below.load(Relaxed) {
            self.learn(|learning| learning.watched.forget(key));
        }
    }

    /// Notes that hits have served `bytes`, so that other caches do not take this one for idle.
    pub fn note_hits(&self, bytes: usize) {
        if self.is_elastic {
            self.learn(|learning| learning.pace.note_activity(bytes));
        }
    }

    /// Moves the clock on by what other caches have stored.
    pub fn catch_up(&self) {
        self.advance(Fill::of(&self.account), 0);
    }

    /// What to add to a worth in order to compare it with those of other caches.
    pub fn weight(&self) -> Worth {
        Scale::logarithm(lock(&self.learning).pace.weight())
    }

    #[inline]
    pub fn is_comparison_due(&self) -> bool {
        self.is_comparison_due.load(Relaxed)
    }

    pub fn set_comparison_due(&self, is_due: bool) {
        self.is_comparison_due.store(is_due && self.is_elastic, Relaxed);
    }

    /// Forgets every key, and keeps what it has learned from them.
    pub fn clear(&self) {
        self.learn(|learning| learning.watched.clear());
    }

    /// Follows a change of the ceiling at once. Each tick does so too.
    pub fn fit(&self) {
        self.learn(|learning| learning.watched.fit(self.account.ceiling()));
    }

    #[inline]
    fn note_use(&self, key: Identity, usage: Usage) {
        if key.fingerprint < self.watched_below.load(Relaxed) {
            self.learn(|Learning { watched, rates, .. }| {
                watched.note_use(key, usage, self.now(), rates);
            });
        }
    }

    /// Moves the clock on. This is the longest step of learning: the watched keys are bounded, and
    /// so are the ticks that one value can take.
    fn advance(&self, fill: Fill, bytes: usize) {
        self.learn(|Learning { watched, rates, pace }| {
            let ticks = pace.advance(&self.account, fill, bytes);
            let report = (pace.tick_bytes / self.shards / REPORTS_IN_A_TICK).min(MOST_UNREPORTED);
            if ticks > 0 || self.report_bytes.load(Relaxed) == 0 {
                self.report_bytes.store(report, Relaxed);
            }
            for _ in 0..ticks {
                rates.decay();
                watched.tick(self.now.fetch_add(1, Relaxed), rates);
            }
            if ticks > 0 {
                self.publish_worths(rates);
                watched.fit(fill.ceiling);
            }
        });
    }

    fn publish_worths(&self, rates: &Rates) {
        for (shared, &rate) in self.worths.as_flattened().iter().zip(rates.worths().as_flattened())
        {
            shared.store(Scale::logarithm(rate) as u16, Relaxed);
        }
    }

    #[cold]
    #[inline(never)]
    fn learn(&self, step: impl FnOnce(&mut Learning)) {
        let mut learning = lock(&self.learning);
        step(&mut learning);
        if learning.watched.threshold != self.watched_below.load(Relaxed) {
            self.watched_below.store(learning.watched.threshold, Relaxed);
        }
    }
}
