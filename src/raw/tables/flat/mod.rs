//! The paper's classic tables: one array of buckets, addressed by scale factor, that grows in small
//! steps by migrating every entry in place.
//!
//! [`Flat`] holds the memory and decides when to resize. A [`Scheme`] places the entries.

mod cuckoo;
mod linear;
mod probing;
mod resize;
mod robin_hood;
mod scheme;
mod subtables;

pub use self::cuckoo::BucketCuckoo;
pub use self::linear::LinearProbing;
pub use self::robin_hood::RobinHoodHashing;
use self::scheme::{Migration, Scheme};
pub use self::subtables::Subtables;
use super::{Buckets, Claim, Position, Search, Table};
use crate::ceiling::Ledger;
use crate::raw::bucket::{EntryPtr, Format, Hashing, Query, Reading, Subtable, SubtableMut};
use crate::raw::memory::Memory;
use crate::raw::settings::Settings;

/// A table of one subtable.
pub struct Flat<M, S> {
    memory: M,
    buckets: u32,
    /// The entries in its slots.
    resident: usize,
    scheme: S,
}

impl<M: Memory, S: Scheme> Flat<M, S> {
    /// The buckets, beside what a change to them has to keep up to date.
    #[inline]
    fn for_change<F: Format>(&mut self, format: F) -> (SubtableMut<'_, F>, &mut S, &mut usize) {
        let span = self.subtable(format, 0).span();
        // SAFETY: the table is borrowed exclusively, and the other two fields do not affect the
        // memory.
        let subtable = unsafe { Subtable::new(span, self.buckets(), format) };
        (subtable, &mut self.scheme, &mut self.resident)
    }
}

// SAFETY: there is one subtable.
unsafe impl<M: Memory, S: Scheme> Buckets for Flat<M, S> {
    const SPREADS_CROWDS: bool = S::SPREADS_CROWDS;

    #[inline]
    fn subtables(&self) -> usize {
        1
    }

    #[inline]
    fn subtable<F: Format>(&self, format: F, _: usize) -> Subtable<'_, F> {
        // SAFETY: `buckets` rises only after the memory has grown, and falls before it is trimmed.
        unsafe { Subtable::new(self.memory.span(format.shape().bucket, 0), self.buckets(), format) }
    }

    #[inline]
    fn subtable_mut<F: Format>(&mut self, format: F, _: usize) -> SubtableMut<'_, F> {
        self.for_change(format).0
    }

    #[inline]
    fn origin(&self, _: usize) -> u64 {
        0
    }

    fn buckets(&self) -> usize {
        self.buckets as usize
    }

    fn widest(&self) -> usize {
        self.buckets()
    }
}

// SAFETY: every scheme finds entries through `Bucket::find` or `Graph::find`, which give occupied
// slots, and a claimed slot is free after `prepare`.
unsafe impl<M: Memory, S: Scheme> Table for Flat<M, S> {
    #[inline]
    fn sweep(&mut self, format: impl Hashing, _: Option<u64>) {
        let (subtable, scheme, _) = self.for_change(format);
        scheme.sweep(subtable);
    }

    #[inline]
    unsafe fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)> {
        self.scheme.find(self.subtable(format, 0), hash, query, reading)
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
        let (subtable, scheme, _) = self.for_change(format);
        if scheme.homes() == 0 {
            return None;
        }
        scheme.sweep(subtable);
        scheme.claim(subtable, hash, search, settings, ledger)
    }

    #[inline]
    unsafe fn occupy(&mut self, format: impl Format, claim: Claim) -> EntryPtr {
        let (subtable, _, resident) = self.for_change(format);
        let Position { bucket, slot } = claim.position();
        S::prepare(subtable, claim);
        *resident += 1;
        // SAFETY: the caller writes the entry.
        unsafe { subtable.bucket(bucket as usize).occupy(slot, claim.tag()) }
    }

    #[inline]
    unsafe fn vacate(&mut self, format: impl Format, Position { bucket, slot }: Position) {
        let (subtable, scheme, resident) = self.for_change(format);
        subtable.bucket(bucket as usize).vacate(slot);
        scheme.vacated(subtable, bucket as usize);
        // A consuming iterator moves entries between subtables, and then has no use for the count.
        *resident = resident.wrapping_sub(1);
    }

    #[inline]
    unsafe fn prefetch(&self, format: impl Format, hash: u64, eager: bool) {
        self.scheme.prefetch(self.subtable(format, 0), hash, eager);
    }
}
