//! The calls of a `Cache` that load a missing value.

use std::borrow::Borrow;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use serde::Serialize;

use super::flights::{Outcome, Seat};
use super::key::{EncodedKey, KEY_BUFFER};
use super::loads::{LoadCounters, Place, get_or_load, infallibly, run_loader};
use super::typed::Cache;
use crate::byte_map::{Hold, LONGEST_COPY, Lent, Value};
use crate::primitives::block_on;

impl<K, V: 'static> Cache<K, V> {
    /// The value stored under `key`. If there is none, or it is due for a
    /// [refresh](crate::CacheBuilder::refresh_after), it stores and returns what `load` gives.
    ///
    /// If several callers miss one key, one of them loads and the others wait for its result. No
    /// lock is held meanwhile, so `load` may be slow and may use this cache. If it panics, the newest
    /// waiter takes over. A value that cannot be stored is still returned, and so is one that a write has
    /// outdated during its load.
    ///
    /// It blocks the thread while it waits, so async code calls [`get_with_async`](Self::get_with_async).
    ///
    /// # Panics
    ///
    /// If `load` asks for its own key, or waits for rayon while its thread runs a job that does.
    /// Two loaders on different threads that ask for each other's key deadlock.
    ///
    /// A debug build also panics if the key or the loaded value does not come back equal from its
    /// encoding. A release build returns the value, and counts it as
    /// [`unencodable`](crate::CacheStats::unencodable).
    ///
    /// # Examples
    ///
    /// ```
    /// fn paths(cache: &dysect::Cache<u8, u64>, steps: u8) -> u64 {
    ///     let load = || if steps < 2 { 1 } else { paths(cache, steps - 1) + paths(cache, steps - 2) };
    ///     cache.get_with(&steps, load)
    /// }
    ///
    /// let cache = dysect::Cache::builder().limit(1 << 20).build()?;
    /// assert_eq!((paths(&cache, 50), cache.stats().loads), (20_365_011_074, 51));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn get_with<Q: Serialize + PartialEq + ?Sized>(
        &self,
        key: &Q,
        load: impl FnOnce() -> V,
    ) -> V
    where
        K: Borrow<Q>,
    {
        infallibly(self.try_get_with(key, || Ok(load())))
    }

    /// As [`get_with`](Self::get_with), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// If the cache has no value, and the load fails, whether this caller or another ran it. An
    /// error is not stored, so the next call tries again. A waiting caller whose error type differs
    /// from the loader's runs its own loader instead.
    pub fn try_get_with<Q: Serialize + PartialEq + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
    {
        let mut load = pin!(async { load() });
        block_on(pin!(self.get_or_load(key, |cx| load.as_mut().poll(cx))))
    }

    /// As [`get_with`](Self::get_with), on any runtime. `load` is polled only if this caller is the one
    /// that loads. If the call is then cancelled, the newest waiter takes over.
    ///
    /// # Examples
    ///
    /// ```
    /// # async fn query(_: u64) -> String { String::new() }
    /// async fn name_of(names: &dysect::Cache<u64, String>, id: u64) -> String {
    ///     names.get_with_async(&id, query(id)).await
    /// }
    /// ```
    pub async fn get_with_async<Q: Serialize + PartialEq + ?Sized>(
        &self,
        key: &Q,
        load: impl Future<Output = V>,
    ) -> V
    where
        K: Borrow<Q>,
    {
        let mut load = pin!(load);
        infallibly(self.get_or_load(key, |cx| load.as_mut().poll(cx).map(Ok)).await)
    }

    /// As [`get_with_async`](Self::get_with_async), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// As for [`try_get_with`](Self::try_get_with).
    pub async fn try_get_with_async<Q: Serialize + PartialEq + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
    {
        let mut load = pin!(load);
        self.get_or_load(key, |cx| load.as_mut().poll(cx)).await
    }

    /// For this repository's tests: the callers that wait for the load of `key`.
    #[cfg(feature = "internal-checks")]
    #[doc(hidden)]
    pub fn waiters(&self, key: &K) -> usize
    where
        K: Serialize + PartialEq,
    {
        self.encode_key(key, &mut { KEY_BUFFER }).map_or(0, |key| self.inner.waiters(&key.bytes))
    }

    async fn get_or_load<Q: Serialize + PartialEq + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        poll_load: impl FnMut(&mut Context<'_>) -> Poll<Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
    {
        let mut buffer = KEY_BUFFER;
        let key = self
            .encode_key(key, &mut buffer)
            .inspect_err(|unencodable| unencodable.panic_in_debug_build());
        let Ok(key) = key.map_err(drop) else {
            self.inner.counters.keyless_misses.fetch_add(1, Relaxed);
            return run_loader(&self.inner.counters.of_loads, poll_load).await;
        };
        get_or_load(Encoded { cache: self, key: &key }, poll_load).await
    }
}

/// A key in a `Cache`.
struct Encoded<'a, K, V> {
    cache: &'a Cache<K, V>,
    key: &'a EncodedKey<'a>,
}

impl<K, V> Encoded<'_, K, V> {
    fn bytes(&self) -> &[u8] {
        self.cache.inner.place_of(self.key)
    }
}

impl<K, V: 'static> Place for Encoded<'_, K, V> {
    type Key = Box<[u8]>;
    type Shared = Value;
    type Value = V;

    fn counters(&self) -> &LoadCounters {
        &self.cache.inner.counters.of_loads
    }

    fn find(&self, counts: bool) -> Option<(V, bool)> {
        self.cache.find(self.bytes(), counts)
    }

    fn join(&self, has_old_value: bool) -> Option<Seat<'_, Box<[u8]>, Value>> {
        self.cache.inner.join(self.bytes(), has_old_value)
    }

    fn deliver(&self, seat: Seat<'_, Box<[u8]>, Value>, value: V) -> V {
        let (cache, inner) = (self.cache, &*self.cache.inner);
        let mut encoded = match cache.encode(&value, None) {
            Ok(encoded) => encoded,
            Err(unencodable) => {
                seat.close(|| inner.map.remove(seat.key()));
                seat.end(|| Outcome::Unencodable);
                unencodable.panic_in_debug_build();
                return value;
            }
        };
        let is_shared = cache.shares_bytes && encoded.bytes.len() > LONGEST_COPY;
        let stored = seat.close(|| {
            inner.store(seat.key(), &mut encoded).ok()?;
            is_shared.then(|| inner.look_up(seat.key(), Hold::Long, false))?
        });
        match stored.flatten() {
            Some(stored) => {
                seat.end(|| Outcome::Loaded(stored.bytes.to_value()));
                cache.decode(&stored.bytes).unwrap_or(value)
            }
            None => {
                seat.end(|| Outcome::Loaded(encoded.bytes.into()));
                value
            }
        }
    }

    fn receive(&self, bytes: &Value) -> Option<V> {
        self.cache.decode(&Lent::Held(bytes.clone()))
    }

    fn put_off_refresh(&self) {
        self.cache.inner.put_off_refresh(self.bytes());
    }
}
