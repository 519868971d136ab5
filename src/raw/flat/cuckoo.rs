//! Bucket cuckoo hashing in one run of buckets.
//!
//! A migration moves a frontier through the table. Choices that led to a bucket not yet reached use
//! the old size, and the others the new one. So the table is a valid cuckoo table at every step:
//! what does not fit is placed by the usual search, and a panic only leaves the rest for later.

use equivalent::Equivalent;

use super::{Migration, Scheme};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::bucket::{Bucket, Subtable};
use crate::raw::cuckoo::{self, Cuckoo, Graph, Node, placing_choice};
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Claim, Position, Search};
use crate::settings::Settings;

#[derive(Clone, Copy)]
pub struct BucketCuckoo<const H: usize> {
    homes: u32,
    /// The size before the migration that is under way, and its buckets still to be moved.
    old_homes: u32,
    pending: (u32, u32),
}

/// The scale factor, for a choice of 32 bits.
#[inline]
fn home(choice: u32, homes: u32) -> Node {
    ((u64::from(choice) * u64::from(homes)) >> 32) as Node
}

/// The scheme with the buckets that it addresses.
struct View<'a, F, const H: usize> {
    scheme: BucketCuckoo<H>,
    run: Subtable<'a, F>,
}

impl<F: Format, const H: usize> Graph<F> for View<'_, F, H> {
    const H: usize = H;

    #[inline]
    fn node(&self, choice: u32) -> Node {
        let BucketCuckoo { homes, old_homes, pending: (start, end) } = self.scheme;
        if start < end {
            let old = home(choice, old_homes);
            if (start..end).contains(&old) {
                return old;
            }
        }
        home(choice, homes)
    }

    #[inline]
    unsafe fn bucket(&self, node: Node) -> Bucket<'_, F> {
        self.run.bucket(node as usize)
    }
}

impl<F: Format, const H: usize> View<'_, F, H> {
    #[inline]
    fn cuckoo(&self) -> Cuckoo<'_, F, Self> {
        // SAFETY: this graph checks the bounds of every node itself.
        unsafe { Cuckoo::new(self) }
    }
}

impl<F: Format, const H: usize> Scheme<F> for BucketCuckoo<H> {
    const EMPTY: Self = Self { homes: 0, old_homes: 0, pending: (0, 0) };

    fn crowded_load(settings: &Settings) -> f64 {
        cuckoo::crowded_load(F::B, H, settings)
    }

    /// Until a migration is finished, only the lesser size can be counted on.
    fn homes(&self) -> usize {
        self.homes.min(self.old_homes) as usize
    }

    fn buffer(entries: usize, _: &Settings) -> usize {
        entries.min(F::B)
    }

    #[inline]
    fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        key: &Q,
        eager: bool,
        _: impl Rehash<F>,
    ) -> Option<Position> {
        View { scheme: *self, run }.cuckoo().find(hash, key, eager).map(|(position, _)| position)
    }

    #[inline]
    fn prefetch(&self, run: Subtable<'_, F>, hash: u64, to_insert: bool) {
        View { scheme: *self, run }.cuckoo().prefetch(hash, to_insert);
    }

    #[inline]
    fn claim(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim> {
        View { scheme: *self, run }.cuckoo().claim(hash, search, rehash, account)
    }

    #[inline]
    fn prepare(run: Subtable<'_, F>, claim: Claim) {
        run.bucket(claim.position.bucket).set_mark(claim.fills);
    }

    #[inline]
    fn vacated(&mut self, run: Subtable<'_, F>, bucket: usize) {
        run.bucket(bucket).set_mark(false);
    }

    fn migrate(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        self.finish(migration)?;
        *self = Self { homes: homes as u32, old_homes: self.homes, pending: (0, self.homes) };
        self.finish(migration)
    }
}

impl<const H: usize> BucketCuckoo<H> {
    fn finish<F: Format>(
        &mut self,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        while self.pending.0 < self.pending.1 {
            let waiting = migration.cx.overflow.len();
            self.move_bucket(migration)?;

            let Migration { run, resident, cx } = migration;
            cx.overflow.offer(waiting..cx.overflow.len(), cx.rehash, |offer| {
                let search = offer.search(Search::Full);
                if let Some(claim) = self.claim(*run, offer.hash, search, cx.rehash, cx.account) {
                    let bucket = run.bucket(claim.position.bucket);
                    cuckoo::fill(bucket, claim, offer.hash, offer.take());
                    **resident += 1;
                }
            });
        }
        self.old_homes = self.homes;
        Ok(())
    }

    /// Moves the frontier by one bucket: from the back to grow, from the front to shrink, so that
    /// entries land in the part that is done. Each follows the hash function that placed it.
    #[inline]
    fn move_bucket<F: Format>(
        &mut self,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let (start, end) = self.pending;
        let (index, pending) = match self.homes > self.old_homes {
            true => (end as usize - 1, (start, end - 1)),
            false => (start as usize, (start + 1, end)),
        };
        let bucket = migration.run.bucket(index);
        let occupied = bucket.occupied();
        let hashes = bucket.hashes(occupied, migration.cx.rehash);
        migration.cx.overflow.reserve(occupied.size(), migration.cx.account)?;

        self.pending = pending;
        for slot in occupied {
            let led_here = |choice: u32| home(choice, self.old_homes) as usize == index;
            let moved = home(placing_choice(hashes[slot], H, led_here), self.homes) as usize;
            if moved != index {
                let target = migration.run.bucket(moved);
                let mut free = target.free();
                match free.next() {
                    Some(to) => bucket.move_to(slot, target, to),
                    None => migration.buffer(bucket, slot, hashes[slot]),
                }
                target.set_mark(free.is_empty());
            }
        }
        bucket.mark_if_full();
        Ok(())
    }
}
