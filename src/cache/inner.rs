//! The part of a cache that knows keys and values only as bytes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::flights::Flights;
use super::trailer::{self, Times};
use crate::byte_map::{ByteMap, Change, Hold, NEVER, Now, Value};
use crate::error::Error;

#[derive(Clone, Copy, Debug, Default)]
pub struct Lifetimes {
    pub time_to_live: Option<Duration>,
    pub time_to_idle: Option<Duration>,
    pub refresh_after: Option<Duration>,
}

pub struct Inner {
    pub map: ByteMap,
    pub lifetimes: Lifetimes,
    pub flights: Flights,
    pub loads: AtomicU64,
    pub failed_loads: AtomicU64,
    pub undecodable: AtomicU64,
    /// The hits of the map that were misses of the cache.
    pub false_hits: AtomicU64,
}

/// What a lookup has found.
pub struct Hit {
    /// The codec's bytes.
    pub bytes: Value,
    /// Whether it is due for a refresh.
    pub is_stale: bool,
}

/// Whole milliseconds, rounded up, or `NEVER`.
fn millis(time: Option<Duration>) -> u64 {
    time.map_or(NEVER, |time| time.as_nanos().div_ceil(1_000_000).min(NEVER.into()) as u64)
}

impl Inner {
    pub fn new(map: ByteMap, lifetimes: Lifetimes) -> Self {
        let [loads, failed_loads, undecodable, false_hits] = Default::default();
        Self {
            map,
            lifetimes,
            flights: Flights::new(),
            loads,
            failed_loads,
            undecodable,
            false_hits,
        }
    }

    /// Finds the entry of `key`, and starts its time to idle anew. It is a hit or a miss only if it
    /// `counts`.
    #[track_caller]
    pub fn look_up(&self, key: &[u8], hold: Hold, counts: bool) -> Option<Hit> {
        let Lifetimes { time_to_idle, refresh_after, .. } = self.lifetimes;
        // An entry with no times comes from a cache with other settings, and has any age.
        let (mut len, mut is_stale) = (None, refresh_after.is_some());
        let mut renewal = |value: &[u8], now: &mut Now<'_>| {
            let (codec_len, times) = trailer::split(value)?;
            len = Some(codec_len);
            let (times, time) = (times?, now.millis());
            is_stale &= times.age(time).max(0) as u64 >= millis(refresh_after);
            Some(now.after(time_to_idle).min(times.end(time)))
        };
        let Ok(value) = self.map.share(key, hold, counts, &mut renewal) else {
            self.false_hits.fetch_add(counts.into(), Relaxed);
            return None;
        };
        match (value?, len) {
            (value, Some(len)) => Some(Hit { bytes: value.truncated(len), is_stale }),
            (value, None) => {
                self.reject(key, value, counts);
                None
            }
        }
    }

    /// Removes the entry of `key` if it still has these `bytes`, which stand for no value.
    #[cold]
    pub fn reject(&self, key: &[u8], bytes: Value, counts: bool) {
        // A write must not wait for a brief hold while this waits for that write. A clone is pinned.
        let bytes = { bytes }.clone();
        self.undecodable.fetch_add(1, Relaxed);
        self.false_hits.fetch_add(counts.into(), Relaxed);
        _ = self.map.update(key, |value| match value {
            Some(value)
                if value[..trailer::split(value).map_or(value.len(), |(len, _)| len)] == *bytes =>
            {
                Change::Remove
            }
            _ => Change::Keep,
        });
    }

    /// Stores the codec's bytes of a value. If that fails, or there are none, it removes the old one.
    /// The caller keeps the loads of `key` out meanwhile.
    pub fn store(
        &self,
        key: &[u8],
        encoded: &mut Result<Vec<u8>, Error>,
        ttl: Option<Duration>,
    ) -> Result<(), Error> {
        let Lifetimes { time_to_idle, refresh_after, .. } = self.lifetimes;
        let stored = encoded.as_mut().map_err(|error| error.clone()).and_then(|value| {
            let times = time_to_idle.or(refresh_after).map(|_| Times {
                written: self.map.now().millis_rounded_up(),
                time_to_live: millis(ttl),
            });
            let len = value.len();
            trailer::append(value, times);
            let stored = match ttl.into_iter().chain(time_to_idle).min() {
                Some(ttl) => self.map.insert_with_ttl(key, &value, ttl),
                None => self.map.insert(key, &value),
            };
            value.truncate(len);
            stored
        });
        stored.inspect_err(|_| _ = self.map.remove(key))
    }

    /// Outdates the load of `key` for a write, which must come before the result is dropped.
    #[track_caller]
    pub fn begin_write(&self, key: &[u8]) -> impl Sized + use<'_> {
        drop(self.map.visit());
        self.flights.outdate(key)
    }

    #[track_caller]
    pub fn outdate_loads(&self) {
        drop(self.map.visit());
        self.flights.outdate_all();
    }
}
