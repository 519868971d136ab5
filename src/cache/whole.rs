//! The calls that concern a cache as a whole.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use serde::de::DeserializeOwned;

use super::key::decode_key;
use super::stats::CacheStats;
use super::trailer::Trailer;
use super::typed::Cache;
use crate::byte_map::{SnapshotError, Value};
use crate::error::Error;

impl<K: DeserializeOwned, V: 'static> Cache<K, V> {
    /// Calls `visit` with each key and its value, as [`ByteMap::for_each`](crate::ByteMap::for_each)
    /// does. It changes nothing, disturbs no load, and passes over entries that do not decode.
    /// `visit` runs outside any lock, and may call this cache.
    ///
    /// # Panics
    ///
    /// If `visit` calls `for_each` or `save` on this cache.
    ///
    /// # Examples
    ///
    /// ```
    /// let stock = dysect::Cache::<String, u32>::builder().limit(1 << 20).build()?;
    /// stock.insert("tea", &3)?;
    /// stock.insert("rice", &4)?;
    /// let mut total = 0;
    /// stock.for_each(|_, count| total += count);
    /// assert_eq!(total, 7);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
        self.inner.map.for_each_shared(&mut |key, value, shared| {
            if let Some((key, value)) = self.decode_entry(key, value, shared) {
                visit(&key, &value);
            }
        });
    }

    /// Keeps the entries for which `keep` is true, as [`ByteMap::retain`](crate::ByteMap::retain)
    /// does. It decodes each, and removes those that do not decode. Loaders that are running will not
    /// store their results, and a snapshot that is being loaded adds nothing more.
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
        self.inner.map.retain_shared(&mut |key, value, shared| {
            let entry = self.decode_entry(key, value, shared);
            self.inner.counters.undecodable.fetch_add(entry.is_none().into(), Relaxed);
            entry.is_some_and(|(key, value)| keep(&key, &value))
        });
    }

    /// Decodes an entry of the map. A value that lies in an extent also comes as `shared`.
    fn decode_entry(&self, key: &[u8], value: &[u8], shared: Option<&Value>) -> Option<(K, V)> {
        let (bytes, _) = Trailer::split(value)?;
        let value = match shared.filter(|_| self.shares_bytes) {
            Some(shared) => self.codec.decode_shared(shared.clone().truncated(bytes.len())),
            None => self.codec.decode(bytes),
        };
        decode_key(key).zip(value.ok())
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
        let counters = &self.inner.counters;
        let false_hits = counters.false_hits.load(Relaxed);
        let rewrites = counters.rewrites.load(Relaxed);
        let map = self.inner.map.stats();
        CacheStats {
            entries: map.entries,
            payload_bytes: map.payload_bytes,
            committed_bytes: map.committed_bytes,
            peak_bytes: map.peak_bytes,
            limit_bytes: map.limit_bytes,
            hits: map.hits.saturating_sub(false_hits),
            misses: map.misses + false_hits + counters.keyless_misses.load(Relaxed),
            inserted: map.inserted.saturating_sub(rewrites),
            evicted: map.evicted,
            evicted_bytes: map.evicted_bytes,
            expired: map.expired,
            refused: map.refused,
            loads: counters.of_loads.loads.load(Relaxed),
            failed_loads: counters.of_loads.failed_loads.load(Relaxed),
            undecodable: counters.undecodable.load(Relaxed),
            unencodable: counters.unencodable.load(Relaxed),
        }
    }

    /// Removes every entry and gives back its memory. Loaders that are running will not store their
    /// results, and a snapshot that is being loaded adds nothing more.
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

    /// As [`ByteMap::load`](crate::ByteMap::load). An entry expires when it would have, or sooner if
    /// this cache has a shorter time to live or to idle. One that has a time to live of its own
    /// keeps it. An entry is decoded only when it is read.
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
