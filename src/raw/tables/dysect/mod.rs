//! DySECT: a cuckoo table of T subtables, which double one after the other.
//!
//! The memory always has room for the buckets that the geometry gives each subtable.

#[cfg(avx512)]
mod avx512;
mod geometry;
mod provide;
mod resize;
mod split;
#[cfg(scan = "sse2")]
mod sse2;

use std::marker::PhantomData;

use self::geometry::Geometry;
use super::cuckoo::choices::Choice;
#[cfg(scan = "sse2")]
use super::cuckoo::choices::Choices;
use super::cuckoo::{self, Addressing, Graph};
use super::{Buckets, Claim, Detour, Position, Prepared, Search, Table};
use crate::ceiling::Ledger;
use crate::raw::bucket::{
    Bucket, EntryPtr, Exclusive, Format, Hashing, Mark, Mask, Query, Reading, Shape, Shared,
    Subtable, SubtableMut, Vectors,
};
use crate::raw::memory::Indexed;
use crate::raw::settings::Settings;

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

impl<M: Indexed, A, const H: usize> View<'_, M, A, H> {
    /// # Safety
    ///
    /// The geometry has given `index` as a hint or a twin.
    #[inline]
    unsafe fn mark_at(&self, format: impl Format, index: u32) -> Mark<'_, A> {
        // SAFETY: a hint lies in a subtable that has buckets, below twice their number and below
        // the most that it can have. The bitmap has that many bits.
        unsafe {
            let (span, index) = self.0.memory.locate(format.shape().bucket, index as usize);
            Mark::new(span, index)
        }
    }
}

impl<M: Indexed, A: Copy, const H: usize> Addressing for View<'_, M, A, H> {
    type Access = A;
    const H: usize = H;
    const MASKS: bool = true;

    #[inline]
    fn index(&self, choice: Choice) -> u32 {
        self.0.geometry.index(choice)
    }

    #[cfg(scan = "sse2")]
    #[inline(always)]
    fn indices(&self, choices: Choices) -> [u32; 3] {
        sse2::indices(&self.0.geometry.masks, choices)
    }

    #[inline]
    fn has_hints(&self) -> bool {
        self.0.geometry.has_hints()
    }

    #[inline]
    fn hint(&self, format: impl Format, choice: Choice) -> (Choice, Mark<'_, A>) {
        let hint = self.0.geometry.hint(choice);
        // SAFETY: it comes from the geometry.
        (hint, unsafe { self.mark_at(format, hint) })
    }

    #[inline]
    fn twin(&self, format: impl Format, index: u32) -> Mark<'_, A> {
        let geometry = &self.0.geometry;
        // SAFETY: it comes from the geometry.
        unsafe { self.mark_at(format, geometry.twin(geometry.index(index))) }
    }

    #[inline]
    fn lacks_bit(&self, from: u32, to: u32) -> bool {
        !self.0.geometry.is_split(from) && self.0.geometry.is_split(to)
    }

    #[inline]
    fn rank(&self, index: u32) -> u32 {
        self.0.geometry.unsplit_index(index)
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

impl<M: Indexed, const H: usize> DysectTable<M, H> {
    /// The claim that puts an entry back as it is now, once it has been vacated.
    ///
    /// # Safety
    ///
    /// The position is that of an occupied slot of this table.
    #[inline]
    pub unsafe fn claim_under(&self, format: impl Format, position: Position) -> Claim {
        // SAFETY: the position is in the table, which therefore has buckets.
        let view = unsafe { self.view() };
        // SAFETY: as above.
        let bucket = unsafe { view.bucket_at(format, position.bucket as u32) };
        Claim::new(position, bucket.is_marked(), bucket.tag(position.slot))
    }

    /// The entry of lowest rank in the first two buckets of `hash`, and the claim that puts one with
    /// that hash in its place once it has been vacated.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    #[cfg(feature = "cache")]
    #[inline(always)]
    pub unsafe fn lowest_at(
        &self,
        format: impl Format,
        hash: u64,
        mut rank: impl FnMut(EntryPtr) -> u32,
    ) -> Option<(Claim, EntryPtr)> {
        // SAFETY: the caller says that the table has buckets.
        let view = unsafe { self.view() };
        // SAFETY: as above, and the candidates are used at once.
        let graph = unsafe { Graph::new(view, format) };
        let roots = graph.candidates(hash);
        // SAFETY: the geometry gives the index.
        let bucket_of =
            |way: usize| unsafe { view.bucket_at(format, graph.index_and_tag(roots, way).0) };
        let mut lowest = u32::MAX;
        for way in 0..2 {
            let (bucket, slots) = (bucket_of(way), format.shape().slots);
            // With the way and the slot in the low bits, a minimum finds them without a branch.
            let ranked = |slot: usize| rank(bucket.entry(slot)) << 4 | (way << 3 | slot) as u32;
            lowest = match bucket.occupied() {
                // Most buckets are full, and this loop is unrolled.
                all if all.size() == slots => (0..slots).map(ranked).fold(lowest, u32::min),
                some => some.map(ranked).fold(lowest, u32::min),
            };
        }
        (lowest != u32::MAX).then(|| {
            let (way, slot) = (lowest as usize >> 3 & 1, lowest as usize & 7);
            let ((index, tag), bucket) = (graph.index_and_tag(roots, way), bucket_of(way));
            let position = Position { bucket: index.into(), slot };
            (Claim::new(position, bucket.is_marked(), tag), bucket.entry(slot))
        })
    }

    /// Starts to load what [`lowest_at`](Self::lowest_at) reads.
    ///
    /// # Safety
    ///
    /// The table has buckets.
    #[cfg(feature = "cache")]
    #[inline(always)]
    pub unsafe fn prefetch_at(&self, format: impl Format, hash: u64) {
        // SAFETY: the table has buckets, and the geometry gives the indices.
        unsafe {
            let graph = Graph::new(self.view(), format);
            for choice in 0..2 {
                let (index, _) = graph.index_and_tag(graph.candidates(hash), choice);
                self.view().bucket_at(format, index).prefetch_entries();
            }
        }
    }

    /// On the heap each subtable has a bitmap of its own, which one gather cannot reach.
    #[cfg(avx512)]
    #[inline(always)]
    fn searching_words(format: impl Hashing, vectors: Vectors) -> Option<avx512::Words> {
        avx512::Words::of(format, vectors).filter(|_| M::IN_PLACE && H == 3)
    }

    fn clear_hints(&mut self, shape: &'static Shape) {
        for subtable in 0..self.subtables() {
            for bucket in 0..self.geometry.base() {
                let index = self.geometry.index_of(subtable, bucket);
                // SAFETY: the table has this bucket.
                unsafe { self.view_mut() }.twin(shape, index).set(false);
            }
        }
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
    const FINDS_BY_HASHING: bool = false;

    /// A table that must not call the allocator has no room for a list.
    const TAKES_WAITING: bool = H == 3 && !M::PAGES_ONLY;

    #[inline(always)]
    unsafe fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        reading: Reading,
    ) -> Option<(Position, EntryPtr)> {
        // SAFETY: the caller says that the table has buckets.
        unsafe { Graph::new(self.view(), format) }.find(hash, query, reading)
    }

    #[inline(always)]
    unsafe fn claim(
        &mut self,
        format: impl Hashing,
        hash: u64,
        search: Search,
        settings: &Settings,
        ledger: &mut Ledger,
    ) -> Option<Claim> {
        // SAFETY: as in `find`.
        unsafe { Graph::new(self.view_mut(), format) }.claim(hash, search, settings, ledger)
    }

    #[cfg(avx512)]
    fn searches_at_once(format: impl Hashing, vectors: Vectors) -> bool {
        Self::searching_words(format, vectors).is_some()
    }

    #[inline(always)]
    #[cfg_attr(not(avx512), expect(unused_variables))]
    unsafe fn prepare(
        &mut self,
        format: impl Hashing,
        hashes: &[u64; 8],
        lanes: u8,
        vectors: Vectors,
        mut take: impl FnMut(&mut Self, usize, Prepared),
    ) {
        let each_of = |lanes: u8| Mask(lanes.into()).map(|lane| lane % 8);
        #[cfg(avx512)]
        if let Some(words) = Self::searching_words(format, vectors) {
            let size = format.shape().bucket;
            // SAFETY: the table has buckets, and in place all lie in one span, at their indices. The
            // search gives indices of the geometry, which does not change meanwhile.
            return unsafe {
                let found = words.search(
                    hashes,
                    lanes,
                    self.memory.locate(size, 0).0,
                    size.bytes,
                    &self.geometry,
                );
                for lane in each_of(found.movable) {
                    let graph = Graph::new(self.view_mut(), format);
                    let prepared = graph.prepare_move(
                        found.roots[lane],
                        found.slots[lane],
                        found.targets[lane],
                    );
                    take(self, lane, prepared);
                }
                for lane in each_of(found.free) {
                    if let Some(prepared) =
                        Graph::new(self.view_mut(), format).prepare_in(found.roots[lane])
                    {
                        take(self, lane, prepared);
                    }
                }
            };
        }
        for lane in each_of(if self.geometry.has_hints() { lanes } else { 0 }) {
            // SAFETY: the table has buckets, and the candidates are used at once.
            let graph = unsafe { Graph::new(self.view_mut(), format) };
            if let Some(prepared) = graph.prepare(graph.candidates(hashes[lane])) {
                take(self, lane, prepared);
            }
        }
    }

    #[inline(always)]
    unsafe fn prefetch_detour(&mut self, format: impl Hashing, detour: &Detour) {
        // SAFETY: as in `follow`.
        unsafe { Graph::new(self.view_mut(), format) }.prefetch_doubtful(detour);
    }

    #[inline(always)]
    unsafe fn follow(&mut self, format: impl Hashing, detour: &Detour) -> Option<Claim> {
        // SAFETY: the detour is current, so the table has buckets and its ways are good.
        unsafe { Graph::new(self.view_mut(), format) }.follow(detour)
    }

    #[inline]
    unsafe fn trade(&mut self, format: impl Hashing, hash: u64, entry: EntryPtr) -> Option<u64> {
        // SAFETY: the table has buckets, and the caller vouches for the entry.
        unsafe { Graph::new(self.view_mut(), format).trade(hash, entry) }
    }

    #[inline]
    unsafe fn occupy(&mut self, format: impl Format, claim: Claim) -> EntryPtr {
        let index = claim.position().bucket as u32;
        // SAFETY: the caller says that the claim is current, and writes the entry.
        unsafe { cuckoo::occupy(self.view_mut().bucket_at(format, index), claim) }
    }

    #[inline]
    unsafe fn vacate(&mut self, format: impl Format, position: Position) {
        // SAFETY: the caller says that the position is in the table, which therefore has buckets.
        let view = unsafe { self.view_mut() };
        // SAFETY: as above.
        let bucket = unsafe { view.bucket_at(format, position.bucket as u32) };
        bucket.set_mark(false);
        // SAFETY: the twin of one of the geometry's indices comes from it too.
        unsafe { view.mark_at(format, view.0.geometry.twin(position.bucket as u32)) }.set(false);
        bucket.vacate(position.slot);
    }

    #[inline]
    unsafe fn prefetch(&self, format: impl Format, hash: u64, eager: bool) {
        // SAFETY: as in `find`.
        unsafe { Graph::new(self.view(), format) }.prefetch(hash, eager);
    }

    #[inline]
    unsafe fn prefetch_further(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        vectors: Vectors,
    ) {
        let displaces = !Self::TAKES_WAITING;
        // SAFETY: as in `find`.
        unsafe { Graph::new(self.view(), format) }
            .prefetch_further(hash, query, vectors, displaces);
    }
}
