//! The settings of a `Cache`.

use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::codec::{Codec, MessagePack};
use super::inner::{Inner, Lifetimes};
use super::trailer;
use super::typed::Cache;
use crate::byte_map::{ByteMap, ByteMapBuilder};
use crate::ceiling::Budget;
use crate::error::Error;

impl<K, V> Cache<K, V> {
    /// Returns a builder for a cache. [`CacheBuilder`] lists its settings.
    pub fn builder() -> CacheBuilder<K, V> {
        let mut map = ByteMap::builder().evict(true);
        map.shift = Some(trailer::shift);
        CacheBuilder {
            map,
            lifetimes: Lifetimes::default(),
            codec: MessagePack,
            builds: PhantomData,
        }
    }
}

/// The settings of a new cache, from [`Cache::builder`].
///
/// With both a limit and a budget, the tighter holds. With neither, the cache grows without end.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// let prices = dysect::Cache::<String, f64>::builder()
///     .limit(64 << 20)
///     .time_to_live(Duration::from_secs(3600))
///     .refresh_after(Duration::from_secs(60))
///     .build()?;
/// assert_eq!(prices.get_with("tea", || 2.5), 2.5);
/// # Ok::<(), dysect::Error>(())
/// ```
#[must_use = "a builder makes nothing until `build` is called"]
pub struct CacheBuilder<K, V, C = MessagePack> {
    map: ByteMapBuilder,
    lifetimes: Lifetimes,
    codec: C,
    builds: PhantomData<fn() -> (K, V)>,
}

impl<K, V, C> CacheBuilder<K, V, C> {
    /// A ceiling on the bytes that the cache holds: its encoded keys and values, and its index.
    pub fn limit(self, bytes: usize) -> Self {
        Self { map: self.map.limit(bytes), ..self }
    }

    /// A ceiling shared with everything else that holds a clone of `budget`. Under an elastic
    /// budget, such as [`Budget::for_container`], the cache gives way to whatever else needs room.
    pub fn budget(self, budget: Budget) -> Self {
        Self { map: self.map.budget(budget), ..self }
    }

    /// A clock in place of the system's, as for [`ByteMapBuilder::clock`].
    pub fn clock(self, now: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        Self { map: self.map.clock(now), ..self }
    }

    /// Each entry expires this long after it was written, however often it is read.
    pub fn time_to_live(mut self, time: Duration) -> Self {
        self.lifetimes.time_to_live = Some(time);
        self
    }

    /// An entry expires when it has been neither read nor written for this long.
    pub fn time_to_idle(mut self, time: Duration) -> Self {
        self.lifetimes.time_to_idle = Some(time);
        self
    }

    /// Makes a value due for a refresh this long after it was written. The next caller of
    /// [`get_with`](Cache::get_with) or another loading call then loads a new one, while the others
    /// get the old one at once. If that load fails, the old value stays, and that caller gets it
    /// too.
    pub fn refresh_after(mut self, time: Duration) -> Self {
        self.lifetimes.refresh_after = Some(time);
        self
    }

    /// How values become bytes, in place of [`MessagePack`].
    pub fn codec<D: Codec<V>>(self, codec: D) -> CacheBuilder<K, V, D> {
        CacheBuilder { map: self.map, lifetimes: self.lifetimes, codec, builds: PhantomData }
    }

    /// Makes the empty cache.
    ///
    /// # Errors
    ///
    /// If the ceiling is below the minimum, which the error names, or the budget has too little
    /// left.
    pub fn build(self) -> Result<Cache<K, V>, Error>
    where
        C: Codec<V>,
    {
        let inner = Arc::new(Inner::new(self.map.build()?, self.lifetimes));
        Ok(Cache { inner, codec: Arc::new(self.codec), keys: PhantomData })
    }
}

impl<K, V, C: Clone> Clone for CacheBuilder<K, V, C> {
    fn clone(&self) -> Self {
        Self { map: self.map.clone(), codec: self.codec.clone(), ..*self }
    }
}

impl<K, V, C> Debug for CacheBuilder<K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CacheBuilder").field(&self.map).field(&self.lifetimes).finish()
    }
}
