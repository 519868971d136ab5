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

/// The policy's clock counts each entry as so many bytes, and so watches up to one key in eight.
const ENTRY_BYTES: usize = 128;

/// A table that was refused room asks again after so many inserts, since asking is slow.
const RESTRAINT: u8 = 64;

/// What a table needs at least for its first entry, beside the slots of a bucket.
const FIRST_TABLE_BYTES: usize = 1024;

/// The room that is freed for that entry may go to another thread first, so it is freed again.
const MOST_TRIES: usize = 64;

/// A key and a value that are yet to be stored. If they are not, they are dropped with this.
pub struct New<K, V> {
    pair: Option<(K, V)>,
    hash: u64,
    weight: usize,
    own_ttl: Option<Duration>,
}

/// The rest of a new entry, and the time of its arrival.
struct Arrival<X> {
    deadline: Deadline,
    usage: Usage,
    extra: X,
    time: Deadline,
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
        let (mut usage, mut tries) = (None, 0..MOST_TRIES);
        loop {
            let mut shard = shard_of(shards, hash).write();
            shard.table.prefetch_victims(hash);
            let time = shard.counts.time(&mut now);
            shard.sweep(time, change);
            if let Ok(old) = shard.table.occupied(hash, |(), entry| entry.key == *new.key()) {
                let ((), old) = old.remove();
                let before = old.mark().1;
                if shard.counts.depart(old, RemovalCause::Replaced, time, change) {
                    usage = self.policy.touch(identity(hash), before).or(Some(before));
                }
            }
            let usage = *usage.get_or_insert_with(|| {
                let unreported = &mut shard.unreported;
                self.policy.admit_to(|| self.fill(), identity(hash), ENTRY_BYTES, unreported)
            });
            let arrival = Arrival { deadline, usage, extra: X::new(weight, times), time };
            let Err(refusal) = self.place(&mut shard, shards.len(), new, arrival, change) else {
                return Ok(());
            };
            drop(shard);
            if self.evict_anywhere(shards, true, change) {
                // A table that could not grow needs the victim's bytes, and not this entry.
                drop(refusal.map(|_| change.withdraw()));
            } else if !change.has_place {
                // Other writers hold all places, and are about to fill them or to give them back.
                yield_now();
            } else if let Some(refusal) = refusal {
                drop(tries.next().and_then(|_| self.reserve(table_bytes, change)).ok_or(refusal)?);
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

    /// Puts an entry into its shard, and evicts there for it. If the shard cannot make the room, it
    /// returns the table's refusal, if there was one.
    #[inline(always)]
    fn place<X: Extra>(
        &self,
        shard: &mut Shard<K, V, X>,
        shards: usize,
        new: &mut New<K, V>,
        Arrival { deadline, usage, extra, time }: Arrival<X>,
        change: &mut Change<'_, K, V>,
    ) -> Result<(), Option<Error>> {
        let &mut New { hash, weight, .. } = new;
        let mut refusal = None;
        loop {
            let vacant = if refusal.is_none() && change.pay(weight) && !shard.holds_back() {
                shard.table.vacant(hash, self.rehasher())
            } else {
                if self.is_starved(shard, shards) {
                    return Err(refusal);
                }
                let Some(vacant) = shard.evict_at(hash, self.policy.scale(), time, change) else {
                    shard.evict(self.policy.scale(), time, change);
                    refusal = None;
                    continue;
                };
                if !change.pay_bytes(weight) {
                    continue;
                }
                vacant
            };
            let filled = vacant.fill(|| {
                let (key, value) = new.pair.take().expect("it has not been stored");
                Entry::new(key, value, deadline, usage, extra)
            });
            let Err(error) = filled else {
                shard.counts.count_in(deadline, weight);
                change.spend(weight);
                return Ok(());
            };
            (refusal, shard.restraint) = (Some(error), RESTRAINT);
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
        let was_live = with_shards!(self, |shards| {
            let shard = &mut *shard_of(shards, hash).write();
            let time = shard.counts.time(&mut self.now());
            let old = shard.table.occupied(hash, |(), entry| entry.key.borrow() == key);
            old.ok().map(|old| old.remove().1).is_some_and(|old| {
                let was_live = shard.counts.depart(old, cause, time, change);
                self.policy.forget(identity(hash).fingerprint);
                self.shrink(shard);
                was_live
            })
        });
        change.return_place();
        was_live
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
