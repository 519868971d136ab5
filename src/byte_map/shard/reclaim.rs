//! Making room in a shard: expired entries go first, and then, in a cache, those that are worth
//! least.

use super::appraisal::HELD;
use super::purge::COMPACTION_STEP;
use super::state::Shard;
use crate::byte_map::clock::Now;
use crate::byte_map::records::{CHUNK, Handle};
use crate::policy::Fingerprint;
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

/// The most samples that one victim is chosen from. So many take a few microseconds.
const MOST_SAMPLES: usize = 128;

/// A step of shedding ends at about this many entries, this share of a shard's, or these bytes.
/// Longer steps make fewer system calls, and keep the shard locked for longer.
const STEP_ENTRIES: usize = 256;
const STEP_SHARE: usize = 16;
const STEP_BYTES: usize = 256 << 10;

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
            self.remove_record(handle);
            count += 1;
        }
        self.records.raise_bound(chunk);
        self.counters.expired += count as u64;
        self.has_changed = true;
        count
    }

    /// Frees a little room toward `bytes`, and returns whether it could.
    #[inline]
    pub(super) fn reclaim(&mut self, bytes: usize, which: Reclaim, now: &mut Now<'_>) -> bool {
        if self.records.has_tombstones() {
            return self.compact(COMPACTION_STEP / 16);
        }
        for _ in 0..MOST_SEARCHES {
            if !self.has_expired(now) {
                break;
            } else if self.expire(now) > 0 {
                return true;
            }
        }
        which == Reclaim::Any && self.evict(bytes)
    }

    /// Evicts a few entries at once, so that the cache misses of their records overlap.
    fn evict(&mut self, wanted: usize) -> bool {
        if let Some((fingerprint, record)) = self.take_appraised_extent() {
            self.index.remove(fingerprint, record.handle);
            self.discard_victim(fingerprint, record.handle, false);
            return true;
        }
        // Room for a large entry would take many victims of the mean size. One choice among all of
        // their samples may find a single victim that is as large.
        let mut samples = match wanted {
            ..=CHUNK => 1,
            _ => (wanted / (self.records.payload() / self.len().max(1) + 1)).clamp(1, MOST_SAMPLES),
        };
        let (mut victims, mut count, mut bytes) = ([(0, Handle(0)); MOST_VICTIMS], 0, 0);
        let most = MOST_VICTIMS.min(1 + self.len() / VICTIM_SHARE);
        // Held entries go only if the appraisal says so, since the shard was chosen for that.
        let may_take_held = self.appraiser.latest.worth >= HELD;
        while count < most && bytes < CHUNK {
            let Some((fingerprint, slot)) =
                self.index.evict(std::mem::replace(&mut samples, 1), may_take_held, &self.records)
            else {
                self.appraiser.make_due();
                break;
            };
            victims[count] = (fingerprint, slot.handle());
            (count, bytes) = (count + 1, bytes + slot.size());
        }
        let victims = &mut victims[..count];
        victims.iter().for_each(|&(_, handle)| self.records.prefetch_removal(handle));
        // A removal moves only a record that comes after it, so the last must go first.
        victims.sort_unstable_by_key(|&(_, handle)| handle);
        for &(fingerprint, handle) in victims.iter().rev() {
            self.discard_victim(fingerprint, handle, false);
        }
        count > 0
    }

    /// Discards the record of an entry that has been evicted from the index.
    #[inline]
    pub(super) fn discard_victim(
        &mut self,
        fingerprint: Fingerprint,
        handle: Handle,
        leaves_tombstone: bool,
    ) {
        let before = self.records.payload();
        self.discard(fingerprint, &self.records.get_victim(handle), leaves_tombstone);
        self.counters.evicted += 1;
        self.counters.evicted_bytes += (before - self.records.payload()) as u64;
    }

    /// Makes some room before a record of `bytes` needs it, if the map is full. Returns whether it
    /// did.
    #[inline]
    pub(super) fn keep_ahead(
        &mut self,
        bytes: usize,
        is_new_key: bool,
        which: Reclaim,
        now: &mut Now<'_>,
    ) -> bool {
        let is_low =
            self.records.pool.spare() < SPARE_BYTES || is_new_key && self.index.table.is_full();
        is_low
            && self.paid.account().available().saturating_add(self.credit()) < 2 * vmem::page_size()
            && self.reclaim(bytes, which, now)
    }

    /// Takes one bounded step toward `bytes` of credit. Returns whether any entry went.
    pub fn shed(&mut self, mut bytes: usize, which: Reclaim, now: &mut Now<'_>) -> bool {
        let (before, wanted) = (self.len(), bytes.min(STEP_BYTES) + vmem::page_size());
        // An extent's pages go to the arena, where the caller must look for them.
        while self.credit() + self.records.pool.spare() < wanted
            && before - self.len() < (before / STEP_SHARE).clamp(1, STEP_ENTRIES)
            && !self.records.extents.has_freed
            && self.reclaim(std::mem::take(&mut bytes), which, now)
        {}
        if self.len() == 0 {
            self.clear();
        }
        self.index.shrink_a_step();
        self.records.pool.release_spare(0);
        self.has_changed = true;
        self.len() < before
    }
}
