//! The trait that tells linear probing, Robin Hood and bucket cuckoo apart.

use equivalent::Equivalent;

use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::bucket::{Bucket, Subtable};
use crate::raw::format::{Format, Rehash};
use crate::raw::table::{Claim, Context, Position, Search};
use crate::settings::Settings;

/// A way to place entries in one run of buckets.
pub trait Scheme<F: Format>: Copy {
    const EMPTY: Self;

    /// Whether a migration needs as many empty buckets at the end as the homes grow by.
    const SHIFTS_BY_GROWTH: bool = false;

    fn check(_settings: &Settings) -> Result<(), Error> {
        Ok(())
    }

    /// The load from which an entry that finds no slot makes the table grow.
    fn crowded_load(settings: &Settings) -> f64;

    /// The buckets that hashes are scaled to.
    fn homes(&self) -> usize;

    /// The buckets that a table with that many homes has.
    fn buckets_for(homes: usize) -> usize {
        homes
    }

    /// The overflow room that a migration of this many entries would like.
    fn buffer(entries: usize, settings: &Settings) -> usize;

    fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<Position>;

    fn prefetch(&self, run: Subtable<'_, F>, hash: u64, to_insert: bool);

    fn claim(
        &self,
        run: Subtable<'_, F>,
        hash: u64,
        search: Search,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Option<Claim>;

    /// Frees the claimed slot, if it is not free yet, and sets the marks for its being filled.
    fn prepare(run: Subtable<'_, F>, claim: Claim);

    /// Notes that an entry has left `bucket`.
    fn vacated(&mut self, run: Subtable<'_, F>, bucket: usize);

    #[inline]
    fn sweep(&mut self, _run: Subtable<'_, F>, _rehash: impl Rehash<F>) {}

    /// Moves the entries to their places among `homes` homes. The run has room for both sizes.
    fn migrate(
        &mut self,
        homes: usize,
        migration: &mut Migration<'_, '_, F, impl Rehash<F>>,
    ) -> Result<(), Error>;
}

/// What a scheme works with while it migrates.
pub struct Migration<'a, 'cx, F: Format, R> {
    pub(super) run: Subtable<'a, F>,
    pub(super) resident: &'a mut usize,
    pub(super) cx: &'a mut Context<'cx, F, R>,
}

impl<F: Format, R> Migration<'_, '_, F, R> {
    /// Moves an entry to the buffer, which must have room.
    pub(super) fn buffer(&mut self, bucket: Bucket<'_, F>, slot: usize, hash: u64) {
        self.cx.overflow.push(hash, bucket.take(slot));
        *self.resident -= 1;
    }
}
