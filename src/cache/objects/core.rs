//! All that a cache consists of, and its lookup.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::change::{Books, Change, RemovalCause};
use super::entry::{Details, Entry, Extra, identity};
use super::shard::{Guarded, Shard};
use super::tally::thread_number;
use crate::byte_map::{Clock, NEVER, Now};
use crate::cache::flights::{Flights, NESTED_CALL};
use crate::cache::lifetimes::{Expiry, Lifetimes};
use crate::cache::loads::LoadCounters;
use crate::ceiling::{Budget, Membership, Room};
use crate::hash::Seeded;
use crate::hash::mixing::{scale, spare_bits};
use crate::policy::Policy;
use crate::primitives::Visit;
use crate::raw::{ByValue, EntryHasher};

pub type Weigher<K, V> = Arc<dyn Fn(&K, &V) -> usize + Send + Sync>;

/// The settings decide what an entry must hold, and so which kind of table a cache has.
pub enum Shards<K, V> {
    Plain(Box<[Guarded<K, V, ()>]>),
    Detailed(Box<[Guarded<K, V, Details>]>),
}

/// Evaluates `$work` with a core's slice of shards, of whichever kind.
macro_rules! with_shards {
    ($core:expr, |$shards:ident| $work:expr) => {
        match &$core.shards {
            $crate::cache::objects::core::Shards::Plain($shards) => $work,
            $crate::cache::objects::core::Shards::Detailed($shards) => $work,
        }
    };
}
pub(super) use with_shards;

pub struct Core<K, V, S> {
    pub(super) shards: Shards<K, V>,
    pub(super) hasher: S,
    pub(super) seed: u64,
    pub(super) policy: Policy,
    pub(super) clock: Clock,
    pub(super) lifetimes: Lifetimes,
    pub(super) expiry: Option<Expiry<V>>,
    pub(super) weigher: Option<Weigher<K, V>>,
    pub(super) flights: Flights<K, Arc<V>>,
    pub(super) of_loads: LoadCounters,
    pub(super) refused: AtomicU64,
    /// The shard that an eviction for another one looks at first.
    pub(super) hand: AtomicUsize,
    pub(super) budget: Option<Budget>,
    /// What it holds while it is empty.
    pub(super) fixed: Room,
    /// It is dropped after everything that is charged to its account.
    pub(super) books: Books<K, V>,
    pub(super) membership: Option<Membership>,
}

/// What a lookup counts as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    /// A hit or a miss, and a use of the entry.
    Counted,
    Use,
    Peek,
}

#[inline]
pub fn shard_of<T>(shards: &[T], hash: u64) -> &T {
    &shards[scale(spare_bits(hash), shards.len())]
}

impl<K, V, S> Core<K, V, S> {
    /// Any call on the cache panics until the result is dropped. Each call holds one while it locks.
    #[inline]
    #[track_caller]
    pub(super) fn visit(&self) -> Visit {
        Visit::to(self, NESTED_CALL)
    }

    #[inline]
    pub(super) fn now(&self) -> Now<'_> {
        Now::on(&self.clock)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Core<K, V, S> {
    #[inline]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u64 {
        Seeded::<K, S>::new(&self.hasher, self.seed).hash(key)
    }

    /// Has a table give back what removals have left unused. That may call `Hash`.
    pub(super) fn shrink<X>(&self, shard: &mut Shard<K, V, X>) {
        match shard.table.len() {
            0 => shard.table.clear(),
            _ => shard.table.catch_up(self.rehasher()),
        }
    }

    #[inline]
    pub(super) fn rehasher<X>(&self) -> impl EntryHasher<(), Entry<K, V, X>> {
        ByValue(|entry: &Entry<K, V, X>| self.hash(&entry.key))
    }

    /// What `look` makes of the value of `key`, and whether that is due for a refresh.
    #[inline(always)]
    #[track_caller]
    pub(super) fn find<Q: Eq + ?Sized, R>(
        &self,
        hash: u64,
        key: &Q,
        lookup: Lookup,
        look: impl FnOnce(&V) -> R,
    ) -> Option<(R, bool)>
    where
        K: Borrow<Q>,
    {
        with_shards!(self, |shards| self.find_in(shards, hash, key, lookup, look))
    }

    #[inline(always)]
    #[track_caller]
    fn find_in<X: Extra, Q: Eq + ?Sized, R>(
        &self,
        shards: &[Guarded<K, V, X>],
        hash: u64,
        key: &Q,
        lookup: Lookup,
        look: impl FnOnce(&V) -> R,
    ) -> Option<(R, bool)>
    where
        K: Borrow<Q>,
    {
        let (visit, mut now) = (self.visit(), self.now());
        let guarded = shard_of(shards, hash);
        let shard = guarded.read();
        let found = shard.table.value(hash, |(), entry| entry.key.borrow() == key);
        let live = found.filter(|entry| !entry.has_expired(&mut now));
        if lookup == Lookup::Counted {
            match thread_number().and_then(|number| shards.get(number)) {
                Some(own) => own.own_tally.0.count_alone(live.is_some()),
                None => guarded.shared_tally.count_shared(live.is_some()),
            }
        }
        if let Some(entry) = live {
            let is_due = lookup != Lookup::Peek && self.touch(hash, entry, &mut now);
            return Some((look(&entry.value), is_due));
        }
        let has_expired = found.is_some();
        drop((shard, visit));
        // Any other lookup may come from the leader of a load, for whom a listener could wait.
        if has_expired && lookup == Lookup::Counted {
            self.expire(guarded, hash);
        }
        None
    }

    /// Notes a use, and writes only if that changes the entry. Returns whether it is due for a refresh.
    #[inline]
    fn touch<X: Extra>(&self, hash: u64, entry: &Entry<K, V, X>, now: &mut Now<'_>) -> bool {
        let (old @ (deadline, usage), times) = (entry.mark(), entry.extra.times());
        let renewed = |times| self.lifetimes.deadline_after_use(times, true, now);
        // A deadline never comes or goes, since the shard counts those that there are.
        let deadline = times.map(renewed).map_or(deadline, |new| new.min(NEVER - 1).max(deadline));
        let usage = self.policy.touch(identity(hash), usage).unwrap_or(usage);
        if (deadline, usage) != old {
            entry.renew(deadline, usage);
        }
        times.is_some_and(|times| self.lifetimes.is_due(times, now))
    }

    /// Removes the entry with this hash that has expired.
    #[cold]
    fn expire<X: Extra>(&self, guarded: &Guarded<K, V, X>, hash: u64) {
        let mut change = Change::new(&self.books);
        let _visit = self.visit();
        let (now, shard) = (self.now().millis(), &mut *guarded.write());
        if let Ok(old) = shard.table.occupied(hash, |(), entry| entry.mark().0 <= now) {
            let ((), entry) = old.remove();
            shard.counts.depart(entry, RemovalCause::Expired, now, &mut change);
            self.policy.forget(identity(hash).fingerprint);
            self.shrink(shard);
        }
    }
}
