//! The waiting list: a few new entries that have no slot yet.
//!
//! A waiting entry is an entry like any other. `settle.rs` says why they wait, and places them. Like a
//! table, the list drops no entry.

use crate::ceiling::{Boxed, Ledger};
use crate::error::Error;
use crate::raw::bucket::{EntryPtr, Mask, Query, Shape};
use crate::raw::memory::Aligned;
use crate::raw::tables::Detour;

/// It has room for a batch of new entries, and for those of the batch before. Longer batches were no
/// faster.
pub const BATCH: usize = 8;
const ROOM: usize = 2 * BATCH;

/// A lookup that misses reads one of so many counts, and searches the list only if that is not 0. That
/// is shorter than any scan, and happens to about one in a hundred.
const COUNTS: usize = 1024;

#[inline(always)]
fn count_of(hash: u64) -> usize {
    (hash >> (u64::BITS - COUNTS.ilog2())) as usize
}

/// Each set of places has one bit for each.
#[repr(C)]
pub struct List {
    counts: [u8; COUNTS],
    hashes: [u64; ROOM],
    pairs: Aligned,
    shape: &'static Shape,
    /// The places that hold an entry.
    taken: u32,
    /// The free places that may be handed out before the next turn.
    open: u32,
    /// The taken places whose detour is current.
    planned: u32,
    /// The places whose entry has come out of the table.
    traded: u32,
    detours: [Detour; ROOM],
}

impl List {
    fn cost(shape: &Shape) -> usize {
        size_of::<Self>() + ROOM * shape.pair.size()
    }

    #[inline]
    pub fn taken(&self) -> Mask {
        Mask(self.taken)
    }

    /// The addresses of a place, whether it is taken or not. The shape is the list's own.
    #[inline(always)]
    pub fn pair(&self, shape: &Shape, place: usize) -> EntryPtr {
        shape.pair_at(self.pairs.as_ptr(), place % ROOM)
    }

    #[inline(always)]
    pub fn hash(&self, place: usize) -> u64 {
        self.hashes[place % ROOM]
    }

    /// The entries with this hash.
    pub fn sharing(&self, hash: u64) -> impl Iterator<Item = usize> {
        self.taken().filter(move |&place| self.hash(place) == hash)
    }

    #[inline]
    pub fn find(&self, hash: u64, query: impl Query) -> Option<usize> {
        // SAFETY: the place is taken, and its entry changes only through `&mut self`.
        self.sharing(hash).find(|&place| unsafe { query.is(self.pair(self.shape, place)) })
    }

    /// Hands out a free place for an entry with `hash`. It stays free unless it is occupied.
    #[inline(always)]
    pub fn offer(&mut self, hash: u64) -> Option<usize> {
        let place = Mask(self.open).first()?;
        (self.open, self.hashes[place % ROOM]) = (self.open & (self.open - 1), hash);
        Some(place)
    }

    /// Counts a free place as an entry, with the hash that it last had.
    ///
    /// # Safety
    ///
    /// An entry is written there before the list is used again, or has been.
    #[inline(always)]
    pub unsafe fn occupy(&mut self, place: usize) {
        self.taken |= 1 << (place % ROOM);
        self.counts[count_of(self.hash(place))] += 1;
    }

    /// Forgets an entry, without dropping it. No other moves.
    #[inline(always)]
    pub fn vacate(&mut self, place: usize) {
        self.taken &= !(1 << (place % ROOM));
        self.planned &= self.taken;
        self.counts[count_of(self.hash(place))] -= 1;
    }

    /// Moves an entry out. The shape is the list's own.
    ///
    /// # Safety
    ///
    /// The place is taken, and `slot` has just been given to its entry.
    #[inline(always)]
    pub unsafe fn move_to(&mut self, shape: &Shape, place: usize, slot: EntryPtr) {
        // SAFETY: the slot has memory, and the list gives up the entry in the next line.
        unsafe { shape.copy(self.pair(shape, place), slot, 1) };
        self.vacate(place);
    }

    #[inline]
    pub fn planned(&self) -> Mask {
        Mask(self.planned)
    }

    #[inline]
    fn unplanned(&self) -> Mask {
        Mask(self.taken & !self.planned)
    }

    /// The places and the hashes of a batch of entries that have no detour, and a bit for each.
    #[inline(never)]
    pub fn batch(&self, places: &mut [usize; BATCH], hashes: &mut [u64; BATCH]) -> u8 {
        let mut lanes = 0;
        for (lane, place) in self.unplanned().enumerate().take(BATCH) {
            (places[lane], hashes[lane], lanes) = (place, self.hash(place), lanes << 1 | 1);
        }
        lanes
    }

    /// Opens as many places as make a batch together with the entries that have no detour.
    #[inline(never)]
    pub fn open_batch(&mut self) {
        let free = !self.taken & ((1 << ROOM) - 1);
        let mut left = free;
        (self.unplanned().count()..BATCH).for_each(|_| left &= left.wrapping_sub(1));
        (self.open, self.traded) = (free & !left, self.traded & self.taken);
    }

    pub fn was_traded(&self, place: usize) -> bool {
        self.traded >> (place % ROOM) & 1 == 1
    }

    /// Notes that a place which is taken now holds an entry with `hash`, from the table.
    pub fn note_trade(&mut self, place: usize, hash: u64) {
        self.counts[count_of(self.hash(place))] -= 1;
        self.counts[count_of(hash)] += 1;
        (self.hashes[place % ROOM], self.traded) = (hash, self.traded | 1 << (place % ROOM));
    }

    #[inline(always)]
    pub fn plan(&mut self, place: usize, detour: Detour) {
        self.detours[place % ROOM] = detour;
        self.planned |= 1 << (place % ROOM);
    }

    #[inline(always)]
    pub fn detour(&self, place: usize) -> Option<&Detour> {
        (self.planned >> (place % ROOM) & 1 == 1).then(|| &self.detours[place % ROOM])
    }
}

/// One word, and no allocation until it is needed.
pub struct Waiting(Option<Boxed<List>>);

impl Waiting {
    pub const NONE: Self = Self(None);

    #[inline(always)]
    pub fn list(&self) -> Option<&List> {
        self.0.as_deref()
    }

    #[inline(always)]
    pub fn list_mut(&mut self) -> Option<&mut List> {
        self.0.as_deref_mut()
    }

    /// How many entries may have this hash. It takes no branch.
    #[inline(always)]
    pub fn count(&self, hash: u64) -> usize {
        static NONE: [u8; COUNTS] = [0; COUNTS];
        self.list().map_or(&NONE, |list| &list.counts)[count_of(hash)].into()
    }

    #[inline]
    pub fn taken(&self) -> Mask {
        self.list().map_or(Mask(0), List::taken)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.taken().0.count_ones() as usize
    }

    /// The entry at a place that is taken.
    #[inline]
    pub fn entry(&self, place: usize) -> EntryPtr {
        let list = self.list().expect("a waiting entry has its list");
        list.pair(list.shape, place)
    }

    pub fn hash(&self, place: usize) -> u64 {
        self.list().expect("a waiting entry has its list").hash(place)
    }

    /// Makes the list, unless it is there.
    pub fn allocate(&mut self, shape: &'static Shape, ledger: &mut Ledger) -> Result<(), Error> {
        let make = || {
            Boxed::new(List {
                counts: [0; COUNTS],
                hashes: [0; ROOM],
                pairs: Aligned::new(shape.pair, ROOM)?,
                shape,
                taken: 0,
                open: 0,
                planned: 0,
                traded: 0,
                detours: [Detour::UNUSED; ROOM],
            })
        };
        if self.0.is_none() {
            self.0 = Some(ledger.spend(List::cost(shape), make)?);
        }
        Ok(())
    }

    /// Frees the list, unless it has entries.
    pub fn release(&mut self, ledger: &mut Ledger) {
        if let Some(bytes) =
            self.0.take_if(|list| list.taken == 0).map(|list| List::cost(list.shape))
        {
            ledger.refund(bytes);
        }
    }

    /// This comes before the table is resized.
    pub fn forget_detours(&mut self) {
        self.list_mut().into_iter().for_each(|list| list.planned = 0);
    }

    /// Forgets every entry, without dropping it.
    pub fn clear(&mut self) {
        self.list_mut()
            .into_iter()
            .for_each(|list| list.taken().for_each(|place| list.vacate(place)));
    }

    /// Adds what `write` makes of the entry at `place` of `original`, at the same place, which is free.
    ///
    /// # Safety
    ///
    /// If `write` returns, it has written an entry to its second argument.
    pub unsafe fn occupy_like(
        &mut self,
        original: &Self,
        place: usize,
        write: impl FnOnce(EntryPtr, EntryPtr),
    ) {
        write(original.entry(place), self.entry(place));
        if let Some((list, original)) = self.list_mut().zip(original.list()) {
            (list.hashes[place % ROOM], list.open) = (original.hash(place), 0);
            // SAFETY: the entry has been written.
            unsafe { list.occupy(place) };
        }
    }
}
