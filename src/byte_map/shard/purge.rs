//! Shedding in bulk.
//!
//! Evicting one entry compares a sample, and then moves another record into the hole, which means
//! hashing its key. When much of a shard must go, most of those records would soon be evicted too.
//! A *purge* sweeps the index once instead, and drops every entry that ranks below a cutoff. Their
//! records stay behind as tombstones. Compaction then cuts the end off each class, and moves only
//! the survivors that lie there. Other calls go on between any two steps.

use super::index::hash_of;
use super::state::Shard;
use super::victims::SWEPT_SLOTS;
use crate::byte_map::records::{CHUNK, CLASSES, Handle};
use crate::policy::Fingerprint;
use crate::raw::Cursor;

/// A smaller shard is not worth the sample from which the cutoff is estimated.
const LEAST_ENTRIES: usize = 1024;

/// The cutoff is an estimate. It is set higher by this share of the entries, since the sweep stops
/// when enough has gone, while what it leaves over must be evicted the slow way.
const CUTOFF_MARGIN: f32 = 0.02;

/// The stretches of the index that one step sweeps.
const STRETCHES: usize = 8;

/// The work of one step of compaction, in headers read. It takes about as long as a step of a
/// sweep.
pub const COMPACTION_STEP: usize = 4096;

/// How many victims ahead a header is loaded.
const AHEAD: usize = 12;

/// The records that move before the index learns of it.
const MOST_MOVES: usize = 32;

/// How far the purge of one shard has come.
pub struct Purge {
    /// It is gone once the sweep is over.
    cursor: Option<Cursor>,
    cutoff: u64,
    /// The bytes of keys and values that have yet to go.
    left: usize,
}

impl Shard {
    /// Evicts every entry. That unmaps the shard's pages, and looks at no small entry.
    pub fn evict_all(&mut self) {
        self.counters.evicted += self.len() as u64;
        self.counters.evicted_bytes += self.records.payload() as u64;
        self.clear();
    }

    /// Plans to drop the cheapest `share` of its bytes, unless it has few entries.
    pub fn plan_purge(&self, share: f32) -> Option<Purge> {
        // The half chunk that each class leaves unused does not shrink with the rest.
        let unused =
            (0..CLASSES).filter(|&class| self.records.count(class) > 0).count() * CHUNK / 2;
        let share = share * (1.0 + unused as f32 / self.footprint().max(2 * unused + 1) as f32);
        let left = (self.records.payload() as f32 * share) as usize;
        let cutoff = (self.len() >= LEAST_ENTRIES).then(|| {
            self.index.rank_at(share + CUTOFF_MARGIN, self.counters.evicted, &self.records)
        })??;
        Some(Purge { cursor: Some(Cursor::new()), cutoff, left })
    }

    /// Takes some bounded `steps` of a purge. Returns whether it is over.
    pub fn continue_purge(&mut self, purge: &mut Purge, steps: usize) -> bool {
        self.has_changed = true;
        if let Some(cursor) = &mut purge.cursor {
            let mut stretches = steps * STRETCHES;
            while stretches > 0 && purge.left > 0 && !cursor.is_at_end() {
                let Some(dropped) = self.sweep_stretch(cursor, purge.cutoff) else {
                    purge.cursor = None;
                    return false;
                };
                (stretches, purge.left) = (stretches - 1, purge.left.saturating_sub(dropped));
            }
            // Once enough has gone, the sweep only runs on to its end, where the index shrinks. In one
            // call that gives back many pages at once.
            let slots = stretches * SWEPT_SLOTS;
            if slots > 0 && self.index.table.retain_step(cursor, slots, |_, _| true, hash_of) {
                purge.cursor = None;
            }
            return false;
        }
        let is_over = !self.compact(steps * COMPACTION_STEP);
        self.records.pool.release_spare(0);
        is_over
    }

    /// Returns the bytes of keys and values that it has dropped, unless the sweep is over.
    fn sweep_stretch(&mut self, cursor: &mut Cursor, cutoff: u64) -> Option<usize> {
        let mut victims = [(0 as Fingerprint, Handle(0)); SWEPT_SLOTS];
        let (count, is_over) = self.index.sweep(cursor, cutoff, &self.records, &mut victims);
        let (victims, before) = (&victims[..count], self.records.payload());
        victims.iter().take(AHEAD).for_each(|&(_, handle)| self.records.prefetch_header(handle));
        for (index, &(fingerprint, handle)) in victims.iter().enumerate() {
            if let Some(&(_, ahead)) = victims.get(index + AHEAD) {
                self.records.prefetch_header(ahead);
            }
            self.discard_victim(fingerprint, handle, true);
        }
        (!is_over).then_some(before - self.records.payload())
    }

    /// Frees the room of tombstones, for about as long as it takes to read `work` headers. Returns
    /// whether there were any.
    pub(super) fn compact(&mut self, mut work: usize) -> bool {
        let had_any = self.records.has_tombstones();
        while work > 0 && self.records.has_tombstones() {
            let mut moves = [(Handle(0), Handle(0)); MOST_MOVES];
            let count = self.records.compact(&mut work, &mut moves);
            // The keys are hashed first, so that the cache misses in the index overlap.
            let mut fingerprints = [0; MOST_MOVES];
            for (fingerprint, &(_, to)) in fingerprints.iter_mut().zip(&moves[..count]) {
                *fingerprint = self.fingerprint_of(&self.records.get(to));
                self.index.prefetch(*fingerprint);
            }
            for (&fingerprint, &(from, to)) in fingerprints.iter().zip(&moves[..count]) {
                self.index.redirect(fingerprint, from, to);
            }
        }
        had_any
    }
}
