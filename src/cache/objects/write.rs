//! Storing and removing entries. Each function leaves what has gone with a `Change`, and its caller
//! holds the cache's visit.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::change::{Change, RemovalCause};
use super::core::{Core, shard_of, with_shards};
use super::entry::{Entry, Extra, MOST_WEIGHT, identity};
use super::shard::{Guarded, SAMPLE, Shard};
use crate::byte_map::{Deadline, Now};
use crate::error::{Cause, Error};
use crate::policy::{Fill, Usage};
use crate::primitives::yield_now;

/// The policy's clock counts each entry as so many bytes, which is usual in a `ByteMap`.
const ENTRY_BYTES: usize = 256;

/// A table that was refused room asks again after so many inserts, since asking is slow.
const RESTRAINT: u8 = 64;

/// What a table needs at least for its first entry, beside the slots of a bucket.
const FIRST_TABLE_BYTES: usize = 1024;

/// A key and a value that are yet to be stored. If they are not, they are dropped with this.
pub struct New<K, V> {
    pair: Option<(K, V)>,
    hash: u64,
    weight: usize,
    own_ttl: Option<Duration>,
}

impl<K, V> New<K, V> {
    pub fn key(&self) -> &K {
        &self.pair.as_ref().expect("it has not been stored").0
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Core<K, V, S> {
    /// Weighs an entry. Unless it is given a `ttl`, it asks `expire_after` for one.
    #[inline]
    pub(super) fn prepare(&self, hash: u64, key: K, value: V, ttl: Option<Duration>) -> New<K, V> {
        let weight = self.weigher.as_ref().map_or(0, |weigh| weigh(&key, &value));
        let own_ttl = ttl.or_else(|| self.expiry.as_ref()?(&value));
        New { pair: Some((key, value)), hash, weight, own_ttl }
    }

    /// Stores an entry. If that fails, it removes the old one. The caller keeps the loads of the key
    /// out meanwhile.
    #[inline]
    pub(super) fn store(
        &self,
        new: &mut New<K, V>,
        change: &mut Change<'_, K, V>,
    ) -> Result<(), Error> {
        with_shards!(self, |shards| self.store_in(shards, new, change)).inspect_err(|_| {
            self.refused.fetch_add(1, Relaxed);
            self.remove(new.hash, new.key(), RemovalCause::Replaced, change);
        })
    }

    #[inline]
    fn store_in<X: Extra>(
        &self,
        shards: &[Guarded<K, V, X>],
        new: &mut New<K, V>,
        change: &mut Change<'_, K, V>,
    ) -> Result<(), Error> {
        let &mut New { hash, weight, .. } = new;
        let mut now = self.now();
        let (times, stay) = self.lifetimes.of_new_entry(new.own_ttl, &mut now);
        let deadline = now.after(stay);
        if now.has_reached(deadline) {
            self.remove(hash, new.key(), RemovalCause::Replaced, change);
            return Ok(());
        }
        let table_bytes = FIRST_TABLE_BYTES + 2 * SAMPLE * size_of::<Entry<K, V, X>>();
        if weight > 0 {
            self.ask_budget(weight, table_bytes, change)?;
        }
        let (mut usage, mut has_made_way) = (None, false);
        loop {
            let mut shard = shard_of(shards, hash).write();
            let time = shard.counts.time(&mut now);
            shard.sweep(time, change);
            if let Ok(old) = shard.table.occupied(hash, |(), entry| entry.key == *new.key()) {
                let ((), old) = old.remove();
                let before = old.mark().1;
                if shard.counts.depart(old, RemovalCause::Replaced, time, change) {
                    usage = self.policy.touch(identity(hash), before).or(Some(before));
                }
            }
            let refusal = loop {
                let refusal = match change.pay(weight) && !shard.holds_back() {
                    true => {
                        match self.place(&mut shard, new, deadline, usage, X::new(weight, times)) {
                            Ok(()) => {
                                change.spend(weight);
                                return Ok(());
                            }
                            Err(refusal) => Some(refusal),
                        }
                    }
                    false => None,
                };
                let scale = self.policy.scale();
                if self.is_starved(&shard, shards.len())
                    || !shard.evict_at(hash, scale, time, change)
                {
                    break refusal;
                }
            };
            drop(shard);
            if self.evict_anywhere(shards, true, change) {
                // A table that could not grow needs the victim's bytes, and not this entry.
                drop(refusal.map(|_| change.withdraw()));
            } else if !change.has_place {
                // Other writers hold all places, and are about to fill them or to give them back.
                yield_now();
            } else if let Some(refusal) = refusal {
                if std::mem::replace(&mut has_made_way, true) {
                    return Err(refusal);
                }
                drop(self.reserve(table_bytes, change));
            } else {
                self.wait_for(weight, change)?;
            }
        }
    }

    /// Refuses a weight that can never fit, and has the budget make room if that is what lacks it.
    fn ask_budget(
        &self,
        weight: usize,
        table_bytes: usize,
        change: &mut Change<'_, K, V>,
    ) -> Result<(), Error> {
        let account = &self.books.account;
        let most = account
            .reach()
            .saturating_sub(table_bytes)
            .min(MOST_WEIGHT.try_into().unwrap_or(usize::MAX));
        if weight > most {
            return Err(Error::new(Cause::TooLarge { part: "value", bytes: weight, most }));
        }
        let is_budget_short = || weight <= account.headroom() || weight > account.root().reach();
        if change.pay_bytes(weight) || !is_budget_short() {
            Ok(())
        } else {
            self.wait_for(weight, change)
        }
    }

    #[cold]
    fn wait_for(&self, weight: usize, change: &mut Change<'_, K, V>) -> Result<(), Error> {
        drop(change.withdraw());
        let room =
            self.reserve(weight, change).ok_or_else(|| self.books.account.refusal(weight))?;
        change.deposit(room);
        Ok(())
    }

    /// Whether a shard has too few entries to choose from, or less than its share of them.
    #[inline]
    fn is_starved<X>(&self, shard: &Shard<K, V, X>, shards: usize) -> bool {
        let (len, entries) = (shard.table.len(), self.books.entries.load(Relaxed));
        len < SAMPLE || len * shards < entries - entries / 8
    }

    /// Puts an entry whose room is paid for into the table. A key that is new has no `usage`.
    #[inline]
    fn place<X: Extra>(
        &self,
        shard: &mut Shard<K, V, X>,
        new: &mut New<K, V>,
        deadline: Deadline,
        usage: Option<Usage>,
        extra: X,
    ) -> Result<(), Error> {
        let vacant = shard.table.vacant(new.hash, self.rehasher());
        let (key, value) = new.pair.take().expect("it has not been stored");
        match vacant.insert((), Entry::new(key, value, deadline, extra)) {
            Ok(stored) => {
                let admit = || {
                    self.policy.admit_to(
                        || self.fill(),
                        identity(new.hash),
                        ENTRY_BYTES,
                        &mut shard.unreported,
                    )
                };
                stored.into_mut().set_usage(usage.unwrap_or_else(admit));
                shard.counts.count_in(deadline, new.weight);
                Ok(())
            }
            Err(refused) => {
                shard.restraint = RESTRAINT;
                let (error, (), Entry { key, value, .. }) = refused.into_parts();
                new.pair = Some((key, value));
                Err(error)
            }
        }
    }

    /// How full the cache is, by whichever of its bounds is nearer.
    #[cold]
    fn fill(&self) -> Fill {
        let (entries, account) = (self.books.entries.load(Relaxed), &self.books.account);
        let mean_bytes = account.soft() / entries.max(1) + 1;
        let more = (self.books.max_entries - entries).min(account.available() / mean_bytes);
        let [held, available] = [entries, more].map(|count| count.saturating_mul(ENTRY_BYTES));
        Fill { held, available, ceiling: held.saturating_add(available) }
    }

    /// Removes the entry of `key`, and returns whether it was live.
    pub(super) fn remove<Q: Eq + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        cause: RemovalCause,
        change: &mut Change<'_, K, V>,
    ) -> bool
    where
        K: Borrow<Q>,
    {
        with_shards!(self, |shards| {
            let shard = &mut *shard_of(shards, hash).write();
            let time = shard.counts.time(&mut self.now());
            let Ok(old) = shard.table.occupied(hash, |(), entry| entry.key.borrow() == key) else {
                return false;
            };
            let ((), old) = old.remove();
            let was_live = shard.counts.depart(old, cause, time, change);
            self.policy.forget(identity(hash).fingerprint);
            self.shrink(shard);
            was_live
        })
    }

    /// Removes the entries of a shard that have expired, and those that `keep` rejects. Returns their
    /// number.
    pub(super) fn retain_in<X: Extra>(
        &self,
        guarded: &Guarded<K, V, X>,
        keep: &mut dyn FnMut(&K, &V) -> bool,
        change: &mut Change<'_, K, V>,
    ) -> usize {
        let shard = &mut *guarded.write();
        let (time, before) = (shard.counts.time(&mut self.now()), shard.table.len());
        let mut entries = shard.table.extract();
        while let Some(((), entry)) =
            entries.next_if(|(), entry| entry.mark().0 <= time || !keep(&entry.key, &entry.value))
        {
            shard.counts.depart(entry, RemovalCause::Removed, time, change);
        }
        let left = shard.table.len();
        if left < before {
            shard.table.shrink_to(0, self.rehasher());
        }
        before - left
    }

    /// Lets the old value of `key` serve for a while, after its refresh has failed.
    pub(super) fn put_off_refresh<Q: Eq + ?Sized>(&self, hash: u64, key: &Q, now: &mut Now<'_>)
    where
        K: Borrow<Q>,
    {
        with_shards!(self, |shards| {
            let mut shard = shard_of(shards, hash).write();
            if let Ok(entry) = shard.table.occupied(hash, |(), entry| entry.key.borrow() == key)
                && let extra = &mut entry.into_mut().extra
                && let Some(times) =
                    extra.times().and_then(|it| self.lifetimes.put_off_refresh(it, now))
            {
                *extra = Extra::new(extra.weight(), Some(times));
            }
        });
    }
}
