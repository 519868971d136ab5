//! Robin Hood hashing: linear probing that keeps all entries sorted by hash, so that a probe for a
//! missing key stops early, and a migration never changes their order.

use std::ops::Range;

use super::Migration;
use super::probing::{Placement, Probing};
use super::scheme::Scheme;
use crate::error::Error;
use crate::hash::mixing::scale;
use crate::raw::bucket::{Bucket, Format, Hashing, Shape, SubtableMut, Tag};
use crate::raw::settings::Settings;
use crate::raw::tables::sizing::least;
use crate::raw::tables::{Claim, Position};

pub type RobinHoodHashing = Probing<SortedByHash>;

/// After a sweep, each bucket is filled from its first slot on.
#[derive(Clone, Copy)]
pub struct SortedByHash;

impl Placement for SortedByHash {
    const SHIFTS_BY_GROWTH: bool = true;

    fn buffer(_: &Shape, _: usize, _: &Settings) -> usize {
        0
    }

    #[inline]
    fn ends_probe<F: Hashing, A: Copy>(bucket: Bucket<'_, F, A>, hash: u64) -> bool {
        let last = bucket.slots() - 1;
        bucket.is_occupied(last) && bucket.hash(last) > hash
    }

    /// Finds the entry's place in the order. Nothing moves until `prepare`.
    #[inline]
    fn claim<F: Hashing>(subtable: SubtableMut<'_, F>, home: usize, hash: u64) -> Option<Claim> {
        let end = subtable.first_unmarked(home)?;
        let index =
            (home..end).find(|&at| Self::ends_probe(subtable.bucket(at), hash)).unwrap_or(end);
        let bucket = subtable.bucket(index);
        let used = bucket.free().first().unwrap_or(bucket.slots() - 1);
        let slot = least(0..used, |slot| bucket.hash(slot) > hash);
        Some(Claim::new(Position { bucket: index as u64, slot }, false, Tag::of(hash)))
    }

    /// Shifts the rest of the cluster up by one slot.
    #[inline]
    fn prepare<F: Format>(subtable: SubtableMut<'_, F>, claim: Claim) {
        let (first, slot) = (claim.position().bucket as usize, claim.position().slot);
        let slots = subtable.format().shape().slots;
        let end = subtable.first_unmarked(first).expect("the claim found a free slot");
        subtable.bucket(end).set_mark(subtable.bucket(end).is_occupied(slots - 2));
        for index in (first + 1..=end).rev() {
            subtable.bucket(index).open(0);
            subtable.bucket(index - 1).move_to(slots - 1, subtable.bucket(index), 0);
        }
        subtable.bucket(first).open(slot);
    }

    #[inline]
    fn leaves_gap<F: Format, A: Copy>(_: Bucket<'_, F, A>) -> bool {
        true
    }

    /// Moves each entry down to its home, or to just after the entry before it.
    #[inline(never)]
    fn close_gaps<F: Hashing>(
        probing: &mut Probing<Self>,
        subtable: SubtableMut<'_, F>,
        gaps: Range<usize>,
    ) {
        let (homes, slots) = (probing.homes(), subtable.format().shape().slots);
        // The first slot that the next entry may take, counted through the whole subtable.
        let mut next = gaps.start * slots;
        probing.sweep_with(subtable, gaps, |index| {
            let (bucket, start) = (subtable.bucket(index), index * slots);
            for slot in bucket.occupied() {
                if next < start {
                    next = next.max(scale(bucket.hash(slot), homes).min(index) * slots);
                }
                if next < start + slot {
                    bucket.move_to(slot, subtable.bucket(next / slots), next % slots);
                }
                next += 1;
            }
            next < start + slots
        });
    }

    /// One reverse pass shifts whole buckets by the growth, with no hashing and no buffer. That
    /// puts each entry at or after its new home, still in order, and a sweep closes the gaps.
    fn grow<F: Hashing>(
        probing: &mut Probing<Self>,
        homes: usize,
        migration: &mut Migration<'_, F>,
    ) -> Result<(), Error> {
        let (subtable, growth) = (migration.subtable, homes - probing.homes());
        for index in (growth..subtable.len()).rev() {
            subtable.bucket(index - growth).move_all_to(subtable.bucket(index));
        }
        probing.mark_all(subtable);
        Ok(())
    }
}
