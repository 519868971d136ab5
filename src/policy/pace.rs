//! How fast a cache's clock runs.
//!
//! Alone, it ticks with the bytes that the cache stores. In an elastic budget it ticks with those
//! that all caches store, as if they were one. So an idle cache's entries grow old, and a worth
//! means the same in each. Only a cache with a low limit of its own ticks faster than the others.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::ceiling::{Account, Members};

/// The clock ticks this often while as many bytes are stored as can be held. More tells ages apart
/// better, and makes the clock come round sooner.
const TICKS_IN_A_TURNOVER: usize = 16;

/// A cache that is far from full counts as one that can hold this many times what it has. So it
/// knows its entries' ages if its limit is lowered.
const MOST_GROWTH: usize = 8;

/// What is left of the measure of its speed after a tick.
const DECAY: f32 = 0.9;

/// How full a cache is, in the bytes that it reports for its entries.
#[derive(Clone, Copy)]
pub struct Fill {
    pub held: usize,
    pub available: usize,
    pub ceiling: usize,
}

impl Fill {
    pub(super) fn of(account: &Account) -> Self {
        Self { held: account.used(), available: account.available(), ceiling: account.ceiling() }
    }
}

#[derive(Default)]
pub struct Pace {
    /// The members of its budget, if that is elastic.
    members: Option<Arc<Members>>,
    /// The part of the next tick that has passed.
    progress: f32,
    /// The bytes that this cache must store for a tick.
    pub tick_bytes: usize,
    /// What all caches had stored at the last call, and had moved when this one was last active.
    seen: Option<u64>,
    active_at: u64,
    common_tick_bytes: usize,
    /// Its recent ticks, and those of the common clock in the same time.
    ticks: [f32; 2],
}

fn tick_bytes(held: usize, available: usize) -> usize {
    held.saturating_add(available).min(held.saturating_mul(MOST_GROWTH)) / TICKS_IN_A_TURNOVER + 1
}

impl Pace {
    pub fn new(members: Option<Arc<Members>>) -> Self {
        Self { members, ..Self::default() }
    }

    /// Counts `bytes` of new entries, and what other caches have stored meanwhile. Returns the
    /// ticks that are due, which are few.
    pub fn advance(&mut self, account: &Account, fill: Fill, bytes: usize) -> usize {
        let mut foreign_ticks = 0.0;
        self.tick_bytes = tick_bytes(fill.held, fill.available);
        if let Some(members) = &self.members {
            let before = members.stored.fetch_add(bytes as u64, Relaxed);
            let seen = self.seen.replace(before + bytes as u64).unwrap_or(before);
            let cached = account.root().soft().max(account.used());
            self.common_tick_bytes = tick_bytes(cached, account.root().available());
            self.tick_bytes = self.common_tick_bytes.min(account.goal() / TICKS_IN_A_TURNOVER + 1);
            foreign_ticks = (before - seen) as f32 / self.common_tick_bytes as f32;
            self.ticks[1] += foreign_ticks + bytes as f32 / self.common_tick_bytes as f32;
            self.note_activity(bytes);
        }
        let ticks = foreign_ticks + bytes as f32 / self.tick_bytes as f32;
        (self.ticks[0], self.progress) = (self.ticks[0] + ticks, self.progress + ticks);
        let due = (self.progress as usize).min(TICKS_IN_A_TURNOVER / 2);
        self.progress = self.progress.fract();
        (0..due).for_each(|_| self.ticks = self.ticks.map(|ticks| ticks * DECAY));
        due
    }

    /// Notes that the cache has served or stored `bytes`.
    pub fn note_activity(&mut self, bytes: usize) {
        if let (1.., Some(members)) = (bytes, &self.members) {
            self.active_at = members.moved.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        }
    }

    /// What one of its hits in a tick is worth beside those of other caches. That rises with the
    /// speed of its clock. It falls while only others are read, which no clock shows.
    pub fn weight(&self) -> f32 {
        let moved = self.members.as_ref().map_or(0, |members| members.moved.load(Relaxed));
        let idle_ticks =
            moved.saturating_sub(self.active_at) as f32 / (self.common_tick_bytes + 1) as f32;
        (self.ticks[0] + 1.0) / (self.ticks[1] + 1.0) / (1.0 + idle_ticks).powi(2)
    }
}
