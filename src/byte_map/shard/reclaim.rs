//! Making room in a shard: expired entries go first, and then, in a cache, those that are worth
//! least.

use super::state::Shard;
use crate::byte_map::clock::Now;
use crate::byte_map::records::{CHUNK, EXTENT_CLASS, Handle};
use crate::vmem;

/// One write in this many searches a chunk for expired entries. More lets them gather, so that a
/// search finds several, and keeps their memory longer.
const WRITES_FOR_A_SWEEP: u64 = 4;

/// The most entries that one search of a chunk removes.
const MOST_EXPIRED: usize = 16;

/// The most chunks that a cache searches in vain for one entry's room. A chunk seems to have an
/// expired entry if one was removed or given more time.
const MOST_SEARCHES: usize = 32;

/// A full cache evicts a little with each insert while it has fewer spare bytes than this. Without
/// that, one insert in a hundred would evict a hundred entries.
const SPARE_BYTES: usize = 2 * CHUNK;

/// The most entries that are evicted at once, and the most of a shard's that they may be. More
/// overlap more cache misses, and leave more room unused.
const MOST_VICTIMS: usize = 8;
const VICTIM_SHARE: usize = 512;

/// A step of shedding ends at about this many entries, this share of a shard's, or these bytes.
/// Longer steps make fewer system calls, and keep the shard locked for longer.
const STEP_ENTRIES: usize = 512;
const STEP_SHARE: usize = 16;
const STEP_BYTES: usize = 256 << 10;

/// From this share of a map on, entries are shed in bulk.
const BULK_SHARE: f32 = 1.0 / 16.0;

/// The most records that are cut off the end of a class for each victim in it.
const MOST_CUT: usize = 8;

/// Which entries may go to make room.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reclaim {
    Expired,
    Any,
}

impl Shard {
    /// Whether some entry may have expired. In a store, one has.
    #[inline]
    pub fn has_expired(&self, now: &mut Now<'_>) -> bool {
        now.has_reached(self.records.pool.earliest())
    }

    /// A write's share of removing expired entries.
    #[inline]
    pub(super) fn sweep(&mut self, now: &mut Now<'_>) {
        self.counters.writes += 1;
        if self.counters.writes.is_multiple_of(WRITES_FOR_A_SWEEP) && self.has_expired(now) {
            self.expire(now);
        }
    }

    /// Searches the chunk with the earliest deadline, which must have passed. Returns how many
    /// entries it removed.
    pub fn expire(&mut self, now: &mut Now<'_>) -> usize {
        let chunk = self.records.pool.earliest_chunk();
        let (mut expired, mut count) = ([None; MOST_EXPIRED], 0);
        let handles = self.records.handles_in(chunk).rev();
        let due =
            handles.filter(|&handle| now.has_reached(self.records.get(handle).header.deadline));
        expired.iter_mut().zip(due).for_each(|(place, handle)| *place = Some(handle));
        // A removal moves only a record that comes after it, and these come last first.
        for handle in expired.into_iter().flatten() {
            self.remove(self.fingerprint_at(handle), handle);
            count += 1;
        }
        self.records.raise_bound(chunk);
        self.counters.expired += count as u64;
        self.has_changed = true;
        count
    }

    /// Removes an entry or a few, and returns whether it could. See `evict` for the `cutoff`.
    #[inline]
    pub(super) fn reclaim(
        &mut self,
        which: Reclaim,
        cutoff: Option<u32>,
        now: &mut Now<'_>,
    ) -> bool {
        for _ in 0..MOST_SEARCHES {
            if !self.has_expired(now) {
                break;
            } else if self.expire(now) > 0 {
                return true;
            }
        }
        which == Reclaim::Any && self.evict(cutoff)
    }

    /// The one place that evicts. It drops a few victims at once, so that the cache misses of their
    /// records overlap.
    ///
    /// The last record of its class moves into a victim's place. In bulk most such records would
    /// soon be victims themselves, so those that are worth no more than `cutoff` are dropped too.
    fn evict(&mut self, cutoff: Option<u32>) -> bool {
        let (mut victims, mut count, mut bytes) = ([(Handle(0), 0); MOST_VICTIMS], 0, 0);
        let (before, most) = (self.len(), MOST_VICTIMS.min(1 + self.len() / VICTIM_SHARE));
        while count < most
            && bytes < CHUNK
            && let Some((fingerprint, handle)) = self.index.evict()
        {
            let size = if handle.class() == EXTENT_CLASS { CHUNK } else { handle.size() };
            (victims[count], count, bytes) = ((handle, fingerprint), count + 1, bytes + size);
        }
        let victims = &mut victims[..count];
        victims.iter().for_each(|&(handle, _)| self.records.prefetch(handle, 1));
        // A removal moves only a record that comes after it, so the last must go first.
        victims.sort_unstable_by_key(|&(handle, _)| handle);
        for &(handle, fingerprint) in victims.iter().rev() {
            cutoff.into_iter().for_each(|cutoff| self.cut_end(handle, cutoff));
            self.discard(fingerprint, handle);
        }
        self.counters.evicted += (before - self.len()) as u64;
        count > 0
    }

    /// Drops records off the end of a victim's class, until one is worth more than `cutoff`.
    fn cut_end(&mut self, victim: Handle, cutoff: u32) {
        for _ in 0..MOST_CUT {
            let Some(last) = self.records.last(victim.class()).filter(|&last| last > victim) else {
                return;
            };
            self.records.prefetch(
                Handle::new(last.class(), last.position().saturating_sub(MOST_CUT as u32)),
                1,
            );
            let fingerprint = self.fingerprint_at(last);
            if !self.index.remove_if_worthless(fingerprint, last, cutoff) {
                return;
            }
            self.discard(fingerprint, last);
        }
    }

    /// Makes some room before it is needed, if the map is full. Returns whether it did.
    #[inline]
    pub(super) fn keep_ahead(
        &mut self,
        is_new_key: bool,
        which: Reclaim,
        now: &mut Now<'_>,
    ) -> bool {
        let is_low = self.records.pool.spare() < SPARE_BYTES || is_new_key && self.index.is_full();
        is_low
            && self.paid.budget().available().saturating_add(self.credit()) < 2 * vmem::page_size()
            && self.reclaim(which, None, now)
    }

    /// Takes one bounded step toward `bytes` of credit, which are this `share` of the whole map.
    /// Returns whether any entry went.
    pub fn shed(&mut self, bytes: usize, share: f32, which: Reclaim, now: &mut Now<'_>) -> bool {
        let (before, wanted) = (self.len(), bytes.min(STEP_BYTES) + vmem::page_size());
        let is_bulk = which == Reclaim::Any && share >= BULK_SHARE;
        let cutoff = is_bulk.then(|| self.index.worth_at(share, self.counters.evicted)).flatten();
        // An extent's pages go to the arena, where the caller must look for them.
        while self.credit() + self.records.pool.spare() < wanted
            && before - self.len() < (before / STEP_SHARE).clamp(1, STEP_ENTRIES)
            && !self.records.extents.has_freed
            && self.reclaim(which, cutoff, now)
        {}
        if self.len() == 0 {
            self.clear();
        }
        self.records.pool.release_spare(0);
        self.has_changed = true;
        self.len() < before
    }
}
