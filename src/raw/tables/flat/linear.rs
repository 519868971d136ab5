//! Linear probing: an entry takes the first free slot at or after its home bucket.

use std::ops::Range;

use scopeguard::{ScopeGuard, guard};

use super::Migration;
use super::probing::{Placement, Probing};
use super::scheme::Scheme;
use crate::error::Error;
use crate::hash::mixing::scale;
use crate::raw::bucket::{Bucket, Format, Hashing, Shape, SubtableMut, Tag};
use crate::raw::settings::Settings;
use crate::raw::tables::sizing::spare_slots;
use crate::raw::tables::{Claim, Position};

pub type LinearProbing = Probing<FirstFree>;

#[derive(Clone, Copy)]
pub struct FirstFree;

#[inline]
fn first_free<F: Format>(subtable: SubtableMut<'_, F>, home: usize, hash: u64) -> Option<Claim> {
    let bucket = subtable.first_unmarked(home)?;
    let mut free = subtable.bucket(bucket).free();
    let slot = free.next()?;
    Some(Claim::new(Position { bucket: bucket as u64, slot }, free.is_empty(), Tag::of(hash)))
}

impl Placement for FirstFree {
    const SHIFTS_BY_GROWTH: bool = false;

    /// Only near the start of the table does growth shift an entry by less than it was displaced.
    /// That stretch, and the displacements in it, both scale with the inverse of the free share.
    fn buffer(shape: &Shape, entries: usize, settings: &Settings) -> usize {
        let wanted = (2.0 / (1.0 - settings.min_load).powi(2)) as usize;
        wanted.min(entries / 128) + spare_slots(shape, entries.min(shape.slots))
    }

    #[inline]
    fn ends_probe<F: Hashing, A: Copy>(_: Bucket<'_, F, A>, _: u64) -> bool {
        false
    }

    #[inline]
    fn claim<F: Hashing>(subtable: SubtableMut<'_, F>, home: usize, hash: u64) -> Option<Claim> {
        first_free(subtable, home, hash)
    }

    #[inline]
    fn prepare<F: Format>(subtable: SubtableMut<'_, F>, claim: Claim) {
        subtable.bucket(claim.position().bucket as usize).set_mark(claim.fills());
    }

    /// No probe passes a bucket that was not full.
    #[inline]
    fn leaves_gap<F: Format, A: Copy>(bucket: Bucket<'_, F, A>) -> bool {
        bucket.is_marked()
    }

    /// Moves each entry that probed past a gap into the first one that it passed.
    #[inline(never)]
    fn close_gaps<F: Hashing>(
        probing: &mut Probing<Self>,
        subtable: SubtableMut<'_, F>,
        gaps: Range<usize>,
    ) {
        let homes = probing.homes();
        // The buckets of the current cluster that may have a gap.
        let mut open = gaps.start..gaps.start;
        probing.sweep_with(subtable, gaps, |index| {
            let bucket = subtable.bucket(index);
            if !open.is_empty() {
                for slot in bucket.occupied() {
                    let home = scale(bucket.hash(slot), homes);
                    let gap =
                        |earlier: usize| Some((earlier, subtable.bucket(earlier).free().first()?));
                    if let Some((earlier, to)) = (home.max(open.start)..open.end).find_map(gap) {
                        bucket.move_to(slot, subtable.bucket(earlier), to);
                    }
                }
                open.start = open
                    .clone()
                    .find(|&earlier| !subtable.bucket(earlier).free().is_empty())
                    .unwrap_or(open.end);
            }
            if !bucket.is_marked() {
                open = index..index;
            } else if !bucket.free().is_empty() {
                open = if open.is_empty() { index } else { open.start }..index + 1;
            }
            !open.is_empty()
        });
    }

    /// The reverse scan. An entry moves forward, into the part that is done; one that would move
    /// backward waits in the buffer.
    fn grow<F: Hashing>(
        probing: &mut Probing<Self>,
        homes: usize,
        migration: &mut Migration<'_, F>,
    ) -> Result<(), Error> {
        let subtable = migration.subtable;
        // Entries only move forward, so a scan cut short leaves each one after its old home.
        let probing = guard(probing, |probing| probing.mark_all(subtable));
        // The buckets up to the last one that keeps an entry which belongs further back.
        let mut unsettled = 0;
        for (index, bucket) in subtable.buckets().enumerate().rev() {
            for slot in bucket.occupied() {
                let hash = bucket.hash(slot);
                let home = scale(hash, homes);
                if home == index {
                    continue;
                }
                if home < index && !migration.overflow.has_room_for(1) {
                    // With the buffer full it stays, and a sweep takes it back afterwards.
                    unsettled = unsettled.max(index + 1);
                } else if let Some(claim) =
                    first_free(subtable, home, hash).filter(|_| home > index)
                {
                    let target = subtable.bucket(claim.position().bucket as usize);
                    bucket.move_to(slot, target, claim.position().slot);
                    target.set_mark(claim.fills());
                } else {
                    migration.reserve(1)?;
                    migration.buffer(bucket, slot, hash);
                }
            }
            bucket.mark_if_full();
        }
        ScopeGuard::into_inner(probing).mark_first(subtable, unsettled);
        Ok(())
    }
}
