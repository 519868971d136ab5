//! Finding the entries of an index that are worth least. A store has no policy, and finds none.

use super::index::{Index, hash_of};
use super::slot::Slot;
use crate::byte_map::policy::{Fingerprint, Policy, Scale, Worth};
use crate::byte_map::records::Handle;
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

/// An entry's worth, with its fingerprint to break ties at random.
#[inline]
fn rank(fingerprint: Fingerprint, slot: &Slot, scale: Scale<'_>) -> u64 {
    u64::from(slot.worth(scale)) << u32::BITS | u64::from(fingerprint)
}

impl Index {
    /// Takes out the entry that is worth least among so many samples.
    #[inline]
    pub fn evict(&mut self, samples: usize) -> Option<(Fingerprint, Slot)> {
        let scale = self.policy.as_deref()?.scale();
        self.table.evict_in_turn(&mut self.hand, samples * SAMPLE, |slot| slot.worth(scale))
    }

    pub fn worth_of(&self, fingerprint: Fingerprint, handle: Handle) -> Option<Worth> {
        Some(self.slot_of(fingerprint, handle).worth(self.policy.as_deref()?.scale()))
    }

    /// The mean worth of the entries that the next few evictions would take, unless there are none.
    pub fn appraise(&self) -> Option<Worth> {
        let (scale, mut hand) = (self.policy.as_deref()?.scale(), self.hand);
        let samples = (self.len() / SAMPLE).clamp(1, APPRAISED_SAMPLES);
        let lowest = |_| self.table.lowest_in_turn(&mut hand, SAMPLE, |slot| slot.worth(scale));
        let sum: Option<Worth> =
            (0..samples).map(lowest).map(|slot| Some(slot?.worth(scale))).sum();
        Some(sum? / samples as Worth)
    }

    /// The rank below which about this `share` of the bytes of the entries lie. There must be some.
    pub fn rank_at(&self, share: f32, seed: u64) -> Option<u64> {
        let (scale, mut sample) = (self.policy.as_deref()?.scale(), [(0, 0); CUTOFF_SAMPLE]);
        for (drawn, (&fingerprint, slot)) in sample.iter_mut().zip(self.table.sample(seed)) {
            *drawn = (rank(fingerprint, slot, scale), slot.size());
        }
        sample.sort_unstable();
        let bytes: u64 = sample.iter().map(|&(_, size)| size as u64).sum();
        let mut left = (bytes as f32 * share) as u64;
        let is_reached = |&(_, size): &(u64, usize)| {
            left.checked_sub(size as u64).map(|rest| left = rest).is_none()
        };
        Some(sample.into_iter().find(is_reached).map_or(u64::MAX, |(rank, _)| rank))
    }

    /// Takes out the entries that rank below `cutoff` in the next stretch after `cursor`, and puts
    /// them into `victims`. Returns their number, and whether the sweep is over.
    pub fn sweep(
        &mut self,
        cursor: &mut Cursor,
        cutoff: u64,
        victims: &mut [(Fingerprint, Handle); SWEPT_SLOTS],
    ) -> (usize, bool) {
        let Some(scale) = self.policy.as_deref().map(Policy::scale) else { return (0, true) };
        let mut count = 0;
        let keep = |&fingerprint: &Fingerprint, slot: &mut Slot| {
            let Some(victim) = victims.get_mut(count) else { return true };
            let is_victim = rank(fingerprint, slot, scale) < cutoff;
            (*victim, count) = ((fingerprint, slot.handle()), count + usize::from(is_victim));
            !is_victim
        };
        let is_over = self.table.retain_step(cursor, SWEPT_SLOTS, keep, hash_of);
        (count, is_over)
    }
}
