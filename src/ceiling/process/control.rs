//! Turns each measurement into the members' goals and the heap's allowance. It calls no member, so
//! any thread can take its lock.

use std::time::Duration;

use super::census::{Census, Measurement};
use super::gate::GATE;
use super::heap::HEAP;
use super::plan::{Planner, margin, noticeable, signed, unsigned};
use super::trim::Trimmer;
use crate::ceiling::account::Account;

/// The time between two measurements while the outside grows, and its range while that is calm.
/// Shorter would keep up with faster growth, and cost an idle process more.
pub const BUSY_PERIOD: Duration = Duration::from_millis(2);
const CALM_PERIODS: [Duration; 2] = [Duration::from_millis(15), Duration::from_millis(25)];

/// Growth by so many bytes in a second takes a third of the margin between two calm measurements.
const STEADY_GROWTH: f64 = 100e6;

/// Eviction is late when threads have waited for this long.
const LONG_WAIT: Duration = Duration::from_millis(200);

/// If the members have given nothing for this long, the heap goes on without room. A closure that
/// keeps a shard locked may be waiting for the very thread that allocates.
const LONGEST_STALL: Duration = Duration::from_secs(2);

/// A block that is larger than the limit shows only as it is touched, so the watcher is alert for
/// this long after its allocation.
const ALERT: Duration = Duration::from_secs(1);

pub struct Control {
    pub census: Census,
    planner: Planner,
    trimmer: Trimmer,
    /// While `set_limit` evicts, this is the limit that it has replaced. The heap goes by that one.
    pub former_limit: usize,
    /// Since when threads have been waiting, and since when the watcher has shed in vain.
    waiting_since: Option<Duration>,
    pub stalled_since: Option<Duration>,
    /// The live heap at the last measurement, and the end of an alert.
    live: i64,
    alert_until: Duration,
    is_over: bool,
    pub overruns: u64,
}

/// What a measurement has shown.
#[derive(Clone, Copy, Default)]
pub struct Verdict {
    pub limit: usize,
    pub outside: usize,
    /// What the members must give up.
    pub surplus: usize,
    /// Whether that is too urgent to choose entries.
    pub is_late: bool,
    is_trim_due: bool,
    /// How long the next measurement can wait.
    pub period: Duration,
}

fn calm_period(margin: i64) -> Duration {
    Duration::from_secs_f64(margin as f64 / 3.0 / STEADY_GROWTH)
        .clamp(CALM_PERIODS[0], CALM_PERIODS[1])
}

impl Control {
    pub fn new(census: Census) -> Self {
        Self {
            census,
            planner: Planner::default(),
            trimmer: Trimmer::default(),
            former_limit: 0,
            waiting_since: None,
            stalled_since: None,
            live: HEAP.live(),
            alert_until: Duration::ZERO,
            is_over: false,
            overruns: 0,
        }
    }

    /// Measures, and sets the goals of `budget` and the allowance of the heap. If a member would be
    /// refused, it `is_urgent`.
    pub fn update(&mut self, budget: &Account, is_urgent: bool) -> Verdict {
        let verdict = self.measure(budget, is_urgent);
        if !verdict.is_trim_due {
            return verdict;
        }
        self.trimmer.trim();
        let after = self.measure(budget, false);
        self.trimmer.follow_up(signed(after.limit));
        after
    }

    /// As [`update`](Self::update), but it never trims.
    pub fn measure(&mut self, budget: &Account, is_urgent: bool) -> Verdict {
        let Measurement { seen, covered, wanted, uncertain, total } =
            self.census.take(budget, is_urgent);
        let (plan, now, limit) = (self.planner.plan(seen), seen.time, unsigned(seen.limit));
        budget.set_goal(unsigned(plan.goal));
        budget.set_cache_goal(unsigned(plan.cache_goal));

        // The members may have taken more until the goal was set, and can take no more now.
        let (used, margin) = (signed(budget.used()), signed(margin(limit)));
        let kept_limit = limit.max(self.former_limit);
        let excess = (used - plan.goal - signed(kept_limit - limit)).max(0);
        let is_stalled = self.stalled_since.is_some_and(|since| now >= since + LONGEST_STALL);
        let is_spent =
            budget.soft() <= if self.stalled_since.is_some() { noticeable(limit) } else { 0 };
        let is_hopeless = excess > 0 && (is_stalled || is_spent);
        let live = HEAP.live();
        self.trimmer.note(seen.resident + seen.untouched - live.max(seen.charged), seen.limit, now);
        let is_squeezed =
            (plan.cache_goal - margin..=plan.goal).contains(&used) && !plan.is_growing;
        let is_needed = is_urgent || is_hopeless;
        let is_trim_due = (is_needed || is_squeezed) && self.trimmer.is_due(is_needed, now);
        let allowance = (!is_hopeless || is_trim_due).then_some(margin / 2 + wanted - excess);
        HEAP.set_limit(seen.limit);
        GATE.allow(allowance, margin / 4, covered);

        let was_over = self.is_over;
        self.is_over = total.map_or(was_over, |total| total > kept_limit);
        self.overruns += u64::from(self.is_over && !was_over);
        if live - std::mem::replace(&mut self.live, live) > seen.limit {
            self.alert_until = now + ALERT;
        }
        self.waiting_since =
            (excess > 0 && GATE.has_waiters()).then(|| self.waiting_since.unwrap_or(now));
        Verdict {
            limit,
            outside: unsigned(plan.outside),
            surplus: unsigned(used - plan.target.max(0)),
            is_late: excess - seen.wanted - uncertain > margin / 4 * 3
                || self.waiting_since.is_some_and(|since| now >= since + LONG_WAIT),
            is_trim_due,
            period: if plan.is_growing || now < self.alert_until {
                BUSY_PERIOD
            } else {
                calm_period(margin)
            },
        }
    }
}
