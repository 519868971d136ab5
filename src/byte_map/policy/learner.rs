//! One cache's clock and table of worths, which all of its shards share.
//!
//! Most calls only read them. The lock is taken for a watched key, and a few times in each tick for
//! each shard. It is the last lock that a thread takes.

use std::sync::atomic::{AtomicU16, AtomicU32, AtomicUsize, Ordering::Relaxed};

use super::rates::Rates;
use super::usage::{BINS, HISTORIES, Tick, Usage};
use super::watched::{Fingerprint, Watched};
use crate::ceiling::Budget;
use crate::error::Error;
use crate::primitives::Mutex;
use crate::sync::lock;

/// The clock ticks this often while as many bytes are stored as the cache can hold. More tells ages
/// apart better, and makes the clock come round sooner.
const TICKS_IN_A_TURNOVER: usize = 16;

/// A cache that is far from full counts as one that can hold this many times what it has. So it
/// knows its entries' ages if its limit is lowered.
const MOST_GROWTH: usize = 8;

/// Each shard reports what it has stored about this often in a tick.
const REPORTS_IN_A_TICK: usize = 8;

/// Entries up to this size are worth the same. A smaller one saves little, since each takes a slot
/// and a cache miss, and among the usual sizes recency is the better guide.
const SMALL_BYTES: usize = 512;

/// The logarithm of an entry's expected hits in a tick, over the square root of its size. The entry
/// with the lowest goes first.
pub type Worth = u32;

/// What the lock guards.
struct Learning {
    watched: Watched,
    rates: Rates,
    /// The bytes that have been stored in this tick.
    stored: usize,
}

/// Its atomics are only hints, so shuttle need not explore them.
#[repr(C)]
pub struct Policy {
    now: AtomicU32,
    /// A copy of the threshold of the watched keys.
    watched_below: AtomicU32,
    report_bytes: AtomicUsize,
    /// The logarithm of each rate of hits.
    worths: [[AtomicU16; HISTORIES]; BINS],
    learning: Mutex<Learning>,
    budget: Budget,
    shards: usize,
}

/// Weighs entries at one time.
#[derive(Clone, Copy)]
pub struct Scale<'a> {
    now: Tick,
    worths: &'a [[AtomicU16; HISTORIES]; BINS],
}

/// The bits of a float are close to its logarithm, and rise with it.
const fn logarithm(figure: f32) -> u32 {
    figure.to_bits() / ((1 << (f32::MANTISSA_DIGITS - 1)) / Scale::DOUBLING)
}

impl Scale<'_> {
    /// What twice the rate of hits adds to a worth.
    pub const DOUBLING: Worth = 64;

    /// What an entry loses for its size, beyond what a small one does.
    pub const fn burden(bytes: usize) -> Worth {
        logarithm(bytes as f32).saturating_sub(logarithm(SMALL_BYTES as f32)) / 2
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
    pub fn new(budget: &Budget, shards: usize) -> Result<Self, Error> {
        let learning = Learning { watched: Watched::new(budget)?, rates: Rates::EMPTY, stored: 0 };
        let policy = Self {
            now: 0.into(),
            watched_below: learning.watched.threshold.into(),
            report_bytes: 0.into(),
            worths: Default::default(),
            learning: Mutex::new(learning),
            budget: budget.clone(),
            shards,
        };
        policy.publish_worths(&Rates::EMPTY);
        policy.fit();
        Ok(policy)
    }

    /// What it has charged to the budget, beyond its own size.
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
    pub fn admit(&self, key: Fingerprint, bytes: usize, unreported: &mut usize) -> Usage {
        let usage = Usage::of_new_key(self.now());
        self.note_use(key, usage);
        *unreported += bytes;
        if *unreported >= self.report_bytes.load(Relaxed) {
            self.advance(std::mem::take(unreported));
        }
        usage
    }

    /// The new usage of an entry that is used again, unless that is the same as before. So a burst
    /// of hits writes nothing.
    #[inline]
    pub fn touch(&self, key: Fingerprint, usage: Usage) -> Option<Usage> {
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

    /// Forgets every key, and keeps what it has learned from them.
    pub fn clear(&self) {
        self.learn(|learning| learning.watched.clear());
    }

    /// Follows a change of the ceiling at once. Each tick does so too.
    pub fn fit(&self) {
        self.learn(|learning| learning.watched.fit(self.budget.ceiling()));
    }

    #[inline]
    fn note_use(&self, key: Fingerprint, usage: Usage) {
        if key < self.watched_below.load(Relaxed) {
            self.learn(|Learning { watched, rates, .. }| {
                watched.note_use(key, usage, self.now(), rates);
            });
        }
    }

    /// Moves the clock on. This is the longest step of learning: the watched keys are bounded, and
    /// so are the ticks that one value can take.
    fn advance(&self, bytes: usize) {
        let used = self.budget.used();
        let room = used.saturating_add(self.budget.available());
        let tick_bytes = room.min(used.saturating_mul(MOST_GROWTH)) / TICKS_IN_A_TURNOVER + 1;
        self.learn(|Learning { watched, rates, stored }| {
            *stored += bytes;
            let ticks = (*stored / tick_bytes).min(TICKS_IN_A_TURNOVER / 2);
            *stored %= tick_bytes;
            for _ in 0..ticks {
                rates.decay();
                watched.tick(self.now.fetch_add(1, Relaxed), rates);
            }
            if ticks > 0 {
                self.publish_worths(rates);
                self.report_bytes.store(tick_bytes / self.shards / REPORTS_IN_A_TICK, Relaxed);
                watched.fit(self.budget.ceiling());
            }
        });
    }

    fn publish_worths(&self, rates: &Rates) {
        for (shared, &rate) in self.worths.as_flattened().iter().zip(rates.worths().as_flattened())
        {
            shared.store(logarithm(rate) as u16, Relaxed);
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
