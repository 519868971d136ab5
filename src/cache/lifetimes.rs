//! When an entry expires, and when it is due for a refresh.

use std::fmt::{self, Debug};
use std::time::Duration;

use super::trailer::{self, Times, Trailer};
use crate::byte_map::{Deadline, NEVER, Now, TimedValues};

/// After a refresh has failed, the next one waits for this share of `refresh_after`. A shorter wait
/// ends an outage sooner, and sends more requests to a source that is down.
const RETRY_SHARE: u64 = 4;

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

impl Lifetimes {
    pub const ENDLESS: Self =
        Self { time_to_live: NEVER, time_to_idle: NEVER, refresh_after: NEVER };

    /// Whether its entries need times in their trailers.
    fn needs_times(&self) -> bool {
        self.time_to_idle != NEVER || self.refresh_after != NEVER
    }

    /// The trailer of a value that is written now, and how long it stays if nobody reads it.
    pub fn of_new_entry(
        &self,
        own_ttl: Option<Duration>,
        now: &mut Now<'_>,
    ) -> (Trailer, Option<Duration>) {
        let time_to_live = own_ttl.map_or(self.time_to_live, millis);
        let times = self.needs_times().then(|| Times {
            written: now.millis_rounded_up(),
            time_to_live,
            refresh_age: None,
        });
        let trailer = Trailer { has_own_ttl: own_ttl.is_some(), times };
        (trailer, duration(time_to_live.min(self.time_to_idle)))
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

    /// The stored value with its next refresh put off, if one is due.
    pub fn put_off_refresh(&self, value: &[u8], now: &mut Now<'_>) -> Option<Vec<u8>> {
        let (bytes, trailer) = Trailer::split(value)?;
        let mut times = trailer.times.filter(|&times| self.is_due(times, now))?;
        let age = times.age(now.millis()).max(0) as u64;
        times.refresh_age = Some((age + self.refresh_after.div_ceil(RETRY_SHARE)).min(NEVER));
        Some(joined(bytes, Trailer { times: Some(times), ..trailer }))
    }
}

impl TimedValues for Lifetimes {
    fn shift(&self, end_of_value: &mut [u8], millis: i64) {
        trailer::shift(end_of_value, millis);
    }

    fn adopt(&self, value: &[u8], deadline: &mut Deadline, now: &mut Now<'_>) -> Option<Vec<u8>> {
        let (bytes, trailer) = Trailer::split(value)?;
        // An entry with no times has any age. Its life counts from now, and it is due for a refresh.
        let times = trailer.times.unwrap_or_else(|| {
            let written = now.millis_rounded_up();
            let left = if *deadline == NEVER { NEVER } else { deadline.saturating_sub(written) };
            Times { written, time_to_live: left, refresh_age: Some(0) }
        });
        *deadline = self.deadline_after_use(times, trailer.has_own_ttl, now).min(*deadline);
        let lacks_times = self.needs_times() && trailer.times.is_none();
        lacks_times.then(|| joined(bytes, Trailer { times: Some(times), ..trailer }))
    }
}

fn joined(bytes: &[u8], trailer: Trailer) -> Vec<u8> {
    let mut value = Vec::with_capacity(bytes.len() + trailer::LONGEST);
    value.extend_from_slice(bytes);
    trailer.append_to(&mut value);
    value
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
