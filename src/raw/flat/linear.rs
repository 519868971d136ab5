//! Linear probing: an entry takes the first free slot at or after its home bucket.

use std::ops::Range;

use equivalent::Equivalent;
use scopeguard::{ScopeGuard, guard};

use super::probing::Probing;
use super::{Migration, Scheme};
use crate::error::Error;
use crate::hash::scale;
use crate::raw::account::Account;
use crate::raw::bucket::Subtable;
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Claim, Position, Search};
use crate::settings::Settings;

#[derive(Clone, Copy)]
pub struct LinearProbing(Probing);

impl<F: Format> Scheme<F> for LinearProbing {
    const EMPTY: Self = Self(Probing::EMPTY);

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

    /// Only near the start of the table does growth shift an entry by less than it was displaced.
    /// That stretch, and the displacements in it, both scale with the inverse of the free share.
    fn buffer(entries: usize, settings: &Settings) -> usize {
        let wanted = (2.0 / (1.0 - settings.min_load).powi(2)) as usize;
        wanted.min(entries / 128) + entries.min(F::B)
    }

    #[inline]
    fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        key: &Q,
        eager: bool,
        _: impl Rehash<F>,
    ) -> Option<(usize, usize)> {
        self.0.find(run, hash, key, eager, |_| false)
    }

    #[inline]
    fn prefetch(&self, run: Subtable<'_, F>, hash: u64, _: bool) {
        self.0.prefetch(run, hash);
    }

    #[inline]
    fn claim(
        &mut self,
        run: Subtable<'_, F>,
        hash: u64,
        _: Search,
        _: impl Rehash<F>,
        _: &mut Account,
    ) -> Option<Claim> {
        first_free(run, self.0.home(hash))
    }

    #[inline]
    fn vacated(&mut self, run: Subtable<'_, F>, bucket: usize) {
        // No probe passes a bucket that was not full.
        if run.bucket(bucket).is_marked() {
            self.0.note_gap(bucket);
        }
    }

    #[inline]
    fn sweep(&mut self, run: Subtable<'_, F>, rehash: impl Rehash<F>) {
        if let Some(gaps) = self.0.gaps() {
            self.shift_back(run, gaps, rehash);
        }
    }

    fn migrate(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        if homes > self.0.homes {
            self.grow(homes, migration)?;
        } else {
            // Every home moves towards the start, which is what a sweep follows.
            self.0.mark_all(migration.run);
            self.0.homes = homes;
        }
        self.sweep(migration.run, migration.cx.rehash);
        Ok(())
    }
}

#[inline]
fn first_free<F: Format>(run: Subtable<'_, F>, home: usize) -> Option<Claim> {
    let bucket = run.first_unmarked(home)?;
    let mut free = run.bucket(bucket).free();
    let slot = free.next()?;
    Some(Claim { position: Position { subtable: 0, bucket, slot }, fills: free.is_empty() })
}

impl LinearProbing {
    /// Moves each entry that probed past a gap into the first one that it passed.
    #[inline(never)]
    fn shift_back<F: Format>(
        &mut self,
        run: Subtable<'_, F>,
        gaps: Range<usize>,
        rehash: impl Rehash<F>,
    ) {
        let homes = self.0.homes;
        // The buckets of the current cluster that may have a gap.
        let mut open = gaps.start..gaps.start;
        self.0.sweep(run, gaps, |index| {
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
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let run = migration.run;
        // Entries only move forward, so a scan cut short leaves each one after its old home.
        let probing = guard(&mut self.0, |probing| probing.mark_all(run));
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
        probing.homes = homes;
        if stragglers {
            probing.mark_all(run)
        } else {
            probing.settled()
        }
        Ok(())
    }
}
