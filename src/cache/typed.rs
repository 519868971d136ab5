//! The type, and its calls on one key that load nothing.

use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;

use super::checked::Unencodable;
use super::codec::Codec;
use super::inner::{EncodedValue, Hit, Inner};
use super::key::{EncodedKey, KEY_BUFFER, KeyBuffer, KeyCheck, encode_key};
use super::lifetimes::Expiry;
use crate::byte_map::{Hold, Lent};
use crate::error::Error;

/// Most values fit into this many bytes, so encoding one allocates once.
const USUAL_VALUE_BYTES: usize = 512;

/// A hit copies a stored value of up to so many bytes to the stack.
const SHORT_VALUE_BYTES: usize = 256;

/// A cache of typed keys and values for many threads and tasks, under a limit in bytes. It needs the
/// feature `cache`.
///
/// It stores keys and values in encoded form in a [`ByteMap`](crate::ByteMap), so the limit counts
/// their strings and vectors too. A hit decodes a new value, which the caller owns and the limit
/// does not count. If several callers miss one key, [only one loads it](Self::get_with). It starts
/// no thread and needs no runtime. A clone is another handle to the same cache.
///
/// With the default codec, a hit is equal to what was stored under an equal key: the cache refuses a
/// key or a value that does not come back equal from its encoding. Equal keys that serialize
/// differently, as `HashMap`s do, have separate entries.
///
/// # Examples
///
/// ```
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Serialize, Deserialize, PartialEq)]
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
    /// What the codec has answered.
    pub(super) shares_bytes: bool,
    pub(super) key_check: Option<KeyCheck<K>>,
    pub(super) expiry: Option<Expiry<V>>,
    pub(super) keys: PhantomData<fn(K) -> K>,
}

// A loader or a codec runs only while the cache is whole.
impl<K, V> UnwindSafe for Cache<K, V> {}
impl<K, V> RefUnwindSafe for Cache<K, V> {}

/// The time of each call is proportional to the size of its entry. A key may be given in a form
/// that it borrows as, such as `&str` for a `String`.
impl<K, V: 'static> Cache<K, V> {
    /// The value stored under `key`. An entry that does not decode is removed, and is a miss.
    #[track_caller]
    pub fn get<Q: Serialize + PartialEq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let mut buffer = KEY_BUFFER;
        let Ok(key) = self.encode_key(key, &mut buffer) else {
            self.inner.counters.keyless_misses.fetch_add(1, Relaxed);
            return None;
        };
        self.find(self.inner.place_of(&key), true).map(|(value, _)| value)
    }

    /// Whether there is an entry for `key`. This does not count as a use of the entry, or as a hit
    /// or a miss.
    #[track_caller]
    pub fn contains_key<Q: Serialize + PartialEq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.encode_key(key, &mut { KEY_BUFFER })
            .is_ok_and(|key| self.inner.map.contains_key(self.inner.place_of(&key)))
    }

    /// Stores `value` under `key`. If a load of that key is running, its result will not be stored,
    /// and the callers that wait for it get `value`.
    ///
    /// # Errors
    ///
    /// As for [`ByteMap::insert`](crate::ByteMap::insert), or
    /// [`ErrorKind::Encoding`](crate::ErrorKind::Encoding) if the key or the value does not survive
    /// its encoding. The key's old value is then removed, since it is out of date.
    #[track_caller]
    pub fn insert<Q: Serialize + PartialEq + ?Sized>(&self, key: &Q, value: &V) -> Result<(), Error>
    where
        K: Borrow<Q>,
    {
        self.put(self.encode_key(key, &mut { KEY_BUFFER }), value, None)
    }

    /// As [`insert`](Self::insert), with `ttl` in place of the time to live that the cache would
    /// choose.
    ///
    /// # Errors
    ///
    /// As for `insert`.
    #[track_caller]
    pub fn insert_with_ttl<Q: Serialize + PartialEq + ?Sized>(
        &self,
        key: &Q,
        value: &V,
        ttl: Duration,
    ) -> Result<(), Error>
    where
        K: Borrow<Q>,
    {
        self.put(self.encode_key(key, &mut { KEY_BUFFER }), value, Some(ttl))
    }

    /// Removes the entry for `key`, and returns whether there was one. If a load of that key is
    /// running, its result will not be stored.
    #[track_caller]
    pub fn remove<Q: Serialize + PartialEq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let mut buffer = KEY_BUFFER;
        let Ok(key) = self.encode_key(key, &mut buffer) else { return false };
        self.inner.remove(&key)
    }

    #[inline(always)]
    pub(super) fn encode_key<'a, Q: Serialize + PartialEq + ?Sized>(
        &self,
        key: &Q,
        buffer: &'a mut KeyBuffer,
    ) -> Result<EncodedKey<'a>, Unencodable>
    where
        K: Borrow<Q>,
    {
        encode_key(key, self.key_check, buffer).inspect_err(|_| self.count_unencodable())
    }

    #[cold]
    fn count_unencodable(&self) {
        self.inner.counters.unencodable.fetch_add(1, Relaxed);
    }

    /// The value of an encoded key, and whether it is due for a refresh.
    #[inline]
    #[track_caller]
    pub(super) fn find(&self, key: &[u8], counts: bool) -> Option<(V, bool)> {
        let mut buffer = [0; SHORT_VALUE_BYTES];
        let hold = if self.shares_bytes { Hold::Long } else { Hold::Brief(&mut buffer) };
        // Moving the hit, which has only just been written, would stall the processor.
        let hit = self.inner.look_up(key, hold, counts);
        let Hit { bytes, is_due } = hit.as_ref()?;
        if let Some(value) = self.decode(bytes) {
            return Some((value, *is_due));
        }
        self.inner.reject(key, hit?.bytes, counts);
        None
    }

    #[inline]
    #[track_caller]
    pub(super) fn decode(&self, bytes: &Lent<'_>) -> Option<V> {
        // A write may wait for these bytes, so the codec must not make one.
        let _visit = self.inner.map.visit();
        match self.shares_bytes {
            true => self.codec.decode_shared(bytes.to_value()).ok(),
            false => self.codec.decode(bytes).ok(),
        }
    }

    /// Encodes a value. Unless it is given a `ttl`, it asks `expire_after` for one.
    pub(super) fn encode(
        &self,
        value: &V,
        ttl: Option<Duration>,
    ) -> Result<EncodedValue, Unencodable> {
        let mut bytes = Vec::with_capacity(USUAL_VALUE_BYTES);
        if let Err(reason) = self.codec.encode(value, &mut bytes) {
            self.count_unencodable();
            return Err(Unencodable { part: "value", reason });
        }
        let own_ttl = ttl.or_else(|| self.expiry.as_ref()?(value));
        Ok(EncodedValue { bytes, own_ttl })
    }

    #[track_caller]
    fn put(
        &self,
        key: Result<EncodedKey, Unencodable>,
        value: &V,
        ttl: Option<Duration>,
    ) -> Result<(), Error> {
        let key = key.map_err(|unencodable| unencodable.to_error())?;
        match self.encode(value, ttl) {
            Ok(mut value) => self.inner.insert(&key, &mut value),
            Err(unencodable) => {
                self.inner.remove(&key);
                Err(unencodable.to_error())
            }
        }
    }
}

impl<K, V> Clone for Cache<K, V> {
    /// Another handle of the same cache, in O(1).
    fn clone(&self) -> Self {
        Self {
            inner: self.inner.clone(),
            codec: self.codec.clone(),
            expiry: self.expiry.clone(),
            ..*self
        }
    }
}

impl<K, V> Debug for Cache<K, V> {
    /// Shows the settings and the size. It takes no lock, and shows no entry.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cache").field(&self.inner.map).field(&self.inner.lifetimes).finish()
    }
}
