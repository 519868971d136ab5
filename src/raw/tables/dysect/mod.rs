//! DySECT: a cuckoo table of T subtables, which double one after the other.
//!
//! The memory always has room for the buckets that the geometry gives each subtable.

mod geometry;
mod provide;
mod resize;
mod split;

use std::marker::PhantomData;

use self::geometry::Geometry;
use super::cuckoo::{self, Addressing, Choice, Graph};
use super::{Buckets, Claim, Plan, Position, Search, Table};
use crate::ceiling::Ledger;
use crate::raw::bucket::{
    Bucket, EntryPtr, Exclusive, Format, Hashing, Query, Shared, Subtable, SubtableMut,
};
use crate::raw::memory::Indexed;
use crate::settings::Settings;

pub struct DysectTable<M, const H: usize> {
    geometry: Geometry,
    memory: M,
}

/// A table that has buckets, borrowed as `A` says.
struct View<'a, M, A, const H: usize>(&'a DysectTable<M, H>, PhantomData<A>);

impl<M, A, const H: usize> Clone for View<'_, M, A, H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M, A, const H: usize> Copy for View<'_, M, A, H> {}

impl<M: Indexed, A: Copy, const H: usize> Addressing for View<'_, M, A, H> {
    type Access = A;
    const H: usize = H;

    #[inline]
    fn index(&self, choice: Choice) -> u32 {
        self.0.geometry.index(choice)
    }

    #[inline]
    unsafe fn bucket_at<F: Format>(&self, format: F, index: u32) -> Bucket<'_, F, A> {
        // SAFETY: the geometry gives only indices of its buckets, and each of those has memory.
        unsafe {
            let (span, index) = self.0.memory.locate(format.shape().bucket, index as usize);
            Bucket::new(span, index, format)
        }
    }
}

impl<M, const H: usize> DysectTable<M, H> {
    /// # Safety
    ///
    /// The table has buckets.
    #[inline(always)]
    unsafe fn view(&self) -> View<'_, M, Shared, H> {
        View(self, PhantomData)
    }

    /// # Safety
    ///
    /// The table has buckets.
    #[inline(always)]
    unsafe fn view_mut(&mut self) -> View<'_, M, Exclusive, H> {
        View(self, PhantomData)
    }
}

// SAFETY: the subtables are those of the memory, and no subtable has more than `1 << shift`
// buckets.
unsafe impl<M: Indexed, const H: usize> Buckets for DysectTable<M, H> {
    const SPREADS_CROWDS: bool = true;

    #[inline]
    fn subtables(&self) -> usize {
        self.geometry.subtables_in_use()
    }

    #[inline]
    fn subtable<F: Format>(&self, format: F, index: usize) -> Subtable<'_, F> {
        Subtable::of(&self.memory, format, index, self.geometry.size_of(index))
    }

    #[inline]
    fn subtable_mut<F: Format>(&mut self, format: F, index: usize) -> SubtableMut<'_, F> {
        Subtable::of_mut(&mut self.memory, format, index, self.geometry.size_of(index))
    }

    #[inline]
    fn origin(&self, subtable: usize) -> u64 {
        self.geometry.index_of(subtable, 0).into()
    }

    #[inline]
    fn buckets(&self) -> usize {
        self.geometry.buckets()
    }

    #[inline]
    fn widest(&self) -> usize {
        self.geometry.size_of(0)
    }
}

// SAFETY: `Graph::find` gives occupied slots, and `Graph::claim` free ones.
unsafe impl<M: Indexed, const H: usize> Table for DysectTable<M, H> {
    #[inline(always)]
    unsafe fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        eager: bool,
    ) -> Option<(Position, EntryPtr)> {
        // SAFETY: the caller says that the table has buckets.
        Graph::new(unsafe { self.view() }, format).find(hash, query, eager)
    }

    #[inline(always)]
    fn claim(
        &mut self,
        format: impl Hashing,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        if self.buckets() == 0 {
            return None;
        }
        // SAFETY: the table has buckets.
        Graph::new(unsafe { self.view_mut() }, format).claim(hash, search, settings, ledger)
    }

    #[inline]
    unsafe fn occupy(&mut self, format: impl Format, claim: Claim, hash: u64) -> EntryPtr {
        // SAFETY: the caller says that the claim is current, and writes the entry.
        unsafe {
            cuckoo::occupy(
                self.view_mut().bucket_at(format, claim.position().bucket as u32),
                claim,
                hash,
            )
        }
    }

    #[inline]
    unsafe fn vacate(&mut self, format: impl Format, position: Position) {
        // SAFETY: the caller says that the position is in the table, which therefore has buckets.
        let view = unsafe { self.view_mut() };
        // SAFETY: as above.
        let bucket = unsafe { view.bucket_at(format, position.bucket as u32) };
        bucket.set_mark(false);
        bucket.vacate(position.slot);
    }

    #[inline]
    unsafe fn prefetch(&self, format: impl Format, hash: u64, to_insert: bool) {
        // SAFETY: the caller says that the table has buckets.
        Graph::new(unsafe { self.view() }, format).prefetch(hash, to_insert);
    }

    #[inline]
    unsafe fn plan(&self, format: impl Hashing, hash: u64, query: impl Query) -> Option<Plan> {
        // SAFETY: the caller says that the table has buckets.
        Graph::new(unsafe { self.view() }, format).plan(hash, query)
    }
}
