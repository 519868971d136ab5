//! The settings of a `Cache`.

use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::checked::CheckedMessagePack;
use super::codec::Codec;
use super::inner::Inner;
use super::key::KeyCheck;
use super::lifetimes::{Expiry, Lifetimes, millis};
use super::typed::Cache;
use crate::byte_map::{ByteMap, ByteMapBuilder};
use crate::ceiling::Budget;
use crate::error::Error;

impl<K, V> Cache<K, V> {
    /// Returns a builder for a cache. [`CacheBuilder`] lists its settings.
    pub fn builder() -> CacheBuilder<K, V> {
        CacheBuilder {
            map: ByteMap::builder().evict(true),
            lifetimes: Lifetimes::ENDLESS,
            expiry: None,
            key_check: None,
            codec: None,
            shares_bytes: false,
            codec_type: PhantomData,
        }
    }
}

/// Stands for the codec of a builder that has not been given one. It has no size, so it cannot be
/// a named codec, and the two can each have a `build` with its own bounds.
#[derive(Debug)]
pub struct DefaultCodec(#[expect(dead_code)] [()]);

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
pub struct CacheBuilder<K, V, C: ?Sized = DefaultCodec> {
    map: ByteMapBuilder,
    lifetimes: Lifetimes,
    expiry: Option<Expiry<V>>,
    key_check: Option<KeyCheck<K>>,
    /// It is there once a codec has been named.
    codec: Option<Arc<dyn Codec<V>>>,
    shares_bytes: bool,
    codec_type: PhantomData<fn(&C)>,
}

impl<K, V, C: ?Sized> CacheBuilder<K, V, C> {
    /// A ceiling on the bytes that the cache holds: its encoded keys and values, and its index.
    pub fn limit(self, bytes: usize) -> Self {
        Self { map: self.map.limit(bytes), ..self }
    }

    /// A ceiling shared with everything else that holds a clone of `budget`. Under an elastic
    /// budget, such as [`Budget::for_container`], the cache gives way to whatever else needs room.
    pub fn budget(self, budget: Budget) -> Self {
        Self { map: self.map.budget(budget), ..self }
    }

    /// The number of shards, as for [`ByteMapBuilder::shards`].
    pub fn shards(self, count: usize) -> Self {
        Self { map: self.map.shards(count), ..self }
    }

    /// A clock in place of the system's, as for [`ByteMapBuilder::clock`].
    pub fn clock(self, now: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        Self { map: self.map.clock(now), ..self }
    }

    /// Each entry expires this long after it was written, however often it is read.
    pub fn time_to_live(mut self, time: Duration) -> Self {
        self.lifetimes.time_to_live = millis(time);
        self
    }

    /// Chooses the time to live of each value that is inserted, loaded or refreshed. With `None`,
    /// the cache's [`time_to_live`](Self::time_to_live) applies, and with zero the value is not
    /// stored. It runs outside any lock.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// // A user who was not found is asked for again soon.
    /// let names = dysect::Cache::<u64, Option<String>>::builder()
    ///     .limit(64 << 20)
    ///     .time_to_live(Duration::from_secs(3600))
    ///     .expire_after(|name| name.is_none().then_some(Duration::from_secs(5)))
    ///     .build()?;
    /// assert_eq!(names.get_with(&7, || None), None);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn expire_after(
        mut self,
        time_to_live: impl Fn(&V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.expiry = Some(Arc::new(time_to_live));
        self
    }

    /// An entry expires when it has been neither read nor written for this long.
    pub fn time_to_idle(mut self, time: Duration) -> Self {
        self.lifetimes.time_to_idle = millis(time);
        self
    }

    /// Makes a value due for a refresh this long after it was written. The next caller of
    /// [`get_with`](Cache::get_with) or another loading call then loads a new one, while the others
    /// get the old one at once. If that load fails, the old value stays, that caller gets it too,
    /// and the next try waits for a quarter of this time.
    pub fn refresh_after(mut self, time: Duration) -> Self {
        self.lifetimes.refresh_after = millis(time);
        self
    }

    /// How values become bytes, in place of [`MessagePack`](crate::MessagePack). The cache trusts
    /// this codec, and checks its keys only after [`check_keys`](Self::check_keys).
    pub fn codec<D: Codec<V>>(self, codec: D) -> CacheBuilder<K, V, D> {
        CacheBuilder {
            map: self.map,
            lifetimes: self.lifetimes,
            expiry: self.expiry,
            key_check: self.key_check,
            shares_bytes: codec.shares_bytes(),
            codec: Some(Arc::new(codec)),
            codec_type: PhantomData,
        }
    }

    /// Makes a cache with a named codec check that each key comes back equal from its encoding, as
    /// one with the default codec always does. Integers and strings need no check.
    pub fn check_keys(mut self) -> Self
    where
        K: Serialize + DeserializeOwned,
    {
        self.key_check = Some(KeyCheck::NEW);
        self
    }

    fn build_with(mut self, codec: Arc<dyn Codec<V>>) -> Result<Cache<K, V>, Error> {
        self.map.timed_values = Some(Arc::new(self.lifetimes));
        Ok(Cache {
            inner: Arc::new(Inner::new(self.map.build()?, self.lifetimes)),
            shares_bytes: self.shares_bytes,
            codec,
            key_check: self.key_check,
            expiry: self.expiry,
            keys: PhantomData,
        })
    }
}

impl<K, V> CacheBuilder<K, V> {
    /// Makes the empty cache, with the default codec. It checks that each key and each value comes
    /// back equal from its encoding, and refuses those that do not.
    ///
    /// # Errors
    ///
    /// If the ceiling is below the minimum, which the error names, or the budget has too little
    /// left.
    pub fn build(self) -> Result<Cache<K, V>, Error>
    where
        K: Serialize + DeserializeOwned,
        V: Serialize + DeserializeOwned + PartialEq,
    {
        self.check_keys().build_with(Arc::new(CheckedMessagePack))
    }
}

impl<K, V, C: Codec<V>> CacheBuilder<K, V, C> {
    /// Makes the empty cache, with the codec that was named.
    ///
    /// # Errors
    ///
    /// As with the default codec.
    pub fn build(mut self) -> Result<Cache<K, V>, Error> {
        let codec = self.codec.take().expect("only `codec` makes a builder of this type");
        self.build_with(codec)
    }
}

impl<K, V, C: ?Sized> Clone for CacheBuilder<K, V, C> {
    fn clone(&self) -> Self {
        Self {
            map: self.map.clone(),
            expiry: self.expiry.clone(),
            codec: self.codec.clone(),
            ..*self
        }
    }
}

impl<K, V, C: ?Sized> Debug for CacheBuilder<K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CacheBuilder").field(&self.map).field(&self.lifetimes).finish()
    }
}
