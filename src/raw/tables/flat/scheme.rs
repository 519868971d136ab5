//! The trait that tells linear probing, Robin Hood and bucket cuckoo apart.

use crate::ceiling::Ledger;
use crate::error::Error;
use crate::raw::bucket::{
    BucketMut, EntryPtr, Format, Hashing, Query, Reading, Shape, Subtable, SubtableMut,
};
use crate::raw::settings::Settings;
use crate::raw::tables::{Claim, Overflow, Position, Search};

/// A way to place entries in one subtable.
pub trait Scheme: Copy {
    const EMPTY: Self;

    /// Whether a migration needs as many empty buckets at the end as the homes grow by.
    const SHIFTS_BY_GROWTH: bool = false;

    /// As for [`Buckets`](crate::raw::tables::Buckets).
    const SPREADS_CROWDS: bool;

    fn check(_settings: &Settings) -> Result<(), Error> {
        Ok(())
    }

    /// The load from which an entry that finds no slot makes the table grow.
    fn crowded_load(shape: &Shape, settings: &Settings) -> f64;

    /// The buckets that hashes are scaled to.
    fn homes(&self) -> usize;

    /// The buckets that a table with that many homes has.
    fn buckets_for(_shape: &Shape, homes: usize) -> usize {
        homes
    }

    /// The overflow room that a migration of this many entries would like.
    fn buffer(shape: &Shape, entries: usize, settings: &Settings) -> usize;

    fn find<F: Hashing>(
        &self,
        subtable: Subtable<'_, F>,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)>;

    fn prefetch<F: Format>(&self, subtable: Subtable<'_, F>, hash: u64, eager: bool);

    fn claim<F: Hashing>(
        &self,
        subtable: SubtableMut<'_, F>,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim>;

    /// Frees the claimed slot, if it is not free yet, and sets the marks for its being filled.
    fn prepare<F: Format>(subtable: SubtableMut<'_, F>, claim: Claim);

    /// Notes that an entry has left `bucket`.
    fn vacated<F: Format>(&mut self, subtable: SubtableMut<'_, F>, bucket: usize);

    #[inline]
    fn sweep<F: Hashing>(&mut self, _subtable: SubtableMut<'_, F>) {}

    /// Moves the entries to their places among `homes` homes. The subtable has room for both sizes.
    fn migrate<F: Hashing>(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, F>,
    ) -> Result<(), Error>;
}

/// What a scheme works with while it migrates.
pub struct Migration<'a, F> {
    pub(super) subtable: SubtableMut<'a, F>,
    pub(super) resident: &'a mut usize,
    pub(super) settings: &'a Settings,
    pub(super) ledger: &'a mut Ledger,
    /// The buffer.
    pub(super) overflow: &'a mut Overflow,
}

impl<F: Format> Migration<'_, F> {
    /// Makes room in the buffer for `additional` more entries.
    #[inline]
    pub(super) fn reserve(&mut self, additional: usize) -> Result<(), Error> {
        self.overflow.reserve(self.subtable.format().shape(), additional, self.ledger)
    }

    /// Moves an entry to the buffer, which must have room.
    pub(super) fn buffer(&mut self, bucket: BucketMut<'_, F>, slot: usize, hash: u64) {
        self.overflow.take_from(bucket, slot, hash);
        *self.resident -= 1;
    }
}
