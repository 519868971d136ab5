//! What a stored value has after the codec's bytes. `docs/cache.md` states this format, which every
//! later release must read.
//!
//! ```text
//! | the codec's bytes | [ [ refresh age: 6 ] | when it was written: 6 | time to live: 6 ] | flags |
//! ```
//!
//! An entry's deadline moves while it is used, so only the value can tell when its time to live ends.
//! A cache with no time to idle and no refresh needs no times, and writes only the flags.

use super::lifetimes::{Lifetimes, Times};
use crate::byte_map::{Deadline, NEVER, Now, TIMED_BYTES, TimedValues, U48};

const HAS_TIMES: u8 = 1;
const HAS_REFRESH_AGE: u8 = 0x40;
const HAS_OWN_TTL: u8 = 0x80;

const TIME_BYTES: usize = size_of::<U48>();

/// How far before the end of a value the time of its write starts.
const WRITTEN_FROM_END: usize = 2 * TIME_BYTES + 1;
const _: () = assert!(WRITTEN_FROM_END <= TIMED_BYTES);

pub const LONGEST: usize = 3 * TIME_BYTES + 1;

#[derive(Clone, Copy)]
pub struct Trailer {
    /// Whether the time to live was chosen for this entry, so that the cache's does not apply.
    pub has_own_ttl: bool,
    pub times: Option<Times>,
}

impl Trailer {
    /// Ends a stored value.
    pub fn append_to(self, value: &mut Vec<u8>) {
        let mut flags = if self.has_own_ttl { HAS_OWN_TTL } else { 0 };
        // A large buffer must not double for these few bytes.
        let time_count = self.times.map_or(0, |times| 2 + usize::from(times.refresh_age.is_some()));
        value.reserve_exact(time_count * TIME_BYTES + 1);
        if let Some(times) = self.times {
            if let Some(age) = times.refresh_age {
                value.extend_from_slice(&U48::new(age).0);
                flags |= HAS_REFRESH_AGE;
            }
            value.extend_from_slice(&U48::new(times.written & U48::MAX).0);
            value.extend_from_slice(&U48::new(times.time_to_live).0);
            flags |= HAS_TIMES;
        }
        value.push(flags);
    }

    /// A stored value of these `bytes`, with other `times`.
    pub fn with_times(self, bytes: &[u8], times: Times) -> Vec<u8> {
        let mut value = Vec::with_capacity(bytes.len() + LONGEST);
        value.extend_from_slice(bytes);
        Self { times: Some(times), ..self }.append_to(&mut value);
        value
    }

    /// The codec's bytes of a stored value, and its trailer. `None` if no cache wrote this.
    #[inline]
    pub fn split(value: &[u8]) -> Option<(&[u8], Self)> {
        let (&flags, rest) = value.split_last()?;
        let has_own_ttl = flags & HAS_OWN_TTL != 0;
        if flags & !HAS_OWN_TTL == 0 {
            return Some((rest, Self { has_own_ttl, times: None }));
        }
        if flags & !(HAS_OWN_TTL | HAS_REFRESH_AGE) != HAS_TIMES {
            return None;
        }
        let (rest, time_to_live) = split_last_time(rest)?;
        let (rest, written) = split_last_time(rest)?;
        let (rest, refresh_age) = match flags & HAS_REFRESH_AGE {
            0 => (rest, None),
            _ => split_last_time(rest).map(|(rest, age)| (rest, Some(age)))?,
        };
        let times = Times { written, time_to_live, refresh_age };
        Some((rest, Self { has_own_ttl, times: Some(times) }))
    }
}

#[inline]
fn split_last_time(bytes: &[u8]) -> Option<(&[u8], u64)> {
    bytes.split_last_chunk().map(|(rest, &time)| (rest, U48(time).get()))
}

impl TimedValues for Lifetimes {
    fn shift(&self, end_of_value: &mut [u8], millis: i64) {
        if let Some(end) = end_of_value.last_chunk_mut::<WRITTEN_FROM_END>()
            && end[WRITTEN_FROM_END - 1] & HAS_TIMES != 0
            && let Some(written) = end.first_chunk_mut()
        {
            *written = U48::new(U48(*written).get().wrapping_add_signed(millis) & U48::MAX).0;
        }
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
        lacks_times.then(|| trailer.with_times(bytes, times))
    }
}
