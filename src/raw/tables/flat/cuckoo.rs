//! Bucket cuckoo hashing in one subtable.
//!
//! A migration moves a frontier through the table. Choices that led to a bucket not yet reached use
//! the old size, and the others the new one. So the table is a valid cuckoo table at every step:
//! what does not fit is placed by the usual search, and a panic only leaves the rest for later.

use std::ops::Range;

use super::{Migration, Scheme};
use crate::ceiling::Ledger;
use crate::error::Error;
use crate::raw::bucket::{
    Bucket, EntryPtr, Format, Hashing, Mark, Query, Reading, Shape, Subtable, SubtableMut,
};
use crate::raw::settings::Settings;
use crate::raw::tables::cuckoo::choices::{Choice, placing_window};
use crate::raw::tables::cuckoo::{self, Addressing, Graph};
use crate::raw::tables::sizing::spare_slots;
use crate::raw::tables::{Claim, Position, Search};

#[derive(Clone, Copy)]
pub struct BucketCuckoo<const H: usize> {
    homes: u32,
    /// The size before the migration that is under way, and how far that has come.
    old_homes: u32,
    frontier: u32,
}

/// The scale factor, for a choice of 32 bits.
#[inline]
fn home(choice: u32, homes: u32) -> u32 {
    ((u64::from(choice) * u64::from(homes)) >> 32) as u32
}

/// The scheme with the buckets that it addresses.
#[derive(Clone, Copy)]
struct View<'a, A, const H: usize> {
    scheme: BucketCuckoo<H>,
    subtable: Subtable<'a, &'static Shape, A>,
}

impl<A: Copy, const H: usize> Addressing for View<'_, A, H> {
    type Access = A;
    const H: usize = H;
    const MASKS: bool = false;

    #[inline]
    fn index(&self, choice: Choice) -> u32 {
        let BucketCuckoo { homes, old_homes, .. } = self.scheme;
        if homes != old_homes {
            let old = home(choice, old_homes);
            if self.scheme.pending().contains(&old) {
                return old;
            }
        }
        home(choice, homes)
    }

    #[inline]
    fn hint(&self, format: impl Format, choice: Choice) -> (Choice, Mark<'_, A>) {
        (choice, self.twin(format, self.index(choice)))
    }

    #[inline]
    fn twin(&self, _: impl Format, index: u32) -> Mark<'_, A> {
        self.subtable.bucket(index as usize).mark()
    }

    #[inline]
    unsafe fn bucket_at<F: Format>(&self, format: F, index: u32) -> Bucket<'_, F, A> {
        self.subtable.with_format(format).bucket(index as usize)
    }
}

impl<const H: usize> BucketCuckoo<H> {
    #[inline]
    fn graph<F: Format, A: Copy>(self, subtable: Subtable<'_, F, A>) -> Graph<View<'_, A, H>, F> {
        let format = subtable.format();
        let view = View { scheme: self, subtable: subtable.with_format(format.shape()) };
        // SAFETY: this view checks each index.
        unsafe { Graph::new(view, format) }
    }
}

impl<const H: usize> Scheme for BucketCuckoo<H> {
    const EMPTY: Self = Self { homes: 0, old_homes: 0, frontier: 0 };
    const SPREADS_CROWDS: bool = true;

    fn crowded_load(shape: &Shape, settings: &Settings) -> f64 {
        cuckoo::crowded_load(shape.slots, H, settings)
    }

    /// Until a migration is finished, only the lesser size can be counted on.
    fn homes(&self) -> usize {
        self.homes.min(self.old_homes) as usize
    }

    fn buffer(shape: &Shape, entries: usize, _: &Settings) -> usize {
        spare_slots(shape, entries.min(shape.slots))
    }

    #[inline]
    fn find<F: Hashing>(
        &self,
        subtable: Subtable<'_, F>,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)> {
        self.graph(subtable).find(hash, query, reading)
    }

    #[inline]
    fn prefetch<F: Format>(&self, subtable: Subtable<'_, F>, hash: u64, eager: bool) {
        self.graph(subtable).prefetch(hash, eager);
    }

    #[inline]
    fn claim<F: Hashing>(
        &self,
        subtable: SubtableMut<'_, F>,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        self.graph(subtable).claim(hash, search, settings, ledger)
    }

    #[inline]
    fn prepare<F: Format>(subtable: SubtableMut<'_, F>, claim: Claim) {
        subtable.bucket(claim.position().bucket as usize).mark().set_if(claim.fills());
    }

    #[inline]
    fn vacated<F: Format>(&mut self, subtable: SubtableMut<'_, F>, bucket: usize) {
        subtable.bucket(bucket).set_mark(false);
    }

    fn migrate<F: Hashing>(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, F>,
    ) -> Result<(), Error> {
        self.finish(migration)?;
        let frontier = if homes as u32 >= self.homes { self.homes } else { 0 };
        *self = Self { homes: homes as u32, old_homes: self.homes, frontier };
        self.finish(migration)
    }
}

impl<const H: usize> BucketCuckoo<H> {
    /// The buckets still to be moved.
    #[inline]
    fn pending(self) -> Range<u32> {
        if self.homes > self.old_homes { 0..self.frontier } else { self.frontier..self.old_homes }
    }

    fn finish<F: Hashing>(&mut self, migration: &mut Migration<'_, F>) -> Result<(), Error> {
        while !self.pending().is_empty() {
            let waiting = migration.overflow.len();
            self.move_bucket(migration)?;

            let subtable = migration.subtable;
            for index in (waiting..migration.overflow.len()).rev() {
                let (hash, search) =
                    migration.overflow.offer(subtable.format(), index, Search::Full);
                if let Some(claim) =
                    self.claim(subtable, hash, search, migration.settings, migration.ledger)
                {
                    let bucket = subtable.bucket(claim.position().bucket as usize);
                    // SAFETY: the entry moves to the slot that it is given.
                    unsafe { migration.overflow.move_to(index, cuckoo::occupy(bucket, claim)) };
                    *migration.resident += 1;
                }
            }
        }
        (self.old_homes, self.frontier) = (self.homes, self.homes);
        Ok(())
    }

    /// Moves the frontier by one bucket: from the back to grow, from the front to shrink, so that
    /// entries land in the part that is done. Each follows the hash function that placed it.
    #[inline]
    fn move_bucket<F: Hashing>(&mut self, migration: &mut Migration<'_, F>) -> Result<(), Error> {
        let (index, frontier) = match self.homes > self.old_homes {
            true => (self.frontier as usize - 1, self.frontier - 1),
            false => (self.frontier as usize, self.frontier + 1),
        };
        let bucket = migration.subtable.bucket(index);
        let occupied = bucket.occupied();
        let hashes = bucket.hashes(occupied);
        let Self { homes, old_homes, .. } = *self;
        let led_here = |choice: u32| home(choice, old_homes) as usize == index;
        let target_of =
            |slot: usize| home(placing_window(hashes[slot], H, led_here), homes) as usize;
        if !migration.overflow.has_room_for(occupied.size()) {
            // Large entries and full ceilings leave room only for those that need it.
            let lacks_slot = |&slot: &usize| {
                let target = target_of(slot);
                let ahead = occupied.filter(|&other| other < slot && target_of(other) == target);
                target != index && ahead.count() >= migration.subtable.bucket(target).free().size()
            };
            migration.reserve(occupied.filter(lacks_slot).count())?;
        }

        self.frontier = frontier;
        for slot in occupied {
            let moved = target_of(slot);
            if moved != index {
                let target = migration.subtable.bucket(moved);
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
