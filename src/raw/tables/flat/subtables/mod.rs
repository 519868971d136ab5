//! Any flat scheme, T times over on the heap. An entry stays in the subtable that its hash picks,
//! and subtables migrate one at a time, so only one is ever held twice.

mod resize;

use super::{Flat, Scheme};
use crate::ceiling::Ledger;
use crate::hash::mixing::spare_bits;
use crate::raw::bucket::{EntryPtr, Format, Hashing, Query, Reading, Subtable, SubtableMut};
use crate::raw::memory::HeapBlock;
use crate::raw::settings::Settings;
use crate::raw::tables::{Buckets, Claim, Position, Search, Table};

/// The bits of a position's bucket that count within a subtable.
const BUCKET_BITS: u32 = u32::BITS;

pub struct Subtables<S> {
    /// None, or one while the table is small, or T.
    subtables: Vec<Flat<HeapBlock, S>>,
}

impl<S: Scheme> Subtables<S> {
    /// These bits are independent of those that address a bucket, and of the tag.
    #[inline]
    fn index_of(&self, hash: u64) -> usize {
        (spare_bits(hash) >> 40) as usize & self.subtables.len().wrapping_sub(1)
    }

    /// Turns a position of subtable `index` into one of the whole table.
    #[inline]
    fn outer(&self, index: usize, inner: Position) -> Position {
        Position { bucket: self.origin(index) | inner.bucket, ..inner }
    }

    /// The subtable that a position lies in, and the position that it has there.
    #[inline]
    fn inner(&mut self, outer: Position) -> (&mut Flat<HeapBlock, S>, Position) {
        let inner = Position { bucket: outer.bucket % (1 << BUCKET_BITS), ..outer };
        (&mut self.subtables[(outer.bucket >> BUCKET_BITS) as usize], inner)
    }
}

// SAFETY: each subtable has an allocation of its own, with fewer than `1 << BUCKET_BITS` buckets.
unsafe impl<S: Scheme> Buckets for Subtables<S> {
    const SPREADS_CROWDS: bool = false;

    #[inline]
    fn subtables(&self) -> usize {
        self.subtables.len().max(1)
    }

    #[inline]
    fn subtable<F: Format>(&self, format: F, index: usize) -> Subtable<'_, F> {
        self.subtables.get(index).map_or(Subtable::empty(format), |flat| flat.subtable(format, 0))
    }

    #[inline]
    fn subtable_mut<F: Format>(&mut self, format: F, index: usize) -> SubtableMut<'_, F> {
        let flat = self.subtables.get_mut(index);
        flat.map_or(Subtable::empty(format), |flat| flat.subtable_mut(format, 0))
    }

    #[inline]
    fn origin(&self, subtable: usize) -> u64 {
        (subtable as u64) << BUCKET_BITS
    }

    fn buckets(&self) -> usize {
        self.subtables.iter().map(Flat::buckets).sum()
    }

    fn widest(&self) -> usize {
        self.subtables.iter().map(Flat::buckets).max().unwrap_or(0)
    }
}

// SAFETY: each subtable is a table, and gets the positions that it gave.
unsafe impl<S: Scheme> Table for Subtables<S> {
    #[inline]
    fn sweep(&mut self, format: impl Hashing, hash: Option<u64>) {
        let index = hash.map(|hash| self.index_of(hash));
        let chosen = index.map_or(0..self.subtables.len(), |index| index..index + 1);
        for flat in self.subtables.get_mut(chosen).into_iter().flatten() {
            flat.sweep(format, None);
        }
    }

    #[inline]
    unsafe fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)> {
        let index = self.index_of(hash);
        // SAFETY: in a table that has buckets, every subtable has some.
        let (position, entry) =
            unsafe { self.subtables[index].find(format, hash, query, reading) }?;
        Some((self.outer(index, position), entry))
    }

    #[inline]
    unsafe fn claim(
        &mut self,
        format: impl Hashing,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        let index = self.index_of(hash);
        // SAFETY: as in `find`.
        let claim = unsafe { self.subtables[index].claim(format, hash, search, settings, ledger) }?;
        Some(Claim::new(self.outer(index, claim.position()), claim.fills(), claim.tag()))
    }

    #[inline]
    unsafe fn occupy(&mut self, format: impl Format, claim: Claim) -> EntryPtr {
        let (flat, position) = self.inner(claim.position());
        // SAFETY: the claim is this subtable's, and the caller writes the entry.
        unsafe { flat.occupy(format, Claim::new(position, claim.fills(), claim.tag())) }
    }

    #[inline]
    unsafe fn vacate(&mut self, format: impl Format, position: Position) {
        let (flat, position) = self.inner(position);
        // SAFETY: the position is this subtable's.
        unsafe { flat.vacate(format, position) }
    }

    #[inline]
    unsafe fn prefetch(&self, format: impl Format, hash: u64, eager: bool) {
        // SAFETY: as in `find`.
        unsafe { self.subtables[self.index_of(hash)].prefetch(format, hash, eager) }
    }
}
