//! What a stored value has after the codec's bytes. `docs/cache.md` states this format, which every
//! later release must read.
//!
//! ```text
//! | the codec's bytes | 0 |
//! | the codec's bytes | when it was written: 6 | its time to live: 6 | 1 |
//! ```
//!
//! An entry's deadline moves while it is used, so only the value can tell when its time to live ends.
//! A cache with no time to idle and no refresh needs no times, and writes the short form.

use crate::byte_map::{Deadline, NEVER, TIMED_BYTES, U48};

const PLAIN: u8 = 0;
const TIMED: u8 = 1;

pub const LONGEST: usize = 2 * size_of::<U48>() + 1;
const _: () = assert!(LONGEST <= TIMED_BYTES);

/// Both are milliseconds.
#[derive(Clone, Copy)]
pub struct Times {
    /// On the map's clock. It wraps, since a loaded value may be older than that clock.
    pub written: u64,
    /// `NEVER` if it has none.
    pub time_to_live: u64,
}

impl Times {
    /// The age at the time `now`. It is negative just after the write, whose time was rounded up.
    #[inline]
    pub fn age(self, now: u64) -> i64 {
        let unused_bits = U48::MAX.leading_zeros();
        (now.wrapping_sub(self.written) << unused_bits) as i64 >> unused_bits
    }

    /// When its time to live ends.
    #[inline]
    pub fn end(self, now: u64) -> Deadline {
        match self.time_to_live {
            NEVER => NEVER,
            millis => (now + millis).saturating_add_signed(-self.age(now)).min(NEVER),
        }
    }

    fn encode(self) -> [[u8; 6]; 2] {
        [self.written & U48::MAX, self.time_to_live].map(|millis| U48::new(millis).0)
    }
}

/// Ends a stored value.
pub fn append(value: &mut Vec<u8>, times: Option<Times>) {
    let (bytes, form) = (times.map(Times::encode), if times.is_some() { TIMED } else { PLAIN });
    let bytes = bytes.as_slice().as_flattened().as_flattened();
    value.reserve_exact(bytes.len() + 1);
    value.extend(bytes.iter().chain([&form]));
}

/// The length of the codec's bytes, and the times if there are any. `None` if no cache wrote this.
#[inline]
pub fn split(value: &[u8]) -> Option<(usize, Option<Times>)> {
    match value.split_last()? {
        (&PLAIN, rest) => Some((rest.len(), None)),
        (&TIMED, rest) => {
            let (rest, &time_to_live) = rest.split_last_chunk()?;
            let (rest, &written) = rest.split_last_chunk()?;
            let times =
                Times { written: U48(written).get(), time_to_live: U48(time_to_live).get() };
            Some((rest.len(), Some(times)))
        }
        _ => None,
    }
}

/// Moves the time of the write, on the way into a snapshot or out of one.
pub fn shift(end_of_value: &mut [u8], millis: i64) {
    if let Some((start, Some(times))) = split(end_of_value) {
        let bytes = Times { written: times.written.wrapping_add_signed(millis), ..times }.encode();
        end_of_value[start..][..LONGEST - 1].copy_from_slice(bytes.as_flattened());
    }
}
