//! The calls that load a missing value. All four are one async function, which the blocking ones
//! drive on their own thread.

use std::any::Any;
use std::borrow::Borrow;
use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use serde::Serialize;

use super::flights::{Outcome, Seat, Turn};
use super::typed::Cache;
use crate::byte_map::{Hold, LONGEST_COPY};
use crate::primitives::block_on;

fn infallibly<V>(result: Result<V, Arc<Infallible>>) -> V {
    result.unwrap_or_else(|never| match *never {})
}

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
        self.encode_key(key).map_or(0, |key| self.inner.flights.waiters(&key.bytes))
    }

    /// It does not own the loader, since each async function that did would hold another copy of it.
    async fn get_or_load<Q: Serialize + PartialEq + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        mut poll_load: impl FnMut(&mut Context<'_>) -> Poll<Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
    {
        let key = match self.encode_key(key) {
            Ok(key) => key,
            Err(unencodable) => {
                unencodable.panic_in_debug_build();
                self.inner.counters.keyless_misses.fetch_add(1, Relaxed);
                return self.run_loader(poll_load).await;
            }
        };
        let mut counts = true;
        let seat = loop {
            let key = self.inner.place_of(&key);
            let old = match self.find(key, std::mem::take(&mut counts)) {
                Some((value, false)) => return Ok(value),
                found => found.map(|(value, _)| value),
            };
            let seat = self.inner.flights.join(key, self.inner.arrival(old.is_some()));
            let Some(mut seat) = seat else {
                return Ok(old.expect("only a caller with an old value gets no seat"));
            };
            drop(old);
            match poll_fn(|context| seat.poll_turn(context)).await {
                Turn::Lead => break seat,
                Turn::Follow(Outcome::Loaded(bytes)) => match self.decode(&bytes) {
                    Some(value) => return Ok(value),
                    None => return self.run_loader(poll_load).await,
                },
                Turn::Follow(Outcome::Unencodable) => return self.run_loader(poll_load).await,
                Turn::Follow(Outcome::Failed(error)) => {
                    if let Ok(error) = error.downcast() {
                        return Err(error);
                    }
                }
                Turn::Follow(Outcome::Outdated) => {}
            }
        };
        // Another load may have ended between the lookup and the start of this one.
        if let Some((value, false)) = self.find(seat.key, false) {
            seat.close(|| ());
            seat.end(|| Outcome::Outdated);
            return Ok(value);
        }
        match self.run_loader(|context| seat.run(|| poll_load(context))).await {
            Ok(value) => Ok(self.deliver(seat, value)),
            Err(error) => self.fall_back(seat, error.clone()).ok_or(error),
        }
    }

    /// Runs a loader, and counts it.
    fn run_loader<E>(
        &self,
        mut poll_load: impl FnMut(&mut Context<'_>) -> Poll<Result<V, E>>,
    ) -> impl Future<Output = Result<V, Arc<E>>> {
        let counters = &self.inner.counters;
        counters.loads.fetch_add(1, Relaxed);
        poll_fn(move |context| {
            poll_load(context).map_err(|error| {
                counters.failed_loads.fetch_add(1, Relaxed);
                Arc::new(error)
            })
        })
    }

    /// Stores a loaded value unless it is outdated, and passes it to the waiters. Returns the value for
    /// the leader.
    fn deliver(&self, seat: Seat<'_>, value: V) -> V {
        let inner = &*self.inner;
        let mut encoded = match self.encode(&value, None) {
            Ok(encoded) => encoded,
            Err(unencodable) => {
                seat.close(|| inner.map.remove(seat.key));
                seat.end(|| Outcome::Unencodable);
                unencodable.panic_in_debug_build();
                return value;
            }
        };
        let is_shared = self.shares_bytes && encoded.bytes.len() > LONGEST_COPY;
        let stored = seat.close(|| {
            inner.store(seat.key, &mut encoded).ok()?;
            is_shared.then(|| inner.look_up(seat.key, Hold::Long, false))?
        });
        match stored.flatten() {
            Some(stored) => {
                seat.end(|| Outcome::Loaded(stored.bytes.clone()));
                self.decode(&stored.bytes).unwrap_or(value)
            }
            None => {
                seat.end(|| Outcome::Loaded(encoded.bytes.into()));
                value
            }
        }
    }

    /// Passes the error of a load to the waiters. Returns the old value, if the key still has one.
    fn fall_back(&self, seat: Seat<'_>, error: Arc<dyn Any + Send + Sync>) -> Option<V> {
        let key = seat.key;
        // A caller that has taken over may yet succeed.
        if seat.leads() {
            seat.close(|| self.inner.put_off_refresh(key));
            seat.end(|| Outcome::Failed(error));
        }
        self.find(key, false).map(|(value, _)| value)
    }
}
