//! One measurement of the whole process: its size, and what its heap has yet to touch.

use std::time::Duration;

use super::blocks::Survey;
use super::gate::{Claims, GATE};
use super::gauge::{Gauge, Reading};
use super::heap::HEAP;
use super::plan::{Observation, noticeable, signed, unsigned};
use super::regions::{self, REGION};
use crate::ceiling::account::Account;
use crate::error::Error;
use crate::vmem;

/// Touching a block shows in the resident size, and that prompts a survey of all blocks. So does
/// time, since other memory may be freed meanwhile: this long, or so many times as long as the last
/// one took.
const SURVEY_PERIOD: Duration = Duration::from_secs(1);
const SURVEY_REST: u32 = 2000;

/// Before a refusal, the survey must be as young as this.
const YOUNG: Duration = Duration::from_millis(2);

pub struct Census {
    gauge: Gauge,
    /// The limit where no cgroup has one, and a bound on any limit.
    fallback: usize,
    bound: usize,
    survey: Survey,
    /// What the heap showed at the last survey.
    levels: [i64; 2],
    /// When all blocks were last surveyed and are next due, and the least that has been resident since.
    surveyed_at: Duration,
    survey_due: Duration,
    least_resident: i64,
    /// The most that has been resident since the heap's regions were forgotten.
    most_resident: i64,
    /// The allocator's writes at the last measurement, and how far those in progress had come.
    writes: [i64; 2],
    written: i64,
    /// The last measurement. Its sizes hold while the gauge cannot be read.
    seen: Observation,
}

pub struct Measurement {
    pub seen: Observation,
    pub covered: Claims,
    /// All that threads want, also what is resident by now.
    pub wanted: i64,
    /// What was touched during the survey, and so may count twice.
    pub uncertain: i64,
    /// The size of the process, unless the gauge has failed.
    pub total: Option<usize>,
}

fn installed_memory() -> usize {
    vmem::installed_memory().and_then(|bytes| bytes.try_into().ok()).unwrap_or(usize::MAX)
}

impl Census {
    /// Also returns its first reading.
    pub fn new(mut gauge: Gauge, fallback: usize) -> Result<(Self, Reading), Error> {
        let bound = installed_memory();
        let Reading { bytes, limit } = gauge.read(fallback.min(bound), true)?;
        let limit = limit.min(bound);
        let seen =
            Observation { limit: signed(limit), resident: signed(bytes), ..Default::default() };
        let census = Self {
            gauge,
            fallback,
            bound,
            survey: Survey::new(),
            levels: [0; 2],
            surveyed_at: Duration::ZERO,
            survey_due: Duration::ZERO,
            least_resident: 0,
            most_resident: 0,
            writes: [0; 2],
            written: 0,
            seen,
        };
        Ok((census, Reading { bytes, limit }))
    }

    /// Sets a limit that holds beside that of a cgroup.
    pub fn set_limit(&mut self, bytes: usize) {
        (self.fallback, self.bound) = (bytes, bytes.min(installed_memory()));
    }

    /// Measures. If a member would otherwise be refused, it `is_thorough`.
    pub fn take(&mut self, budget: &Account, is_thorough: bool) -> Measurement {
        let (mut wanted, mut covered) = (GATE.wanted(), GATE.take_claims());
        let step = signed(noticeable(unsigned(self.seen.limit)));
        let has_grown = wanted + covered.small + GATE.large_claims() >= step;
        let last_resident = self.seen.resident;
        let mut total = self.read(budget, has_grown);
        let (before, now) = (self.seen.resident, vmem::uptime());
        self.least_resident = self.least_resident.min(before);
        self.most_resident = self.most_resident.max(before);
        if self.most_resident - before >= signed(REGION) {
            self.most_resident = before;
            regions::forget_all();
        }
        let all = now >= self.survey_due
            || before - self.least_resident >= step
            || is_thorough && now >= self.surveyed_at + YOUNG;
        if all || self.levels != HEAP.large_levels() {
            covered.large += self.survey(all);
            // A thread that has stopped waiting has entered its block, which must not count twice.
            if GATE.wanted() < wanted {
                wanted = GATE.wanted();
                covered.large += self.survey(false);
            }
            total = self.read(budget, false).or(total);
        }
        if all {
            let rest = vmem::uptime().saturating_sub(now) * SURVEY_REST;
            (self.surveyed_at, self.survey_due) = (now, now + rest.max(SURVEY_PERIOD));
            self.least_resident = before;
        }
        let (used, firm) = (signed(budget.used()), signed(budget.firm()));
        let Survey { untouched, oversized, .. } = self.survey;
        let unwritten = wanted - self.follow_writes(wanted, self.seen.resident - last_resident);
        self.seen = Observation {
            time: now,
            untouched,
            oversized,
            wanted: unwritten,
            used,
            firm,
            ..self.seen
        };
        Measurement {
            seen: self.seen,
            covered,
            wanted,
            uncertain: (self.seen.resident - before).max(0),
            total,
        }
    }

    /// How much of what is `wanted` the allocator has copied or zeroed by now, so that it is resident.
    fn follow_writes(&mut self, wanted: i64, growth: i64) -> i64 {
        let [begun, ended] = HEAP.writes();
        let [begun_before, ended_before] = std::mem::replace(&mut self.writes, [begun, ended]);
        let lasting = (begun_before - ended).min(wanted).max(0);
        self.written = (self.written + growth - (ended - ended_before)).clamp(0, lasting);
        self.written
    }

    /// Returns the bytes of the claims that it has ended.
    fn survey(&mut self, all: bool) -> i64 {
        let [large, _] = HEAP.large_levels();
        let claims = self.survey.run(self.seen.limit, all);
        HEAP.note_surveyed(claims);
        self.levels = [large + claims, 0];
        claims
    }

    /// Reads the gauge into `seen`, and returns the size of the process.
    fn read(&mut self, budget: &Account, has_grown: bool) -> Option<usize> {
        let count = || {
            let (before, paged) = (budget.used(), budget.paged());
            (paged, before.min(budget.used()).saturating_sub(paged))
        };
        // Members charge before they grow and refund after they shrink, so the higher of two counts
        // never makes their bytes pass for the outside's.
        let (before, reading, after) =
            (count(), self.gauge.read(self.fallback.min(self.bound), has_grown), count());
        self.seen.limit = self.seen.limit.min(signed(self.bound));
        let Reading { bytes, limit } = reading.ok()?;
        self.seen.limit = signed(limit.min(self.bound));
        self.seen.resident = signed(bytes.saturating_sub(before.0.max(after.0)));
        self.seen.charged = signed(before.1.max(after.1));
        Some(bytes)
    }
}
