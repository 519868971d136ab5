//! Deadlines, in whole milliseconds on the map's clock.

use std::sync::Arc;
use std::time::Duration;

use super::packed::U48;
use crate::vmem;

/// An entry is gone once the clock has reached this.
pub type Deadline = u64;

/// The deadline of an entry that has none. No clock reaches it: it lies 8,900 years ahead.
pub const NEVER: Deadline = U48::MAX;

/// The system's clock, or else the user's.
#[derive(Clone, Default)]
pub struct Clock(pub Option<Arc<dyn Fn() -> Duration + Send + Sync>>);

/// Rounded up, so that no entry expires early.
fn whole_millis(time: Duration) -> u64 {
    let part = time.subsec_nanos().div_ceil(1_000_000);
    time.as_secs().saturating_mul(1000).saturating_add(part.into())
}

/// The time of one call. The clock is read once, and only if some deadline matters.
pub struct Now<'a> {
    clock: &'a Clock,
    time: Option<u64>,
}

impl<'a> Now<'a> {
    #[inline]
    pub fn on(clock: &'a Clock) -> Self {
        Self { clock, time: None }
    }

    fn time(&mut self) -> u64 {
        *self.time.get_or_insert_with(|| {
            let time = self.clock.0.as_ref().map_or_else(vmem::uptime, |read| read());
            time.as_millis().min(u128::from(NEVER - 1)) as u64
        })
    }

    #[inline]
    pub fn has_reached(&mut self, deadline: Deadline) -> bool {
        deadline != NEVER && deadline <= self.time()
    }

    /// The deadline of an entry that is to live for `ttl`, if it is given one.
    #[inline]
    pub fn after(&mut self, ttl: Option<Duration>) -> Deadline {
        ttl.map_or(NEVER, |ttl| self.time().saturating_add(whole_millis(ttl)).min(NEVER))
    }

    /// The time that is left, if there is an end to it.
    pub fn until(&mut self, deadline: Deadline) -> Option<Duration> {
        (deadline != NEVER).then(|| Duration::from_millis(deadline.saturating_sub(self.time())))
    }
}
