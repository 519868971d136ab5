//! Finding the entries of an index that are worth least. A store has no policy, and finds none.

use std::sync::Arc;

use super::appraisal::HELD;
use super::index::{Index, hash_of};
use super::slot::Slot;
use crate::byte_map::records::{Handle, Records};
use crate::policy::{Fingerprint, Policy, Scale, Worth};
use crate::raw::Cursor;

/// The entries that an eviction compares, at least: nearly always those of two buckets.
const SAMPLE: usize = 12;

/// The most samples that an appraisal takes. More make a shard seem cheap or dear by chance less
/// often.
const APPRAISED_SAMPLES: usize = 16;

/// The entries from which the cutoff of a purge is estimated. It is then off by about 3% of them.
const CUTOFF_SAMPLE: usize = 256;

/// The slots that one call of `sweep` looks at.
pub const SWEPT_SLOTS: usize = 256;

/// The most samples of held entries that an eviction passes over.
const MOST_HELD_SAMPLES: usize = 32;

/// Tells what the entries of a shard are worth now.
#[derive(Clone, Copy)]
struct Valuer<'a> {
    scale: Scale<'a>,
    /// The shard's records, if any value of the map is held.
    held: Option<&'a Records>,
}

impl<'a> Valuer<'a> {
    #[inline]
    fn new(policy: &'a Option<Arc<Policy>>, records: &'a Records) -> Option<Self> {
        let held = records.extents.has_pins().then_some(records);
        Some(Self { scale: policy.as_deref()?.scale(), held })
    }

    #[inline]
    fn worth(self, slot: &Slot) -> Worth {
        let is_held = |records: &Records| slot.has_extent() && records.is_pinned(slot.handle());
        slot.worth(self.scale) + if self.held.is_some_and(is_held) { HELD } else { 0 }
    }

    /// An entry's worth, with its fingerprint to break ties at random.
    #[inline]
    fn rank(self, fingerprint: Fingerprint, slot: &Slot) -> u64 {
        u64::from(self.worth(slot)) << u32::BITS | u64::from(fingerprint)
    }
}

impl Index {
    /// Takes out the entry that is worth least among so many samples. If it meets only held entries,
    /// it takes none unless it `may_take_held`.
    #[inline]
    pub fn evict(
        &mut self,
        samples: usize,
        may_take_held: bool,
        records: &Records,
    ) -> Option<(Fingerprint, Slot)> {
        let valuer = Valuer::new(&self.policy, records)?;
        // This is the usual case, whose loop need not ask whether a value is held.
        if valuer.held.is_none() {
            let worth = |slot: &Slot| slot.worth(valuer.scale);
            return self.table.evict_in_turn(&mut self.hand, samples * SAMPLE, worth);
        }
        let worth = |slot: &Slot| valuer.worth(slot);
        for _ in 0..MOST_HELD_SAMPLES {
            let mut next = self.hand;
            if worth(self.table.lowest_in_turn(&mut next, SAMPLE, worth)?) < HELD {
                return self.table.evict_in_turn(&mut self.hand, samples * SAMPLE, worth);
            }
            self.hand = next;
        }
        may_take_held.then(|| self.table.evict_in_turn(&mut self.hand, samples * SAMPLE, worth))?
    }

    pub fn worth_of(
        &self,
        fingerprint: Fingerprint,
        handle: Handle,
        records: &Records,
    ) -> Option<Worth> {
        Some(Valuer::new(&self.policy, records)?.worth(self.slot_of(fingerprint, handle)))
    }

    /// The mean worth of the entries that the next few evictions would take, unless there are none.
    /// It passes over held entries, as they do.
    pub fn appraise(&self, records: &Records) -> Option<Worth> {
        let (valuer, mut hand) = (Valuer::new(&self.policy, records)?, self.hand);
        let worth = |slot: &Slot| valuer.worth(slot);
        let (mut sum, mut count) = (0, 0);
        for _ in 0..(self.len() / SAMPLE).clamp(1, APPRAISED_SAMPLES) {
            let lowest = worth(self.table.lowest_in_turn(&mut hand, SAMPLE, worth)?);
            if lowest < HELD {
                (sum, count) = (sum + lowest, count + 1);
            }
        }
        Some(sum.checked_div(count).unwrap_or(HELD))
    }

    /// The rank below which about this `share` of the bytes of the entries lie, and none that is
    /// held. There must be some entries.
    pub fn rank_at(&self, share: f32, seed: u64, records: &Records) -> Option<u64> {
        let (valuer, mut sample) = (Valuer::new(&self.policy, records)?, [(0, 0); CUTOFF_SAMPLE]);
        for (drawn, (&fingerprint, slot)) in sample.iter_mut().zip(self.table.sample(seed)) {
            *drawn = (valuer.rank(fingerprint, slot), slot.size());
        }
        sample.sort_unstable();
        let bytes: u64 = sample.iter().map(|&(_, size)| size as u64).sum();
        let mut left = (bytes as f32 * share) as u64;
        let is_reached = |&(_, size): &(u64, usize)| {
            left.checked_sub(size as u64).map(|rest| left = rest).is_none()
        };
        let rank = sample.into_iter().find(is_reached).map_or(u64::MAX, |(rank, _)| rank);
        Some(rank.min(u64::from(HELD) << u32::BITS))
    }

    /// Takes out the entries that rank below `cutoff` in the next stretch after `cursor`, and puts
    /// them into `victims`. Returns their number, and whether the sweep is over.
    pub fn sweep(
        &mut self,
        cursor: &mut Cursor,
        cutoff: u64,
        records: &Records,
        victims: &mut [(Fingerprint, Handle); SWEPT_SLOTS],
    ) -> (usize, bool) {
        let Some(valuer) = Valuer::new(&self.policy, records) else { return (0, true) };
        let mut count = 0;
        let keep = |&fingerprint: &Fingerprint, slot: &mut Slot| {
            let Some(victim) = victims.get_mut(count) else { return true };
            let is_victim = valuer.rank(fingerprint, slot) < cutoff;
            (*victim, count) = ((fingerprint, slot.handle()), count + usize::from(is_victim));
            !is_victim
        };
        let is_over = self.table.retain_step(cursor, SWEPT_SLOTS, keep, hash_of);
        (count, is_over)
    }
}
