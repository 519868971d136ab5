//! Making room in a shard: expired entries go first, and then, in a cache, those that are worth
//! least.

use super::Shard;
use crate::byte_map::clock::Now;
use crate::byte_map::records::{CHUNK, Handle};
use crate::vmem;

/// One write in this many searches a chunk for expired entries. More lets them gather, so that a
/// search finds several, and keeps their memory longer.
const WRITES_FOR_A_SWEEP: u64 = 4;

/// The most entries that one search of a chunk removes.
const MOST_EXPIRED: usize = 16;

/// The most chunks that are searched in vain for one entry's room. A chunk seems to have an expired
/// entry if one was removed or given more time.
const MOST_SEARCHES: usize = 32;

/// A full cache evicts a little with each insert while it has fewer spare bytes than this. Without
/// that, one insert in a hundred would evict a hundred entries.
const SPARE_BYTES: usize = 2 * CHUNK;

/// The most entries that are evicted at once, and the most of a shard's that they may be. More
/// overlap more cache misses, and leave more room unused.
const MOST_VICTIMS: usize = 8;
const VICTIM_SHARE: usize = 512;

/// The most entries that one call of `shed` removes. More keep the shard locked for longer.
const MOST_SHED: usize = 256;

/// What an insert that is short of room sheds while a budget is over its limit. More get under it
/// sooner.
const EXCESS_STEP_BYTES: usize = 16 * CHUNK;

/// Which entries may go to make room.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reclaim {
    Expired,
    Any,
}

impl Shard {
    /// Whether some entry may have expired.
    #[inline]
    pub fn has_expired(&self, now: &mut Now<'_>) -> bool {
        now.has_reached(self.records.earliest_deadline())
    }

    /// A write's share of removing expired entries.
    #[inline]
    pub(super) fn sweep(&mut self, now: &mut Now<'_>) {
        self.tally.writes += 1;
        if self.tally.writes.is_multiple_of(WRITES_FOR_A_SWEEP) && self.has_expired(now) {
            self.expire(now);
        }
    }

    /// Searches the chunk with the earliest deadline, which must have passed. Returns how many
    /// entries it removed.
    pub fn expire(&mut self, now: &mut Now<'_>) -> usize {
        let chunk = self.records.earliest_chunk();
        let (mut expired, mut count) = ([None; MOST_EXPIRED], 0);
        let handles = self.records.handles_in(chunk);
        let due = handles.filter(|&handle| now.has_reached(self.records.header(handle).deadline));
        expired.iter_mut().zip(due).for_each(|(place, handle)| *place = Some(handle));
        // A removal moves only a record that comes after it, and these come last first.
        for handle in expired.into_iter().flatten() {
            self.index.remove(self.print_at(handle), handle);
            self.discard(handle);
            count += 1;
        }
        self.records.renew_bound(chunk);
        self.tally.expired += count as u64;
        count
    }

    /// Removes an entry or a few, and says whether it could.
    #[inline]
    pub(super) fn reclaim(&mut self, which: Reclaim, now: &mut Now<'_>) -> bool {
        for _ in 0..MOST_SEARCHES {
            if !self.has_expired(now) {
                break;
            } else if self.expire(now) > 0 {
                return true;
            }
        }
        which == Reclaim::Any && self.evict()
    }

    /// Drops a few entries at once, so that the cache misses of their records overlap.
    fn evict(&mut self) -> bool {
        let (mut victims, mut count, mut bytes) = ([Handle(0); MOST_VICTIMS], 0, 0);
        let most = MOST_VICTIMS.min(1 + self.len() / VICTIM_SHARE);
        while count < most
            && bytes < CHUNK
            && let Some(victim) = self.index.evict()
        {
            (victims[count], count, bytes) = (victim, count + 1, bytes + victim.size());
        }
        let victims = &mut victims[..count];
        victims.iter().for_each(|&victim| self.records.prefetch(victim, 1));
        // A removal moves only a record that comes after it, so the last must go first.
        victims.sort_unstable();
        victims.iter().rev().for_each(|&victim| self.discard(victim));
        self.tally.evicted += count as u64;
        count > 0
    }

    /// Makes some room before it is needed, if the map is full.
    #[inline]
    pub(super) fn keep_ahead(&mut self, is_new_key: bool, which: Reclaim, now: &mut Now<'_>) {
        let (is_low, budget) = (self.records.spare() < SPARE_BYTES, self.records.purse.budget());
        if !(is_low || is_new_key && self.index.is_full())
            || self.records.purse.credit() + budget.available().min(usize::MAX / 2)
                >= 2 * vmem::page_size()
        {
            return;
        }
        if budget.layers().any(|layer| layer.excess() > 0) {
            // Room short of a whole page would only be filled again by the next inserts.
            while self.shed(EXCESS_STEP_BYTES, which, now)
                && self.records.purse.credit() < vmem::page_size()
            {}
        } else {
            self.reclaim(which, now);
        }
    }

    /// Turns about `bytes` into credit, and says whether any entry went.
    pub fn shed(&mut self, bytes: usize, which: Reclaim, now: &mut Now<'_>) -> bool {
        let before = self.len();
        while self.records.purse.credit() + self.records.spare() < bytes + vmem::page_size()
            && before - self.len() < MOST_SHED
            && self.reclaim(which, now)
        {}
        if self.len() == 0 {
            self.clear();
        }
        self.records.release_spare();
        self.len() < before
    }
}
