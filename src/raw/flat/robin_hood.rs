//! Robin Hood hashing: linear probing that keeps all entries sorted by hash, so that a probe for a
//! missing key stops early, and a migration never changes their order.

use std::ops::Range;

use equivalent::Equivalent;

use super::probing::Probing;
use super::{Migration, Scheme};
use crate::error::Error;
use crate::hash::scale;
use crate::raw::account::Account;
use crate::raw::bucket::{Bucket, Subtable};
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Claim, Position, Search, least};
use crate::settings::Settings;

/// After a sweep, each bucket is filled from its first slot on.
#[derive(Clone, Copy)]
pub struct RobinHoodHashing(Probing);

/// Whether an entry with `hash` sorts before the bucket's last slot.
#[inline]
fn ends_after<F: Format>(bucket: Bucket<'_, F>, hash: u64, rehash: impl Rehash<F>) -> bool {
    bucket.is_occupied(F::B - 1) && bucket.hash(F::B - 1, rehash) > hash
}

impl<F: Format> Scheme<F> for RobinHoodHashing {
    const EMPTY: Self = Self(Probing::EMPTY);
    const SHIFTS_BY_GROWTH: bool = true;

    fn check(settings: &Settings) -> Result<(), Error> {
        Probing::check(settings)
    }

    fn crowded_load(settings: &Settings) -> f64 {
        settings.max_load()
    }

    fn homes(&self) -> usize {
        self.0.homes
    }

    fn buckets_for(homes: usize) -> usize {
        Probing::buckets_for(homes)
    }

    #[inline]
    fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<(usize, usize)> {
        self.0.find(run, hash, key, eager, |bucket| ends_after(bucket, hash, rehash))
    }

    #[inline]
    fn prefetch(&self, run: Subtable<'_, F>, hash: u64, _: bool) {
        self.0.prefetch(run, hash);
    }

    /// Finds the entry's place in the order. Nothing moves until `prepare`.
    #[inline]
    fn claim(
        &mut self,
        run: Subtable<'_, F>,
        hash: u64,
        _: Search,
        rehash: impl Rehash<F>,
        _: &mut Account,
    ) -> Option<Claim> {
        let home = self.0.home(hash);
        let end = run.first_unmarked(home)?;
        let index = (home..end).find(|&at| ends_after(run.bucket(at), hash, rehash)).unwrap_or(end);
        let bucket = run.bucket(index);
        let used = bucket.free().first().unwrap_or(F::B - 1);
        let slot = least(0..used, |slot| bucket.hash(slot, rehash) > hash);
        Some(Claim { position: Position { subtable: 0, bucket: index, slot }, fills: false })
    }

    /// Shifts the rest of the cluster up by one slot.
    #[inline]
    fn prepare(&mut self, run: Subtable<'_, F>, claim: Claim) {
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
    fn vacated(&mut self, _: Subtable<'_, F>, bucket: usize) {
        self.0.note_gap(bucket);
    }

    #[inline]
    fn sweep(&mut self, run: Subtable<'_, F>, rehash: impl Rehash<F>) {
        if let Some(gaps) = self.0.gaps() {
            self.close_gaps(run, gaps, rehash);
        }
    }

    /// One reverse pass shifts whole buckets by the growth, with no hashing and no buffer. That
    /// puts each entry at or after its new home, still in order, and a sweep closes the gaps.
    fn migrate(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let (run, growth) = (migration.run, homes.saturating_sub(self.0.homes));
        if growth > 0 {
            for index in (growth..run.len()).rev() {
                run.bucket(index - growth).move_all_to(run.bucket(index));
            }
        }
        self.0.mark_all(run);
        self.0.homes = homes;
        self.sweep(run, migration.cx.rehash);
        Ok(())
    }
}

impl RobinHoodHashing {
    /// Moves each entry down to its home, or to just after the entry before it.
    #[inline(never)]
    fn close_gaps<F: Format>(
        &mut self,
        run: Subtable<'_, F>,
        gaps: Range<usize>,
        rehash: impl Rehash<F>,
    ) {
        let homes = self.0.homes;
        // The first slot that the next entry may take, counted through the whole run.
        let mut next = gaps.start * F::B;
        self.0.sweep(run, gaps, |index| {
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
}
