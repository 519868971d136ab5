//! The type, and its calls that load nothing.

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::io::{Read, Write};
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{Codec, cannot_encode, decode_key, encode_key};
use super::inner::{Hit, Inner};
use super::stats::CacheStats;
use super::trailer;
use crate::byte_map::{Hold, SnapshotError, Value};
use crate::error::Error;

/// Most values fit into this many bytes, so encoding one allocates once.
const USUAL_VALUE_BYTES: usize = 512;

/// A cache of typed keys and values for many threads and tasks, under a limit in bytes. It needs the
/// feature `cache`.
///
/// It stores keys and values in encoded form in a [`ByteMap`](crate::ByteMap), so the limit counts
/// their strings and vectors too. A hit decodes a new value, which the caller owns and the limit
/// does not count. If several callers miss one key, [only one loads it](Self::get_with). It starts
/// no thread and needs no runtime. A clone is another handle to the same cache.
///
/// Two keys are the same if they serialize alike, so a key must not contain a `HashMap` or anything
/// else whose order varies.
///
/// # Examples
///
/// ```
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Serialize, Deserialize)]
/// struct User {
///     name: String,
/// }
///
/// let users = dysect::Cache::<u64, User>::builder().limit(64 << 20).build()?;
/// users.insert(&7, &User { name: "Ada".into() })?;
/// assert_eq!(users.get_with(&7, || unreachable!("it is a hit")).name, "Ada");
/// assert!(users.remove(&7) && users.get(&7).is_none());
/// # Ok::<(), dysect::Error>(())
/// ```
pub struct Cache<K, V> {
    pub(super) inner: Arc<Inner>,
    pub(super) codec: Arc<dyn Codec<V>>,
    pub(super) keys: PhantomData<fn(K) -> K>,
}

// A loader or a codec runs only while the cache is whole.
impl<K, V> UnwindSafe for Cache<K, V> {}
impl<K, V> RefUnwindSafe for Cache<K, V> {}

/// The time of each call is proportional to the size of its entry. A key may be given in a form
/// that it borrows as, such as `&str` for a `String`, if both serialize alike. `Bytes` and `[u8]`
/// do not.
impl<K, V: 'static> Cache<K, V> {
    /// The value stored under `key`. An entry that does not decode is removed, and is a miss.
    #[track_caller]
    pub fn get<Q: Serialize + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.find(&encode_key(key).ok()?, true).map(|(value, _)| value)
    }

    /// Whether there is an entry for `key`. This does not count as a use of the entry, or as a hit
    /// or a miss.
    #[track_caller]
    pub fn contains_key<Q: Serialize + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        encode_key(key).is_ok_and(|key| self.inner.map.contains_key(key))
    }

    /// Stores `value` under `key`. If a load of that key is running, its result will not be stored.
    ///
    /// # Errors
    ///
    /// As for [`ByteMap::insert`](crate::ByteMap::insert), or
    /// [`ErrorKind::Encoding`](crate::ErrorKind::Encoding). The key's old value is then removed, since
    /// it is out of date.
    #[track_caller]
    pub fn insert<Q: Serialize + ?Sized>(&self, key: &Q, value: &V) -> Result<(), Error>
    where
        K: Borrow<Q>,
    {
        self.put(&encode_key(key)?, value, self.inner.lifetimes.time_to_live)
    }

    /// As [`insert`](Self::insert), with `ttl` in place of the cache's time to live.
    ///
    /// # Errors
    ///
    /// As for `insert`.
    #[track_caller]
    pub fn insert_with_ttl<Q: Serialize + ?Sized>(
        &self,
        key: &Q,
        value: &V,
        ttl: Duration,
    ) -> Result<(), Error>
    where
        K: Borrow<Q>,
    {
        self.put(&encode_key(key)?, value, Some(ttl))
    }

    /// Removes the entry for `key`, and returns whether there was one. If a load of that key is
    /// running, its result will not be stored.
    #[track_caller]
    pub fn remove<Q: Serialize + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let Ok(key) = encode_key(key) else { return false };
        let _write = self.inner.begin_write(&key);
        self.inner.map.remove(&key)
    }

    /// The value of an encoded key, and whether it is due for a refresh.
    #[track_caller]
    pub(super) fn find(&self, key: &[u8], counts: bool) -> Option<(V, bool)> {
        let hold = if self.codec.shares_bytes() { Hold::Long } else { Hold::Brief };
        let Hit { bytes, is_stale } = self.inner.look_up(key, hold, counts)?;
        let Some(value) = self.decode(&bytes) else {
            self.inner.reject(key, bytes, counts);
            return None;
        };
        Some((value, is_stale))
    }

    #[track_caller]
    pub(super) fn decode(&self, bytes: &Value) -> Option<V> {
        // A write may wait for these bytes, so the codec must not make one.
        let _visit = self.inner.map.visit();
        match self.codec.shares_bytes() {
            true => self.codec.decode_shared(bytes.clone()).ok(),
            false => self.codec.decode(bytes).ok(),
        }
    }

    pub(super) fn encode(&self, value: &V) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::with_capacity(USUAL_VALUE_BYTES);
        self.codec.encode(value, &mut bytes).map_err(|error| cannot_encode("value", &error))?;
        Ok(bytes)
    }

    #[track_caller]
    fn put(&self, key: &[u8], value: &V, ttl: Option<Duration>) -> Result<(), Error> {
        let mut encoded = self.encode(value);
        let _write = self.inner.begin_write(key);
        self.inner.store(key, &mut encoded, ttl)
    }
}

impl<K: DeserializeOwned, V: 'static> Cache<K, V> {
    /// Keeps the entries for which `keep` is true, as [`ByteMap::retain`](crate::ByteMap::retain)
    /// does. It decodes each, and removes those that do not decode. Loads that are running will not
    /// store their results.
    ///
    /// # Panics
    ///
    /// If `keep` calls this cache. It runs under a lock, so keep it short.
    ///
    /// # Examples
    ///
    /// ```
    /// let pages = dysect::Cache::<String, u32>::builder().limit(1 << 20).build()?;
    /// ["/news/1", "/shop"].into_iter().try_for_each(|path| pages.insert(path, &200))?;
    /// pages.retain(|path, _| !path.starts_with("/news/"));
    /// assert_eq!(pages.len(), 1);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        self.inner.outdate_loads();
        self.inner.map.retain_shared(&mut |key, bytes, shared| {
            let value = trailer::split(bytes).and_then(|(len, _)| {
                match shared.filter(|_| self.codec.shares_bytes()) {
                    Some(shared) => self.codec.decode_shared(shared.clone().truncated(len)).ok(),
                    None => self.codec.decode(&bytes[..len]).ok(),
                }
            });
            let entry = decode_key(key).zip(value);
            self.inner.undecodable.fetch_add(entry.is_none().into(), Relaxed);
            entry.is_some_and(|(key, value)| keep(&key, &value))
        });
    }
}

impl<K, V> Cache<K, V> {
    /// The number of entries, including expired ones that have not been removed yet.
    #[track_caller]
    pub fn len(&self) -> usize {
        self.inner.map.len()
    }

    /// Whether [`len`](Self::len) is 0.
    #[track_caller]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes that the cache holds now, in O(1). This is the number that its ceiling bounds.
    pub fn allocation_size(&self) -> usize {
        self.inner.map.allocation_size()
    }

    /// The cache's statistics, in O(shards).
    #[track_caller]
    pub fn stats(&self) -> CacheStats {
        let (inner, false_hits) = (&self.inner, self.inner.false_hits.load(Relaxed));
        let map = inner.map.stats();
        CacheStats {
            entries: map.entries,
            payload_bytes: map.payload_bytes,
            committed_bytes: map.committed_bytes,
            peak_bytes: map.peak_bytes,
            limit_bytes: map.limit_bytes,
            hits: map.hits.saturating_sub(false_hits),
            misses: map.misses + false_hits,
            inserted: map.inserted,
            evicted: map.evicted,
            evicted_bytes: map.evicted_bytes,
            expired: map.expired,
            refused: map.refused,
            loads: inner.loads.load(Relaxed),
            failed_loads: inner.failed_loads.load(Relaxed),
            undecodable: inner.undecodable.load(Relaxed),
        }
    }

    /// Removes every entry and gives back its memory. Loads that are running will not store their
    /// results.
    #[track_caller]
    pub fn clear(&self) {
        self.inner.outdate_loads();
        self.inner.map.clear();
    }

    /// As [`ByteMap::remove_expired`](crate::ByteMap::remove_expired).
    #[track_caller]
    pub fn remove_expired(&self) -> usize {
        self.inner.map.remove_expired()
    }

    /// As [`ByteMap::set_limit`](crate::ByteMap::set_limit).
    ///
    /// # Errors
    ///
    /// If `bytes` is below the minimum limit, or below what shared values or a save hold.
    #[track_caller]
    pub fn set_limit(&self, bytes: usize) -> Result<(), Error> {
        self.inner.map.set_limit(bytes)
    }

    /// As [`ByteMap::save`](crate::ByteMap::save). It blocks, so async code should call it on a
    /// thread of its own.
    ///
    /// # Errors
    ///
    /// If a call on the file or its folder fails.
    #[track_caller]
    pub fn save(&self, path: impl AsRef<Path>) -> Result<u64, SnapshotError> {
        self.inner.map.save(path)
    }

    /// As [`ByteMap::load`](crate::ByteMap::load). Each entry keeps its age and the time to live
    /// that it was written with. A time to idle applies only to entries that were written with one.
    /// An entry is decoded only when it is read.
    ///
    /// # Errors
    ///
    /// [`SnapshotErrorKind`](crate::SnapshotErrorKind) lists them.
    #[track_caller]
    pub fn load(&self, path: impl AsRef<Path>) -> Result<u64, SnapshotError> {
        self.inner.map.load(path)
    }

    /// As [`save`](Self::save), to any writer.
    ///
    /// # Errors
    ///
    /// If the writer fails.
    #[track_caller]
    pub fn write_to(&self, writer: impl Write) -> Result<u64, SnapshotError> {
        self.inner.map.write_to(writer)
    }

    /// As [`load`](Self::load), from any reader.
    ///
    /// # Errors
    ///
    /// As for `load`.
    #[track_caller]
    pub fn read_from(&self, reader: impl Read) -> Result<u64, SnapshotError> {
        self.inner.map.read_from(reader)
    }
}

impl<K, V> Clone for Cache<K, V> {
    /// Another handle of the same cache, in O(1).
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), codec: self.codec.clone(), keys: PhantomData }
    }
}

impl<K, V> Debug for Cache<K, V> {
    /// Shows the settings and the size. It takes no lock, and shows no entry.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cache").field(&self.inner.map).field(&self.inner.lifetimes).finish()
    }
}
