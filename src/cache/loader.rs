//! The calls that load a missing value. All four are one async function, which the blocking ones
//! drive in such a way that it never suspends.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};

use serde::Serialize;

use super::codec::encode_key;
use super::flights::{Flight, Lead, Outcome, Role};
use super::typed::Cache;
use crate::byte_map::{Hold, LONGEST_COPY};
use crate::primitives::block_on;

/// How a caller waits for another's load.
#[derive(Clone, Copy)]
enum Waiting {
    Blocks,
    Suspends,
}

impl Waiting {
    async fn until_end_of(self, flight: Arc<Flight>) -> Outcome {
        loop {
            match (flight.outcome(), self) {
                (Ok(outcome), _) => return outcome,
                (Err(listener), Self::Blocks) => block_on(listener),
                (Err(listener), Self::Suspends) => listener.await,
            }
        }
    }
}

fn infallibly<V>(result: Result<V, Arc<Infallible>>) -> V {
    result.unwrap_or_else(|never| match *never {})
}

impl<K, V: 'static> Cache<K, V> {
    /// The value stored under `key`. If there is none, or it is due for a
    /// [refresh](crate::CacheBuilder::refresh_after), it stores and returns what `load` gives.
    ///
    /// If several callers miss one key, one of them loads and the others wait for its result. No
    /// lock is held meanwhile, so `load` may be slow and may use this cache. If it panics, a waiter
    /// takes over. A value that cannot be stored is still returned, and so is one that a write has
    /// outdated during its load.
    ///
    /// It blocks the thread while it waits, so async code calls [`get_with_async`](Self::get_with_async).
    ///
    /// # Panics
    ///
    /// If `load` asks for its own key, or waits for rayon while its thread runs a job that does.
    /// Two loaders on different threads that ask for each other's key deadlock.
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
    pub fn get_with<Q: Serialize + ?Sized>(&self, key: &Q, load: impl FnOnce() -> V) -> V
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
    pub fn try_get_with<Q: Serialize + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
    {
        let mut load = pin!(async { load() });
        let call = pin!(self.get_or_load(key, |cx| load.as_mut().poll(cx), Waiting::Blocks));
        match call.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(result) => result,
            Poll::Pending => unreachable!("a blocking call never suspends"),
        }
    }

    /// As [`get_with`](Self::get_with), on any runtime. `load` is polled only if this caller is the one
    /// that loads. If the call is then cancelled, a waiter takes over.
    ///
    /// # Examples
    ///
    /// ```
    /// # async fn query(_: u64) -> String { String::new() }
    /// async fn name_of(names: &dysect::Cache<u64, String>, id: u64) -> String {
    ///     names.get_with_async(&id, query(id)).await
    /// }
    /// ```
    pub async fn get_with_async<Q: Serialize + ?Sized>(
        &self,
        key: &Q,
        load: impl Future<Output = V>,
    ) -> V
    where
        K: Borrow<Q>,
    {
        let mut load = pin!(load);
        infallibly(
            self.get_or_load(key, |cx| load.as_mut().poll(cx).map(Ok), Waiting::Suspends).await,
        )
    }

    /// As [`get_with_async`](Self::get_with_async), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// As for [`try_get_with`](Self::try_get_with).
    pub async fn try_get_with_async<Q: Serialize + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
    {
        let mut load = pin!(load);
        self.get_or_load(key, |cx| load.as_mut().poll(cx), Waiting::Suspends).await
    }

    /// For this repository's tests: the callers that wait for the load of `key`.
    #[cfg(feature = "internal-checks")]
    #[doc(hidden)]
    pub fn waiters(&self, key: &impl Serialize) -> usize {
        encode_key(key).map_or(0, |key| self.inner.flights.waiters(&key))
    }

    /// It does not own the loader, since each async function that did would hold another copy of it.
    async fn get_or_load<Q: Serialize + ?Sized, E: Send + Sync + 'static>(
        &self,
        key: &Q,
        mut poll_load: impl FnMut(&mut Context<'_>) -> Poll<Result<V, E>>,
        waiting: Waiting,
    ) -> Result<V, Arc<E>> {
        let Ok(key) = encode_key(key) else { return poll_fn(poll_load).await.map_err(Arc::new) };
        let mut counts = true;
        let mut lead = loop {
            let stale = match self.find(&key, std::mem::take(&mut counts)) {
                Some((value, false)) => return Ok(value),
                found => found.map(|(value, _)| value),
            };
            let flight = match (self.inner.flights.join(&key), stale) {
                (Role::Leader(lead), _) => break lead,
                (Role::Waiter(_), Some(stale)) => return Ok(stale),
                (Role::Waiter(flight), None) => flight,
            };
            let shared = match waiting.until_end_of(flight).await {
                Outcome::Loaded(bytes) => self.decode(&bytes).map(Ok),
                Outcome::Failed(error) => error.downcast().ok().map(Err),
                Outcome::Abandoned => None,
            };
            if let Some(result) = shared {
                return result;
            }
        };
        // Another load may have ended between the lookup and the start of this flight.
        if let Some((value, false)) = self.find(&key, false) {
            return Ok(value);
        }
        self.inner.loads.fetch_add(1, Relaxed);
        match poll_fn(|context| lead.run(|| poll_load(context))).await {
            Ok(value) => Ok(self.deliver(&mut lead, value)),
            Err(error) => {
                self.inner.failed_loads.fetch_add(1, Relaxed);
                let error = Arc::new(error);
                lead.outcome = Outcome::Failed(error.clone());
                // A refresh falls back on the old value, unless that has gone meanwhile.
                self.find(&key, false).map(|(value, _)| value).ok_or(error)
            }
        }
    }

    /// Stores a loaded value unless it is outdated, and passes it to the waiters. Returns the value for
    /// the leader.
    fn deliver(&self, lead: &mut Lead<'_>, value: V) -> V {
        let (inner, key, mut encoded) = (&self.inner, lead.key, self.encode(&value));
        let shares = self.codec.shares_bytes();
        let stored = lead.close(|| {
            inner.store(key, &mut encoded, inner.lifetimes.time_to_live).ok()?;
            let is_shared =
                shares && encoded.as_ref().is_ok_and(|bytes| bytes.len() > LONGEST_COPY);
            is_shared.then(|| inner.look_up(key, Hold::Long, false))?
        });
        match (stored.flatten(), encoded) {
            (Some(stored), _) => {
                let shared = self.decode(&stored.bytes);
                lead.outcome = Outcome::Loaded(stored.bytes);
                shared.unwrap_or(value)
            }
            (None, Ok(bytes)) if lead.has_waiters() => {
                lead.outcome = Outcome::Loaded(bytes.into());
                value
            }
            (None, _) => value,
        }
    }
}
