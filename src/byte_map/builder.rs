//! The settings of a `ByteMap`.

use std::fmt::{self, Debug};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::clock::{Clock, TimedValues};
use super::core::Core;
use super::map::ByteMap;
use super::overhead::{check_limit, default_shards, expected_size};
use super::shard::HashKey;
use crate::ceiling::{Account, Budget, Membership, Owner};
use crate::error::Error;
use crate::sync::check_count;

impl ByteMap {
    /// Makes a store that never holds more than `bytes`. When it is full, a write returns an error.
    ///
    /// # Errors
    ///
    /// If `bytes` is below the minimum limit, which is 384 KiB with pages of 4 KiB.
    pub fn with_limit(bytes: usize) -> Result<Self, Error> {
        Self::builder().limit(bytes).build()
    }

    /// Makes a cache that never holds more than `bytes`. When it is full, it evicts.
    ///
    /// # Errors
    ///
    /// As for [`with_limit`](Self::with_limit).
    pub fn cache(bytes: usize) -> Result<Self, Error> {
        Self::builder().limit(bytes).evict(true).build()
    }

    /// Returns a builder for a map. [`ByteMapBuilder`] lists them, with an example.
    pub fn builder() -> ByteMapBuilder {
        ByteMapBuilder {
            limit: None,
            budget: None,
            evict: false,
            shards: None,
            clock: Clock::default(),
            timed_values: None,
            hash_key: None,
        }
    }
}

/// The settings of a new map, from [`ByteMap::builder`].
///
/// A setter only records its value, and `build` checks them all. With both a limit and a budget,
/// the tighter holds. With neither, the map grows without end.
///
/// # Examples
///
/// ```
/// use dysect::{Budget, ByteMap};
///
/// // Pages may take 48 MiB of the 64, and sessions whatever is left.
/// let budget = Budget::new(64 << 20);
/// let pages = ByteMap::builder().budget(budget.clone()).limit(48 << 20).evict(true).build()?;
/// let sessions = ByteMap::builder().budget(budget.clone()).build()?;
/// assert_eq!(budget.used(), pages.allocation_size() + sessions.allocation_size());
/// # Ok::<(), dysect::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a builder makes nothing until `build` is called"]
pub struct ByteMapBuilder {
    limit: Option<usize>,
    budget: Option<Budget>,
    evict: bool,
    shards: Option<usize>,
    clock: Clock,
    pub(crate) timed_values: Option<Arc<dyn TimedValues>>,
    /// Each map draws its own, unless a test gives one.
    pub(super) hash_key: Option<HashKey>,
}

impl ByteMapBuilder {
    /// A ceiling on [`ByteMap::allocation_size`], which counts the keys, the values and all
    /// bookkeeping.
    pub fn limit(mut self, bytes: usize) -> Self {
        self.limit = Some(bytes);
        self
    }

    /// A ceiling shared with everything else that holds a clone of `budget`.
    ///
    /// Under [`Budget::elastic`], [`Budget::for_process`] and [`Budget::for_container`], a cache
    /// gives way to whatever else needs room. Under [`Budget::new`] it evicts only for its own
    /// inserts, and in time takes all that others leave, unless it has a [`limit`](Self::limit)
    /// too.
    pub fn budget(mut self, budget: Budget) -> Self {
        self.budget = Some(budget);
        self
    }

    /// Whether a full map evicts, as a cache, or refuses, as a store; off by default.
    pub fn evict(mut self, on: bool) -> Self {
        self.evict = on;
        self
    }

    /// The number of shards, each with a lock of its own: from 1 to 1024.
    ///
    /// The default follows the ceiling: 4 at 16 MiB, 16 at 256 MiB, and 64 at 4 GiB. A cache takes
    /// fewer if its elastic budget has other caches already. With more shards, threads wait less for
    /// each other. Each shard costs about 300 KiB if the sizes of the entries vary.
    pub fn shards(mut self, count: usize) -> Self {
        self.shards = Some(count);
        self
    }

    /// A clock for the deadlines in place of the system's, such as one that a test moves. It gives
    /// the time since any fixed moment, and may run under the map's lock.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU64, Ordering};
    /// use std::time::Duration;
    ///
    /// static SECONDS: AtomicU64 = AtomicU64::new(0);
    /// let clock = || Duration::from_secs(SECONDS.load(Ordering::Relaxed));
    /// let map = dysect::ByteMap::builder().clock(clock).build()?;
    /// map.insert_with_ttl("code", "1234", Duration::from_secs(60))?;
    /// SECONDS.store(60, Ordering::Relaxed);
    /// assert_eq!(map.get("code"), None);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn clock(mut self, now: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        self.clock = Clock(Some(Arc::new(now)));
        self
    }

    /// Makes the empty map, which holds under 1% of a large ceiling.
    ///
    /// # Errors
    ///
    /// If the ceiling is below the minimum, which the error names; if the number of shards is out
    /// of range; or if the budget has too little left.
    pub fn build(self) -> Result<ByteMap, Error> {
        check_count(self.shards)?;
        let ceiling = self.limit.into_iter().chain(self.budget.as_ref().map(Budget::nominal)).min();
        // No address space holds more, so a higher ceiling stands for none.
        let ceiling = ceiling.filter(|&bytes| (bytes as u64) < (1 << 47).min(isize::MAX as u64));
        // A store's shards follow from its ceiling alone, so that its snapshot fits again.
        let expected = match (ceiling, &self.budget) {
            (Some(ceiling), Some(budget)) if self.evict => Some(expected_size(ceiling, budget)),
            _ => ceiling,
        };
        let shards = self.shards.unwrap_or_else(|| default_shards(expected));
        check_limit(ceiling.unwrap_or(usize::MAX), shards)?;
        let hash_key = self.hash_key.unwrap_or_else(HashKey::random);
        let outer = self.budget.as_ref().map(Budget::account).cloned();
        let owner = if self.evict { Owner::Cache } else { Owner::Store };
        let account = Account::new(owner, self.limit.unwrap_or(usize::MAX), outer);
        let core = Core::new(shards, account, self.budget, self.evict, self.clock, hash_key)?;
        let claim = ceiling.filter(|_| self.evict).unwrap_or(0);
        let core = Arc::new_cyclic(|weak: &Weak<Core>| {
            let members = core.budget.as_ref().and_then(Budget::members);
            let membership = members.map(|members| Membership::new(members, weak.clone(), claim));
            Core { membership, timed_values: self.timed_values, ..core }
        });
        Ok(ByteMap { core })
    }
}

impl Debug for ByteMapBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ByteMapBuilder")
            .field("limit", &self.limit)
            .field("budget", &self.budget)
            .field("evict", &self.evict)
            .field("shards", &self.shards)
            .finish_non_exhaustive()
    }
}
