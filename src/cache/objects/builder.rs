//! The settings of an `ObjectCache`.

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::mem::needs_drop;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::calls::ObjectCache;
use super::change::{Books, Listener, RemovalCause};
use super::core::{Core, Shards, Weigher, with_shards};
use super::shard::Guarded;
use crate::byte_map::Clock;
use crate::cache::flights::Flights;
use crate::cache::lifetimes::{Expiry, Lifetimes, millis};
use crate::ceiling::{Account, Budget, Ceilings, Membership, Owner, Room, Search, SharedMember};
use crate::error::{Cause, Error, bad_setting};
use crate::hash::DefaultHashBuilder;
use crate::hash::seed::fresh_seed;
use crate::policy::Policy;

/// A cache has a shard for each of so many entries or bytes, up to this number.
const SHARD_ENTRIES: usize = 1024;
const SHARD_BYTES: usize = 1 << 20;
const MOST_SHARDS: usize = 16;

/// What a cache allocates for its accounts, and a shard for its settings and its loads.
const HEAP_BYTES: usize = 512;
const SHARD_HEAP_BYTES: usize = 192;

/// A smaller cache watches no keys, which would take pages of their own, and goes by recency.
const LEAST_LEARNING: (usize, usize) = (64, 256 << 10);

/// What a limit must leave for entries.
const LEAST_ROOM: usize = 4096;

/// Shows that a cache can be shared with the other members of a budget.
type Sharer<K, V, S> = fn(Weak<Core<K, V, S>>) -> SharedMember;

impl<K, V> ObjectCache<K, V> {
    /// Returns a builder for a cache. [`ObjectCacheBuilder`] lists its settings.
    pub fn builder() -> ObjectCacheBuilder<K, V> {
        let options = Options {
            max_entries: None,
            limit: None,
            clock: Clock::default(),
            lifetimes: Lifetimes::ENDLESS,
            expiry: None,
            weigher: None,
            listener: None,
        };
        ObjectCacheBuilder { options, budget: None, hasher: DefaultHashBuilder::new() }
    }
}

/// The settings of a new cache, from [`ObjectCache::builder`]. It needs
/// [`max_entries`](Self::max_entries), a [`limit`](Self::limit), or both.
///
/// # Examples
///
/// ```
/// use std::sync::Arc;
/// use std::time::Duration;
///
/// let pages = dysect::ObjectCache::<String, Arc<str>>::builder()
///     .limit(64 << 20)
///     .weigher(|path, page| path.capacity() + page.len())
///     .time_to_live(Duration::from_secs(3600))
///     .on_removal(|path, _, cause| println!("{path}: {cause:?}"))
///     .build()?;
/// assert_eq!(&*pages.get_with("/", || "<html></html>".into()), "<html></html>");
/// # Ok::<(), dysect::Error>(())
/// ```
#[must_use = "a builder makes nothing until `build` is called"]
pub struct ObjectCacheBuilder<K, V, S = DefaultHashBuilder> {
    options: Options<K, V>,
    budget: Option<(Budget, Sharer<K, V, S>)>,
    hasher: S,
}

struct Options<K, V> {
    max_entries: Option<usize>,
    limit: Option<usize>,
    clock: Clock,
    lifetimes: Lifetimes,
    expiry: Option<Expiry<V>>,
    weigher: Option<Weigher<K, V>>,
    listener: Option<Listener<K, V>>,
}

impl<K, V, S> ObjectCacheBuilder<K, V, S> {
    /// The most entries that the cache holds.
    pub fn max_entries(mut self, count: usize) -> Self {
        self.options.max_entries = Some(count);
        self
    }

    /// A ceiling on the bytes that the cache holds: its table, and the weights of its entries. It needs
    /// a [`weigher`](Self::weigher), unless keys and values own nothing.
    pub fn limit(mut self, bytes: usize) -> Self {
        self.options.limit = Some(bytes);
        self
    }

    /// Tells the bytes that a key and a value own on the heap. The cache adds their own sizes. It is
    /// called once for each value, outside any lock.
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> usize + Send + Sync + 'static) -> Self {
        self.options.weigher = Some(Arc::new(weigh));
        self
    }

    /// Is given each entry that leaves the cache, unless the cache itself is dropped. It runs outside
    /// any lock and may call the cache, on the thread whose call has removed the entry. Under an elastic
    /// budget that can be any thread which needs room, so keep it short.
    pub fn on_removal(
        mut self,
        listen: impl Fn(K, V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.options.listener = Some(Arc::new(listen));
        self
    }

    /// A clock in place of the system's, as for [`ByteMapBuilder::clock`](crate::ByteMapBuilder::clock).
    pub fn clock(mut self, now: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        self.options.clock = Clock(Some(Arc::new(now)));
        self
    }

    /// Each entry expires this long after it was written, however often it is read.
    pub fn time_to_live(mut self, time: Duration) -> Self {
        self.options.lifetimes.time_to_live = millis(time);
        self
    }

    /// An entry expires when it has been neither read nor written for this long.
    pub fn time_to_idle(mut self, time: Duration) -> Self {
        self.options.lifetimes.time_to_idle = millis(time);
        self
    }

    /// Makes a value due for a refresh this long after it was written, as
    /// [`CacheBuilder::refresh_after`](crate::CacheBuilder::refresh_after) does.
    pub fn refresh_after(mut self, time: Duration) -> Self {
        self.options.lifetimes.refresh_after = millis(time);
        self
    }

    /// Chooses the time to live of each value, as
    /// [`CacheBuilder::expire_after`](crate::CacheBuilder::expire_after) does.
    pub fn expire_after(
        mut self,
        time_to_live: impl Fn(&V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.options.expiry = Some(Arc::new(time_to_live));
        self
    }
}

impl<K: Hash + Eq + Send + Sync + 'static, V: Send + Sync + 'static, S>
    ObjectCacheBuilder<K, V, S>
{
    /// A ceiling shared with everything else that holds a clone of `budget`, beside the cache's own
    /// bound. Under an elastic budget the cache gives way last, once the caches of bytes are empty.
    pub fn budget(self, budget: Budget) -> Self
    where
        S: BuildHasher + Send + Sync + 'static,
    {
        Self { budget: Some((budget, |core| core)), ..self }
    }

    /// The hasher, in place of [`DefaultHashBuilder`].
    pub fn hasher<H: BuildHasher + Send + Sync + 'static>(
        self,
        hasher: H,
    ) -> ObjectCacheBuilder<K, V, H> {
        let builder = ObjectCacheBuilder { options: self.options, budget: None, hasher };
        match self.budget {
            Some((budget, _)) => builder.budget(budget),
            None => builder,
        }
    }
}

impl<K, V, S> ObjectCacheBuilder<K, V, S> {
    /// Makes the empty cache.
    ///
    /// # Errors
    ///
    /// If it has no bound, a bound is too low, a limit lacks its weigher, or the budget has too little
    /// left.
    pub fn build(self) -> Result<ObjectCache<K, V, S>, Error> {
        let Options { max_entries, limit, clock, lifetimes, expiry, weigher, listener } =
            self.options;
        match (max_entries, limit) {
            (None, None) => return Err(Error::new(Cause::Unbounded)),
            (Some(0), _) => return Err(bad_setting("max_entries", 0, "give at least 1")),
            (_, Some(limit)) if weigher.is_none() && needs_drop::<(K, V)>() => {
                let rule = "keys or values own memory, which it cannot see; add a `weigher`, or use `max_entries`";
                return Err(bad_setting("limit", limit, rule));
            }
            _ => {}
        }
        let [max_entries, limit] = [max_entries, limit].map(|bound| bound.unwrap_or(usize::MAX));
        let count = (max_entries / SHARD_ENTRIES).min(limit / SHARD_BYTES).clamp(1, MOST_SHARDS);
        let (budget, sharer) = self.budget.unzip();
        let own = Budget::of_one_map(Owner::Objects, limit, budget.clone());
        let account = own.account().clone();
        let shards = match weigher.is_some() || lifetimes.needs_times() {
            true => Shards::Detailed(new_shards(&own, count)?.into()),
            false => Shards::Plain(new_shards(&own, count)?.into()),
        };
        let learns = max_entries >= LEAST_LEARNING.0 && limit >= LEAST_LEARNING.1;
        let of_policy = if learns { account.clone() } else { Account::new(Owner::Budget, 0, None) };
        let mut core = Core {
            shards,
            hasher: self.hasher,
            seed: fresh_seed(),
            policy: Policy::new(&of_policy, None, count)?,
            clock,
            lifetimes,
            expiry,
            weigher,
            flights: Flights::new(count),
            of_loads: Default::default(),
            refused: 0.into(),
            hand: 0.into(),
            budget,
            fixed: Room::firm(&account),
            books: Books { entries: 0.into(), max_entries, account: account.clone(), listener },
            membership: None,
        };
        let shard_bytes =
            with_shards!(core, |shards| size_of_val(&**shards)) + count * SHARD_HEAP_BYTES;
        let bytes =
            size_of_val(&core) - size_of::<Policy>() + Policy::BYTES + HEAP_BYTES + shard_bytes;
        if limit < bytes + LEAST_ROOM {
            return Err(Error::new(Cause::LeastLimit { limit, least: bytes + LEAST_ROOM }));
        }
        let members = core.budget.as_ref().and_then(Budget::members).cloned();
        let search = Search { account: &account, own: None, others: members.as_deref() };
        core.fixed
            .balance(bytes, &mut search.reserve(bytes).ok_or_else(|| account.refusal(bytes))?);
        let core = Arc::new_cyclic(|weak| {
            let join = |(members, share): (_, Sharer<K, V, S>)| {
                Membership::new(&members, share(weak.clone()), 0)
            };
            Core { membership: members.zip(sharer).map(join), ..core }
        });
        Ok(ObjectCache { core })
    }
}

fn new_shards<K, V, X>(budget: &Budget, count: usize) -> Result<Vec<Guarded<K, V, X>>, Error> {
    (0..count).map(|_| Guarded::new(Ceilings::of_shard(budget), count)).collect()
}

impl<K, V, S: Clone> Clone for ObjectCacheBuilder<K, V, S> {
    fn clone(&self) -> Self {
        let Options { clock, expiry, weigher, listener, .. } = &self.options;
        let (clock, expiry, weigher, listener) =
            (clock.clone(), expiry.clone(), weigher.clone(), listener.clone());
        let options = Options { clock, expiry, weigher, listener, ..self.options };
        Self { options, budget: self.budget.clone(), hasher: self.hasher.clone() }
    }
}

impl<K, V, S> Debug for ObjectCacheBuilder<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectCacheBuilder")
            .field("max_entries", &self.options.max_entries)
            .field("limit", &self.options.limit)
            .field("lifetimes", &self.options.lifetimes)
            .finish_non_exhaustive()
    }
}
