//! Deadlines, in whole milliseconds on the map's clock.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::u48::U48;
use crate::vmem;

/// An entry is gone once the clock has reached this.
pub type Deadline = u64;

/// The deadline of an entry that has none. No clock reaches it: it lies 8,900 years ahead.
pub const NEVER: Deadline = U48::MAX;

/// The system's clock, or else the user's.
#[derive(Clone, Default)]
pub struct Clock(pub Option<Arc<dyn Fn() -> Duration + Send + Sync>>);

/// Whole milliseconds, rounded down or up, and no more than `NEVER`.
fn millis(time: Duration, rounds_up: bool) -> u64 {
    let nanos = time.subsec_nanos() + if rounds_up { 999_999 } else { 0 };
    time.as_secs().saturating_mul(1000).saturating_add((nanos / 1_000_000).into()).min(NEVER)
}

/// The time of one call. The clock is read once, and only if some deadline matters.
pub struct Now<'a> {
    clock: &'a Clock,
    time: Option<Duration>,
}

impl<'a> Now<'a> {
    #[inline]
    pub fn on(clock: &'a Clock) -> Self {
        Self { clock, time: None }
    }

    fn time(&mut self) -> Duration {
        *self.time.get_or_insert_with(|| {
            let time = self.clock.0.as_ref().map_or_else(vmem::uptime, |read| read());
            time.min(Duration::from_millis(NEVER - 1))
        })
    }

    #[inline]
    pub fn millis(&mut self) -> u64 {
        millis(self.time(), false)
    }

    pub fn millis_rounded_up(&mut self) -> u64 {
        millis(self.time(), true)
    }

    #[inline]
    pub fn has_reached(&mut self, deadline: Deadline) -> bool {
        deadline != NEVER && deadline <= self.millis()
    }

    /// The deadline of an entry that is to live for `ttl`, if it is given one. It is rounded up, so
    /// that no entry expires early, unless the entry is to be gone at once.
    #[inline]
    pub fn after(&mut self, ttl: Option<Duration>) -> Deadline {
        ttl.map_or(NEVER, |ttl| millis(self.time().saturating_add(ttl), !ttl.is_zero()))
    }

    /// The whole milliseconds that are left, if there is an end to them.
    pub fn until(&mut self, deadline: Deadline) -> Option<Duration> {
        (deadline != NEVER)
            .then(|| Duration::from_millis(deadline.saturating_sub(self.millis_rounded_up())))
    }
}

/// Milliseconds since 1970 began in UTC. Unlike a deadline, it keeps its meaning across a restart.
pub type Date = u64;

/// What a snapshot must know about values that have times inside, as those of a `Cache` do.
pub trait TimedValues: Send + Sync {
    /// Adds milliseconds to the times in a value, of which it is given the last [`TIMED_BYTES`].
    fn shift(&self, end_of_value: &mut [u8], millis: i64);

    /// Brings a loaded entry under the map's own rules. It may lower the `deadline`, and return
    /// another value to store.
    fn adopt(&self, value: &[u8], deadline: &mut Deadline, now: &mut Now<'_>) -> Option<Vec<u8>>;
}

pub const TIMED_BYTES: usize = 16;

/// Turns deadlines into dates and back, by one reading of both clocks, which it takes when needed.
/// Both ways round up, so that no entry expires early after a restart.
#[derive(Default)]
pub struct Calendar {
    /// The date at which the map's clock was 0, rounded down.
    date_of_zero: Option<i128>,
}

impl Calendar {
    pub fn date_of_zero(&mut self, now: &mut Now<'_>) -> i128 {
        *self.date_of_zero.get_or_insert_with(|| {
            let (time, date) = (now.time(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
            (date.as_nanos() as i128 - time.as_nanos() as i128).div_euclid(1_000_000)
        })
    }

    #[inline]
    pub fn date(&mut self, deadline: Deadline, now: &mut Now<'_>) -> Option<Date> {
        (deadline != NEVER)
            .then(|| (self.date_of_zero(now) + 1 + i128::from(deadline)).max(0) as Date)
    }

    #[inline]
    pub fn deadline(&mut self, date: Option<Date>, now: &mut Now<'_>) -> Deadline {
        date.map_or(NEVER, |date| {
            (i128::from(date) - self.date_of_zero(now)).clamp(0, NEVER.into()) as Deadline
        })
    }
}
