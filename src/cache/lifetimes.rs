//! When an entry expires, and when it is due for a refresh.

use std::fmt::{self, Debug};
use std::sync::Arc;
use std::time::Duration;

use crate::byte_map::{Deadline, NEVER, Now, U48};

/// After a refresh has failed, the next one waits for this share of `refresh_after`. A shorter wait
/// ends an outage sooner, and sends more requests to a source that is down.
const RETRY_SHARE: u64 = 4;

/// Chooses the time to live of a value.
pub type Expiry<V> = Arc<dyn Fn(&V) -> Option<Duration> + Send + Sync>;

/// A cache's settings, in milliseconds. `NEVER` stands for one that is not set.
#[derive(Clone, Copy)]
pub struct Lifetimes {
    pub time_to_live: u64,
    pub time_to_idle: u64,
    pub refresh_after: u64,
}

/// Whole milliseconds, rounded up, and no more than `NEVER`.
pub fn millis(time: Duration) -> u64 {
    time.as_nanos().div_ceil(1_000_000).min(NEVER.into()) as u64
}

#[inline]
fn duration(millis: u64) -> Option<Duration> {
    (millis != NEVER).then(|| Duration::from_millis(millis))
}

/// What an entry must remember if its cache has a time to idle or refreshes. All are milliseconds.
#[derive(Clone, Copy)]
pub struct Times {
    /// On the map's clock. It wraps, since a loaded value may be older than that clock.
    pub written: u64,
    /// `NEVER` if it has none.
    pub time_to_live: u64,
    /// The age at which it is due for a refresh, if that is not the cache's `refresh_after`.
    pub refresh_age: Option<u64>,
}

impl Times {
    /// The age at the time `now`. It is negative just after the write, whose time was rounded up.
    #[inline]
    pub fn age(self, now: u64) -> i64 {
        let unused_bits = U48::MAX.leading_zeros();
        (now.wrapping_sub(self.written) << unused_bits) as i64 >> unused_bits
    }

    /// When it reaches an age of `millis`.
    #[inline]
    pub fn time_at_age(self, millis: u64, now: u64) -> Deadline {
        match millis {
            NEVER => NEVER,
            millis => (now + millis).saturating_add_signed(-self.age(now)).min(NEVER),
        }
    }
}

impl Lifetimes {
    pub const ENDLESS: Self =
        Self { time_to_live: NEVER, time_to_idle: NEVER, refresh_after: NEVER };

    /// Whether its entries need [`Times`].
    #[inline]
    pub fn needs_times(&self) -> bool {
        self.time_to_idle != NEVER || self.refresh_after != NEVER
    }

    /// The times of a value that is written now, and how long it stays if nobody reads it.
    #[inline]
    pub fn of_new_entry(
        &self,
        own_ttl: Option<Duration>,
        now: &mut Now<'_>,
    ) -> (Option<Times>, Option<Duration>) {
        let time_to_live = own_ttl.map_or(self.time_to_live, millis);
        let times = self.needs_times().then(|| Times {
            written: now.millis_rounded_up(),
            time_to_live,
            refresh_age: None,
        });
        (times, duration(time_to_live.min(self.time_to_idle)))
    }

    /// The deadline of an entry that is used now.
    #[inline]
    pub fn deadline_after_use(&self, times: Times, is_own: bool, now: &mut Now<'_>) -> Deadline {
        // An entry from a snapshot may have been written under a longer setting.
        let longest = if is_own { NEVER } else { self.time_to_live };
        let end = times.time_at_age(times.time_to_live.min(longest), now.millis());
        end.min(now.millis_rounded_up() + self.time_to_idle)
    }

    /// Whether an entry is due for a refresh.
    #[inline]
    pub fn is_due(&self, times: Times, now: &mut Now<'_>) -> bool {
        let due_age = times.refresh_age.unwrap_or(self.refresh_after);
        self.refresh_after != NEVER && times.age(now.millis()).max(0) as u64 >= due_age
    }

    /// The times with the next refresh put off, if one is due.
    pub fn put_off_refresh(&self, times: Times, now: &mut Now<'_>) -> Option<Times> {
        let age = times.age(now.millis()).max(0) as u64;
        let refresh_age = Some((age + self.refresh_after.div_ceil(RETRY_SHARE)).min(NEVER));
        self.is_due(times, now).then_some(Times { refresh_age, ..times })
    }
}

impl Debug for Lifetimes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lifetimes")
            .field("time_to_live", &duration(self.time_to_live))
            .field("time_to_idle", &duration(self.time_to_idle))
            .field("refresh_after", &duration(self.refresh_after))
            .finish()
    }
}
