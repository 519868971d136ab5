//! Evicting for another shard, or for the other members of a budget.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hash};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::change::Change;
use super::core::{Core, with_shards};
use super::entry::Extra;
use super::shard::{Guarded, SAMPLE};
use crate::ceiling::{Account, Asker, Member, Members, Offer, Receiver, Room, Search};
use crate::primitives::Visit;
use crate::vmem;

/// One step evicts at most this share of the entries. Under a process's limit it ends with a trim, which
/// is slow, so there it evicts at least the second share.
const MOST_SHARE: usize = 8;
const LEAST_TRIMMED_SHARE: usize = 32;

impl<K: Hash + Eq, V, S: BuildHasher> Core<K, V, S> {
    fn members(&self) -> Option<&Members> {
        self.membership.as_ref().map(|membership| &*membership.members)
    }

    /// Evicts the cheapest entry of a sample, from as many shards in turn as that takes. Returns
    /// whether there was one.
    pub(super) fn evict_anywhere<X: Extra>(
        &self,
        shards: &[Guarded<K, V, X>],
        may_wait: bool,
        change: &mut Change<'_, K, V>,
    ) -> bool {
        let (scale, mut now) = (self.policy.scale(), self.now());
        let (before, after) = shards.split_at(self.hand.fetch_add(1, Relaxed) % shards.len());
        let (mut cheapest, mut seen) = (None, 0);
        for guarded in after.iter().chain(before) {
            let Some(shard) = guarded.enter(may_wait) else { continue };
            if let Some(worth) = shard.lowest_worth(scale, shard.counts.time(&mut now))
                && cheapest.is_none_or(|(lowest, _)| worth < lowest)
            {
                cheapest = Some((worth, guarded));
            }
            seen += shard.table.len();
            if seen >= SAMPLE {
                break;
            }
        }
        cheapest.and_then(|(_, guarded)| guarded.enter(may_wait)).is_some_and(|mut shard| {
            let time = shard.counts.time(&mut now);
            let has_evicted = shard.evict(scale, time, change);
            self.shrink(&mut shard);
            has_evicted
        })
    }

    /// Evicts toward `bytes`, and at least so many entries. Returns whether any went.
    fn shed(
        &self,
        bytes: usize,
        least: usize,
        may_wait: bool,
        change: &mut Change<'_, K, V>,
    ) -> bool {
        // A table that shrinks returns its bytes to the account itself.
        let held =
            |change: &Change<'_, K, V>| self.books.account.used().saturating_sub(change.bytes());
        let goal = held(change).saturating_sub(bytes);
        let (most, mut count) = (self.books.entries.load(Relaxed) / MOST_SHARE + 1, 0);
        while count < most
            && (count < least || held(change) > goal)
            && with_shards!(self, |shards| self.evict_anywhere(shards, may_wait, change))
        {
            count += 1;
        }
        count > 0
    }

    /// The largest cache of objects gives first. One that asks prefers its own entries to those of
    /// another that is only a little larger.
    fn offer_to(&self, asker: Asker, may_evict: bool) -> Option<Offer> {
        let bytes = self.books.account.soft();
        let bias = if matches!(asker, Asker::Own { .. }) { bytes / MOST_SHARE } else { 0 };
        (may_evict && bytes > 0).then(|| Offer::Objects(std::cmp::Reverse(bytes + bias)))
    }

    /// Room for `bytes`, from the other members of its budget if it can. The caller locks no shard.
    pub(super) fn reserve(&self, bytes: usize, change: &mut Change<'_, K, V>) -> Option<Room> {
        let own = Own { core: self, change: RefCell::new(change) };
        let own = Some((&own as &dyn Member, Asker::Own { kept_spare: 0 }));
        Search { account: &self.books.account, own, others: self.members() }.reserve(bytes)
    }
}

/// A cache as the giver of room for one of its own calls, which announces what it has evicted.
struct Own<'a, 'b, K, V, S> {
    core: &'a Core<K, V, S>,
    change: RefCell<&'a mut Change<'b, K, V>>,
}

impl<K: Hash + Eq, V, S: BuildHasher> Member for Own<'_, '_, K, V, S> {
    fn account(&self) -> &Account {
        &self.core.books.account
    }

    fn offer(&self, asker: Asker, may_evict: bool) -> Option<Offer> {
        self.core.offer_to(asker, may_evict)
    }

    fn give(&self, _: Asker, bytes: usize, may_evict: bool, receive: &mut Receiver<'_>) -> bool {
        let change = &mut **self.change.borrow_mut();
        let has_given = may_evict && self.core.shed(bytes, 1, true, change);
        _ = receive(change.withdraw());
        has_given
    }

    fn is_entered(&self) -> bool {
        true
    }
}

impl<K: Hash + Eq + 'static, V: 'static, S: BuildHasher + 'static> Member for Core<K, V, S> {
    fn account(&self) -> &Account {
        &self.books.account
    }

    fn offer(&self, asker: Asker, may_evict: bool) -> Option<Offer> {
        self.offer_to(asker, may_evict)
    }

    fn give(&self, _: Asker, bytes: usize, _: bool, receive: &mut Receiver<'_>) -> bool {
        let process = self.membership.as_ref().filter(|it| it.members.has_outside());
        let least = process.map_or(0, |_| self.books.entries.load(Relaxed) / LEAST_TRIMMED_SHARE);
        let mut change = Change::new(&self.books);
        let visit = Visit::again(self);
        let shed = AssertUnwindSafe(|| self.shed(bytes, least.max(1), false, &mut change));
        let has_given = catch_unwind(shed).unwrap_or(false);
        drop(visit);
        let (departures, listener) = (change.take_departures(), self.books.listener.clone());
        let process = process.filter(|_| has_given).map(|it| it.members.clone());
        let account = self.books.account.clone();
        // The asker may hold a lock of another collection. A panic must not reach it.
        Visit::outside_locks(move || {
            _ = departures.announce(listener.as_ref());
            // Otherwise the process would seem to need the freed objects' room, and evict the rest.
            if let Some(process) = process {
                vmem::trim_heap();
                process.measure_outside(account.root());
            }
        });
        _ = receive(change.withdraw());
        has_given
    }

    fn is_entered(&self) -> bool {
        Visit::is_in(self)
    }

    fn let_go(self: Arc<Self>) {
        if let Some(core) = Arc::into_inner(self) {
            Visit::outside_locks(move || _ = catch_unwind(AssertUnwindSafe(|| drop(core))));
        }
    }
}
