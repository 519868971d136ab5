//! The part of a cache that knows keys and values only as bytes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use super::flights::{Arrival, Flights, Seat};
use super::key::EncodedKey;
use super::lifetimes::Lifetimes;
use super::loads::LoadCounters;
use super::trailer::Trailer;
use crate::byte_map::{ByteMap, Change, Hold, Lent, NEVER, Now, Value};
use crate::error::Error;

/// More make writes wait less for each other.
const FLIGHT_TABLES: usize = 64;

pub struct Inner {
    pub map: ByteMap,
    pub lifetimes: Lifetimes,
    /// Their waiters get the codec's bytes.
    flights: Flights<Box<[u8]>, Value>,
    pub counters: Counters,
}

/// What the map does not count.
#[derive(Default)]
pub struct Counters {
    pub of_loads: LoadCounters,
    pub undecodable: AtomicU64,
    pub unencodable: AtomicU64,
    /// The hits of the map that were misses of the cache.
    pub false_hits: AtomicU64,
    /// The misses of keys that have no bytes to look up.
    pub keyless_misses: AtomicU64,
    /// The inserts into the map that changed only a trailer.
    pub rewrites: AtomicU64,
}

/// What a lookup has found.
pub struct Hit<'a> {
    /// The codec's bytes.
    pub bytes: Lent<'a>,
    /// Whether it is due for a refresh.
    pub is_due: bool,
}

/// A value that is ready to be stored.
pub struct EncodedValue {
    /// The codec's bytes.
    pub bytes: Vec<u8>,
    /// Its time to live, if that is not the cache's.
    pub own_ttl: Option<Duration>,
}

impl Inner {
    pub fn new(map: ByteMap, lifetimes: Lifetimes) -> Self {
        Self { map, lifetimes, flights: Flights::new(FLIGHT_TABLES), counters: Counters::default() }
    }

    /// The bytes under which the entry of `key` is to be found.
    #[inline]
    #[track_caller]
    pub fn place_of<'a>(&self, key: &'a EncodedKey) -> &'a [u8] {
        match &key.unchecked {
            Some(unchecked) if self.has_only(unchecked, &key.bytes) => unchecked,
            _ => &key.bytes,
        }
    }

    #[cold]
    #[track_caller]
    fn has_only(&self, key: &[u8], other: &[u8]) -> bool {
        self.map.contains_key(key) && !self.map.contains_key(other)
    }

    /// Finds the entry of `key`, and starts its time to idle anew. It is a hit or a miss only if it
    /// `counts`.
    #[track_caller]
    pub fn look_up<'a>(&self, key: &[u8], hold: Hold<'a>, counts: bool) -> Option<Hit<'a>> {
        let mut len = None;
        let mut is_due = false;
        let renewal = |value: &[u8], now: &mut Now<'_>| {
            let (bytes, trailer) = Trailer::split(value)?;
            len = Some(bytes.len());
            let times = trailer.times?;
            is_due = self.lifetimes.is_due(times, now);
            Some(self.lifetimes.deadline_after_use(times, trailer.has_own_ttl, now))
        };
        let Ok(value) = self.map.share(key, hold, counts, renewal) else {
            self.counters.false_hits.fetch_add(counts.into(), Relaxed);
            return None;
        };
        match (value?, len) {
            (value, Some(len)) => Some(Hit { bytes: value.truncated(len), is_due }),
            (value, None) => {
                self.reject(key, value, counts);
                None
            }
        }
    }

    /// Removes the entry of `key` if it still has these `bytes`, which stand for no value.
    #[cold]
    pub fn reject(&self, key: &[u8], bytes: Lent<'_>, counts: bool) {
        // A write must not wait for a brief hold while this waits for that write. A clone is pinned.
        let bytes = { bytes }.to_value();
        self.counters.undecodable.fetch_add(1, Relaxed);
        self.counters.false_hits.fetch_add(counts.into(), Relaxed);
        let is_same =
            |value: &[u8]| Trailer::split(value).map_or(value, |(bytes, _)| bytes) == &*bytes;
        _ = self.map.update(key, |value| match value {
            Some(value) if is_same(value) => Change::Remove,
            _ => Change::Keep,
        });
    }

    /// Stores a value. If that fails, it removes the old one. The caller keeps the loads of `key`
    /// out meanwhile.
    pub fn store(&self, key: &[u8], value: &mut EncodedValue) -> Result<(), Error> {
        let (times, stay) = self.lifetimes.of_new_entry(value.own_ttl, &mut self.map.now());
        let len = value.bytes.len();
        Trailer { has_own_ttl: value.own_ttl.is_some(), times }.append_to(&mut value.bytes);
        let stored = match stay {
            Some(stay) => self.map.insert_with_ttl(key, &value.bytes, stay),
            None => self.map.insert(key, &value.bytes),
        };
        value.bytes.truncate(len);
        stored.inspect_err(|_| _ = self.map.remove(key))
    }

    /// Stores a value in place of any that is being loaded, whose waiters then get this one.
    #[track_caller]
    pub fn insert(&self, key: &EncodedKey, value: &mut EncodedValue) -> Result<(), Error> {
        drop(self.map.visit());
        if let Some(unchecked) = &key.unchecked {
            self.remove_bytes(unchecked);
        }
        let writing = self.flights.outdate(xxh3_64(&key.bytes), &*key.bytes);
        let stored = self.store(&key.bytes, value);
        writing.end(stored.is_ok());
        stored
    }

    /// Removes the entry of `key`, and keeps out any value that is being loaded.
    #[track_caller]
    pub fn remove(&self, key: &EncodedKey) -> bool {
        drop(self.map.visit());
        let had_unchecked =
            key.unchecked.as_ref().is_some_and(|unchecked| self.remove_bytes(unchecked));
        self.remove_bytes(&key.bytes) || had_unchecked
    }

    fn remove_bytes(&self, key: &[u8]) -> bool {
        let _writing = self.flights.outdate(xxh3_64(key), key);
        self.map.remove(key)
    }

    #[track_caller]
    pub fn outdate_loads(&self) {
        drop(self.map.visit());
        self.flights.outdate_all();
    }

    pub fn join(&self, key: &[u8], has_old_value: bool) -> Option<Seat<'_, Box<[u8]>, Value>> {
        let arrival = Arrival::new(has_old_value, &self.lifetimes, &mut self.map.now());
        self.flights.join(xxh3_64(key), key.into(), arrival)
    }

    #[cfg(feature = "internal-checks")]
    pub fn waiters(&self, key: &[u8]) -> usize {
        self.flights.waiters(xxh3_64(key), key)
    }

    /// Lets the old value of `key` serve for a while, after its refresh has failed.
    pub fn put_off_refresh(&self, key: &[u8]) {
        if self.lifetimes.refresh_after == NEVER {
            return;
        }
        let mut is_rewritten = false;
        let result = self.map.update(key, |old| {
            let new = old.and_then(Trailer::split).and_then(|(bytes, trailer)| {
                let times = self.lifetimes.put_off_refresh(trailer.times?, &mut self.map.now())?;
                Some(trailer.with_times(bytes, times))
            });
            is_rewritten = new.is_some();
            new.map_or(Change::Keep, Change::Set)
        });
        self.counters.rewrites.fetch_add((is_rewritten && result.is_ok()).into(), Relaxed);
    }
}
