//! The calls of an `ObjectCache` that load a missing value.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;

use super::calls::ObjectCache;
use super::change::Change;
use super::core::{Core, Lookup};
use crate::cache::flights::{Arrival, Outcome, Seat};
use crate::cache::loads::{LoadCounters, Place, get_or_load, infallibly};
use crate::primitives::block_on;

/// These work as those of [`Cache`](crate::Cache::get_with) do. Only a miss makes an owned key.
impl<K: Hash + Eq, V: Clone, S: BuildHasher> ObjectCache<K, V, S> {
    /// The value stored under `key`. If there is none, or it is due for a
    /// [refresh](crate::ObjectCacheBuilder::refresh_after), it stores and returns what `load` gives.
    ///
    /// If several callers miss one key, one of them loads and the others wait for its result. It
    /// blocks the thread while it waits, so async code calls [`get_with_async`](Self::get_with_async).
    ///
    /// # Panics
    ///
    /// If `load` asks for its own key. Two loaders on different threads that ask for each other's key
    /// deadlock.
    pub fn get_with<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        infallibly(self.try_get_with(key, || Ok(load())))
    }

    /// As [`get_with`](Self::get_with), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// If the cache has no value, and the load fails, whether this caller or another ran it. An
    /// error is not stored, so the next call tries again.
    pub fn try_get_with<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
        E: Send + Sync + 'static,
    {
        let mut load = pin!(async { load() });
        block_on(pin!(get_or_load(self.place(key), |cx| load.as_mut().poll(cx))))
    }

    /// As [`get_with`](Self::get_with), on any runtime. `load` is polled only if this caller is the one
    /// that loads. If the call is then cancelled, the newest waiter takes over.
    pub async fn get_with_async<Q>(&self, key: &Q, load: impl Future<Output = V>) -> V
    where
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        let mut load = pin!(load);
        infallibly(get_or_load(self.place(key), |cx| load.as_mut().poll(cx).map(Ok)).await)
    }

    /// As [`get_with_async`](Self::get_with_async), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// As for [`try_get_with`](Self::try_get_with).
    pub async fn try_get_with_async<Q, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
        E: Send + Sync + 'static,
    {
        let mut load = pin!(load);
        get_or_load(self.place(key), |cx| load.as_mut().poll(cx)).await
    }

    /// For this repository's tests: the callers that wait for the load of `key`.
    #[cfg(feature = "internal-checks")]
    #[doc(hidden)]
    pub fn waiters(&self, key: &K) -> usize {
        self.core.flights.waiters(self.core.hash(key), key)
    }

    fn place<'a, Q: Hash + ?Sized>(&'a self, key: &'a Q) -> Hashed<'a, K, V, S, Q> {
        Hashed { core: &self.core, hash: self.core.hash(key), key }
    }
}

/// A key in an `ObjectCache`.
struct Hashed<'a, K, V, S, Q: ?Sized> {
    core: &'a Core<K, V, S>,
    hash: u64,
    key: &'a Q,
}

impl<K, V: Clone, S: BuildHasher, Q> Place for Hashed<'_, K, V, S, Q>
where
    K: Hash + Eq + Borrow<Q>,
    Q: Eq + ToOwned<Owned = K> + ?Sized,
{
    type Key = K;
    type Shared = Arc<V>;
    type Value = V;

    fn counters(&self) -> &LoadCounters {
        &self.core.of_loads
    }

    #[inline]
    fn find(&self, counts: bool) -> Option<(V, bool)> {
        let lookup = if counts { Lookup::Counted } else { Lookup::Use };
        self.core.find(self.hash, self.key, lookup, V::clone)
    }

    fn join(&self, has_old_value: bool) -> Option<Seat<'_, K, Arc<V>>> {
        let arrival = Arrival::new(has_old_value, &self.core.lifetimes, &mut self.core.now());
        self.core.flights.join(self.hash, self.key.to_owned(), arrival)
    }

    fn deliver(&self, seat: Seat<'_, K, Arc<V>>, value: V) -> V {
        let core = self.core;
        let mut new = core.prepare(self.hash, self.key.to_owned(), value.clone(), None);
        let mut change = Change::new(&core.books);
        seat.close(|| {
            let _visit = core.visit();
            _ = core.store(&mut new, &mut change);
        });
        seat.end(|| Outcome::Loaded(Arc::new(value.clone())));
        // The listener may ask for this key, so it runs only now.
        drop(change);
        value
    }

    fn receive(&self, value: &Arc<V>) -> Option<V> {
        Some(V::clone(value))
    }

    fn put_off_refresh(&self) {
        let _visit = self.core.visit();
        self.core.put_off_refresh(self.hash, self.key, &mut self.core.now());
    }
}
