//! Robin Hood hashing: linear probing that keeps all entries sorted by hash, so that a probe for a
//! missing key stops early, and a migration never changes their order.

use std::ops::Range;

use super::Migration;
use super::probing::{Placement, Probing};
use crate::error::Error;
use crate::mixing::scale;
use crate::raw::bucket::{Bucket, Subtable};
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Claim, Position, least};
use crate::settings::Settings;

pub type RobinHoodHashing = Probing<SortedByHash>;

/// After a sweep, each bucket is filled from its first slot on.
#[derive(Clone, Copy)]
pub struct SortedByHash;

impl Placement for SortedByHash {
    const SHIFTS_BY_GROWTH: bool = true;

    fn buffer<F: Format>(_: usize, _: &Settings) -> usize {
        0
    }

    #[inline]
    fn ends_probe<F: Format>(bucket: Bucket<'_, F>, hash: u64, rehash: impl Rehash<F>) -> bool {
        bucket.is_occupied(F::B - 1) && bucket.hash(F::B - 1, rehash) > hash
    }

    /// Finds the entry's place in the order. Nothing moves until `prepare`.
    #[inline]
    fn claim<F: Format>(
        run: Subtable<'_, F>,
        home: usize,
        hash: u64,
        rehash: impl Rehash<F>,
    ) -> Option<Claim> {
        let end = run.first_unmarked(home)?;
        let index =
            (home..end).find(|&at| Self::ends_probe(run.bucket(at), hash, rehash)).unwrap_or(end);
        let bucket = run.bucket(index);
        let used = bucket.free().first().unwrap_or(F::B - 1);
        let slot = least(0..used, |slot| bucket.hash(slot, rehash) > hash);
        Some(Claim { position: Position::at(index, slot), fills: false })
    }

    /// Shifts the rest of the cluster up by one slot.
    #[inline]
    fn prepare<F: Format>(run: Subtable<'_, F>, claim: Claim) {
        let Position { bucket: first, slot, .. } = claim.position;
        let end = run.first_unmarked(first).expect("the claim found a free slot");
        run.bucket(end).set_mark(run.bucket(end).is_occupied(F::B - 2));
        for index in (first + 1..=end).rev() {
            run.bucket(index).open(0);
            run.bucket(index - 1).move_to(F::B - 1, run.bucket(index), 0);
        }
        run.bucket(first).open(slot);
    }

    #[inline]
    fn leaves_gap<F: Format>(_: Bucket<'_, F>) -> bool {
        true
    }

    /// Moves each entry down to its home, or to just after the entry before it.
    #[inline(never)]
    fn close_gaps<F: Format>(
        probing: &mut Probing<Self>,
        run: Subtable<'_, F>,
        gaps: Range<usize>,
        rehash: impl Rehash<F>,
    ) {
        let homes = probing.homes;
        // The first slot that the next entry may take, counted through the whole run.
        let mut next = gaps.start * F::B;
        probing.sweep_with(run, gaps, |index| {
            let (bucket, start) = (run.bucket(index), index * F::B);
            for slot in bucket.occupied() {
                if next < start {
                    next = next.max(scale(bucket.hash(slot, rehash), homes).min(index) * F::B);
                }
                if next < start + slot {
                    bucket.move_to(slot, run.bucket(next / F::B), next % F::B);
                }
                next += 1;
            }
            next < start + F::B
        });
    }

    /// One reverse pass shifts whole buckets by the growth, with no hashing and no buffer. That
    /// puts each entry at or after its new home, still in order, and a sweep closes the gaps.
    fn grow<F: Format>(
        probing: &mut Probing<Self>,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let (run, growth) = (migration.run, homes - probing.homes);
        for index in (growth..run.len()).rev() {
            run.bucket(index - growth).move_all_to(run.bucket(index));
        }
        probing.mark_all(run);
        Ok(())
    }
}
