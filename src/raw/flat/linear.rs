//! Linear probing: an entry takes the first free slot at or after its home bucket.

use std::ops::Range;

use scopeguard::{ScopeGuard, guard};

use super::Migration;
use super::probing::{Placement, Probing};
use crate::error::Error;
use crate::mixing::scale;
use crate::raw::bucket::{Bucket, Subtable};
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Claim, Position};
use crate::settings::Settings;

pub type LinearProbing = Probing<FirstFree>;

#[derive(Clone, Copy)]
pub struct FirstFree;

#[inline]
fn first_free<F: Format>(run: Subtable<'_, F>, home: usize) -> Option<Claim> {
    let bucket = run.first_unmarked(home)?;
    let mut free = run.bucket(bucket).free();
    let slot = free.next()?;
    Some(Claim { position: Position::at(bucket, slot), fills: free.is_empty() })
}

impl Placement for FirstFree {
    const SHIFTS_BY_GROWTH: bool = false;

    /// Only near the start of the table does growth shift an entry by less than it was displaced.
    /// That stretch, and the displacements in it, both scale with the inverse of the free share.
    fn buffer<F: Format>(entries: usize, settings: &Settings) -> usize {
        let wanted = (2.0 / (1.0 - settings.min_load).powi(2)) as usize;
        wanted.min(entries / 128) + entries.min(F::B)
    }

    #[inline]
    fn ends_probe<F: Format>(_: Bucket<'_, F>, _: u64, _: impl Rehash<F>) -> bool {
        false
    }

    #[inline]
    fn claim<F: Format>(
        run: Subtable<'_, F>,
        home: usize,
        _: u64,
        _: impl Rehash<F>,
    ) -> Option<Claim> {
        first_free(run, home)
    }

    #[inline]
    fn prepare<F: Format>(run: Subtable<'_, F>, claim: Claim) {
        run.bucket(claim.position.bucket).set_mark(claim.fills);
    }

    /// No probe passes a bucket that was not full.
    #[inline]
    fn leaves_gap<F: Format>(bucket: Bucket<'_, F>) -> bool {
        bucket.is_marked()
    }

    /// Moves each entry that probed past a gap into the first one that it passed.
    #[inline(never)]
    fn close_gaps<F: Format>(
        probing: &mut Probing<Self>,
        run: Subtable<'_, F>,
        gaps: Range<usize>,
        rehash: impl Rehash<F>,
    ) {
        let homes = probing.homes;
        // The buckets of the current cluster that may have a gap.
        let mut open = gaps.start..gaps.start;
        probing.sweep_with(run, gaps, |index| {
            let bucket = run.bucket(index);
            if !open.is_empty() {
                for slot in bucket.occupied() {
                    let home = scale(bucket.hash(slot, rehash), homes);
                    let gap = |earlier: usize| Some((earlier, run.bucket(earlier).free().first()?));
                    if let Some((earlier, to)) = (home.max(open.start)..open.end).find_map(gap) {
                        bucket.move_to(slot, run.bucket(earlier), to);
                    }
                }
                open.start = open
                    .clone()
                    .find(|&earlier| !run.bucket(earlier).free().is_empty())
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
    fn grow<F: Format>(
        probing: &mut Probing<Self>,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let run = migration.run;
        // Entries only move forward, so a scan cut short leaves each one after its old home.
        let probing = guard(probing, |probing| probing.mark_all(run));
        let mut stragglers = false;
        for (index, bucket) in run.buckets().enumerate().rev() {
            for slot in bucket.occupied() {
                let hash = bucket.hash(slot, migration.cx.rehash);
                let home = scale(hash, homes);
                if home == index {
                    continue;
                }
                if home < index && !migration.cx.overflow.has_room() {
                    // With the buffer full it stays, and a sweep takes it back afterwards.
                    stragglers = true;
                } else if let Some(claim) = first_free(run, home).filter(|_| home > index) {
                    let target = run.bucket(claim.position.bucket);
                    bucket.move_to(slot, target, claim.position.slot);
                    target.set_mark(claim.fills);
                } else {
                    migration.cx.overflow.reserve(1, migration.cx.account)?;
                    migration.buffer(bucket, slot, hash);
                }
            }
            bucket.mark_if_full();
        }
        let probing = ScopeGuard::into_inner(probing);
        if stragglers {
            probing.mark_all(run)
        } else {
            probing.settled()
        }
        Ok(())
    }
}
