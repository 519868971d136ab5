//! The overflow area: entries that have no slot, indexed by hash.
//!
//! Keys that share their buckets end up here, since growing would not help them. It is also the
//! buffer of every migration, so an entry on its way is still found if `Hash` panics. Like a table,
//! it drops no entry.

use super::sizing::spare_slots;
use super::{Search, too_many};
use crate::ceiling::{Boxed, Ledger, try_filled};
use crate::error::Error;
use crate::hash::mixing::spare_bits;
use crate::raw::bucket::{BucketMut, EntryPtr, Format, Hashing, MAX_SLOTS, Query, Shape};
use crate::raw::memory::Aligned;

/// The least room that is worth an allocation, unless entries are large.
const LEAST_ROOM: usize = 2 * MAX_SLOTS;

const END: u32 = u32::MAX;

/// Entry i's place in its chain, and the head of chain i.
#[derive(Clone, Copy)]
struct Link {
    hash: u32,
    next: u32,
    head: u32,
}

struct Area {
    shape: &'static Shape,
    /// The first `len` pairs are entries.
    pairs: Aligned,
    len: usize,
    /// One for each pair that there is room for.
    links: Box<[Link]>,
}

fn short(hash: u64) -> u32 {
    (spare_bits(hash) >> 32) as u32
}

/// As much of a hash as the area keeps.
#[derive(Clone, Copy)]
pub struct ShortHash(u32);

impl From<u64> for ShortHash {
    fn from(hash: u64) -> Self {
        Self(short(hash))
    }
}

impl Area {
    fn new(shape: &'static Shape, room: usize) -> Result<Boxed<Self>, Error> {
        let pairs = Aligned::new(shape.pair, room)?;
        let links = try_filled(room, || Link { hash: 0, next: END, head: END })?;
        Boxed::new(Self { shape, pairs, len: 0, links })
    }

    fn pair(&self, index: usize) -> EntryPtr {
        assert!(index < self.links.len());
        self.shape.pair_at(self.pairs.as_ptr(), index)
    }

    fn chain_of(&self, hash: u32) -> usize {
        hash as usize % self.links.len()
    }

    /// The entries with this hash.
    fn chain(&self, hash: u32) -> impl Iterator<Item = usize> {
        self.chain_from(self.links[self.chain_of(hash)].head, hash)
    }

    fn chain_from(&self, first: u32, hash: u32) -> impl Iterator<Item = usize> {
        let present = |index: u32| (index != END).then_some(index as usize);
        std::iter::successors(present(first), move |&index| present(self.links[index].next))
            .filter(move |&index| self.links[index].hash == hash)
    }

    fn link(&mut self, index: usize, hash: u32) {
        let chain = self.chain_of(hash);
        self.links[index].hash = hash;
        self.links[index].next = std::mem::replace(&mut self.links[chain].head, index as u32);
    }

    fn unlink(&mut self, index: usize) {
        let Link { hash, next, .. } = self.links[index];
        let chain = self.chain_of(hash);
        let mut before = self.links[chain].head as usize;
        if before == index {
            self.links[chain].head = next;
            return;
        }
        while self.links[before].next as usize != index {
            before = self.links[before].next as usize;
        }
        self.links[before].next = next;
    }

    /// Counts the first pair that is not an entry as one.
    ///
    /// # Safety
    ///
    /// An entry is written there before the area is used again, or has been.
    unsafe fn push(&mut self, hash: u32) -> EntryPtr {
        let entry = self.pair(self.len);
        self.link(self.len, hash);
        self.len += 1;
        entry
    }
}

/// One word, and no allocation until it is needed.
pub struct Overflow(Option<Boxed<Area>>);

impl Overflow {
    pub const EMPTY: Self = Self(None);

    /// It takes no branch, so a loop of lookups reads it once.
    #[inline]
    pub fn len(&self) -> usize {
        *self.0.as_ref().map_or(&0, |area| &area.len)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    fn room(&self) -> usize {
        self.0.as_ref().map_or(0, |area| area.links.len())
    }

    /// The room that a map under a ceiling keeps here, so that it can still merge buckets, and take
    /// a rare entry that finds no slot, after the ceiling has been reached.
    pub fn standing_room(shape: &Shape) -> usize {
        spare_slots(shape, LEAST_ROOM).max(shape.slots)
    }

    #[inline]
    pub fn has_room_for(&self, additional: usize) -> bool {
        additional <= self.room() - self.len()
    }

    /// The bytes of an area with room for `room` entries.
    pub fn cost(shape: &Shape, room: usize) -> usize {
        let arrays = room.saturating_mul(shape.pair.size() + size_of::<Link>());
        if room == 0 { 0 } else { arrays.saturating_add(size_of::<Area>()) }
    }

    /// Makes room for `additional` more entries.
    #[inline]
    pub fn reserve(
        &mut self,
        shape: &'static Shape,
        additional: usize,
        ledger: &mut Ledger,
    ) -> Result<(), Error> {
        if self.has_room_for(additional) {
            return Ok(());
        }
        let needed = self.len().saturating_add(additional).max(spare_slots(shape, LEAST_ROOM));
        // Small steps keep the old and the new arrays together within four times the payload.
        self.resize(shape, needed.max(self.room() + self.room() / 8), ledger)
    }

    /// Moves the entries to an area with `room` for that many.
    fn resize(
        &mut self,
        shape: &'static Shape,
        room: usize,
        ledger: &mut Ledger,
    ) -> Result<(), Error> {
        if room >= END as usize {
            return Err(too_many(room));
        }
        let mut new = ledger.spend(Self::cost(shape, room), || Area::new(shape, room))?;
        for index in 0..self.len() {
            let old = self.area();
            // SAFETY: the entry moves to the new area, which replaces the old.
            unsafe { shape.copy(old.pair(index), new.push(old.links[index].hash), 1) };
        }
        self.replace(Some(new), ledger);
        Ok(())
    }

    fn replace(&mut self, new: Option<Boxed<Area>>, ledger: &mut Ledger) {
        let bytes = self.0.as_ref().map_or(0, |old| Self::cost(old.shape, old.links.len()));
        self.0 = new;
        ledger.refund(bytes);
    }

    /// Gives back most of the room beyond `keep` entries, unless the move is refused.
    pub fn trim(&mut self, keep: usize, ledger: &mut Ledger) -> Result<(), Error> {
        let room = self.len().max(keep);
        if self.room() <= 2 * room {
            return Ok(());
        }
        let (shape, charged) = (self.area().shape, Self::cost(self.area().shape, self.room()));
        if !self.is_empty() {
            return self.resize(shape, room, ledger);
        }
        // The old area goes first, and the new one takes over its charge, which a budget that is
        // over its limit would not grant again.
        self.0 = None;
        self.0 = (room > 0).then(|| Area::new(shape, room).ok()).flatten();
        ledger.refund(charged - Self::cost(shape, self.room()));
        Ok(())
    }

    /// Adds an entry, for which there must be room, and returns its index and where it goes.
    ///
    /// # Safety
    ///
    /// The caller writes the entry there before the area is used again.
    #[cold]
    pub unsafe fn push(&mut self, hash: ShortHash) -> (usize, EntryPtr) {
        // SAFETY: passed on from the caller.
        (self.len(), unsafe { self.area_mut().push(hash.0) })
    }

    /// Moves an entry here from an occupied slot. There must be room.
    pub fn take_from(&mut self, bucket: BucketMut<'_, impl Format>, slot: usize, hash: u64) {
        assert!(bucket.is_occupied(slot));
        // SAFETY: the slot is occupied, and gives up the entry in the next line.
        unsafe { self.area().shape.copy(bucket.entry(slot), self.push(hash.into()).1, 1) };
        bucket.vacate(slot);
    }

    /// Adds what `write` makes of entry `index` of `original`, under the same hash.
    ///
    /// # Safety
    ///
    /// If `write` returns, it has written an entry to its second argument.
    pub unsafe fn push_like(
        &mut self,
        original: &Self,
        index: usize,
        write: impl FnOnce(EntryPtr, EntryPtr),
    ) {
        let area = self.area_mut();
        write(original.entry(index), area.pair(area.len));
        // SAFETY: the entry has been written.
        unsafe { area.push(original.area().links[index].hash) };
    }

    /// Forgets an entry, without dropping it. The last one gets its index.
    pub fn vacate(&mut self, index: usize) {
        let hole = self.entry(index);
        let area = self.area_mut();
        area.len -= 1;
        let last = area.len;
        area.unlink(index);
        if index != last {
            area.unlink(last);
            area.link(index, area.links[last].hash);
            // SAFETY: both pairs have memory, and the last one no longer counts as an entry.
            unsafe { area.shape.copy(area.pair(last), hole, 1) };
        }
    }

    pub fn entry(&self, index: usize) -> EntryPtr {
        assert!(index < self.len());
        self.area().pair(index)
    }

    #[inline]
    pub fn find(&self, hash: u64, query: impl Query) -> Option<(usize, EntryPtr)> {
        // SAFETY: `search` gives entries, which change only through `&mut self`.
        self.search(hash, &|entry| unsafe { query.is(entry) })
    }

    fn search(&self, hash: u64, is: &dyn Fn(EntryPtr) -> bool) -> Option<(usize, EntryPtr)> {
        let chain = self.0.as_ref()?.chain(short(hash));
        chain.map(|index| (index, self.entry(index))).find(|&(_, entry)| is(entry))
    }

    pub fn hash_of(&self, index: usize) -> ShortHash {
        ShortHash(self.area().links[index].hash)
    }

    /// The first entry with this hash, or the one that comes `after` another.
    pub fn next_sharing(&self, hash: u64, after: Option<usize>) -> Option<usize> {
        let area = self.0.as_ref()?;
        match after {
            Some(index) => area.chain_from(area.links[index].next, short(hash)).next(),
            None => area.chain(short(hash)).next(),
        }
    }

    /// How many entries have this hash, counting to two at most.
    pub fn sharing(&self, hash: u64) -> usize {
        self.0.as_ref().map_or(0, |area| area.chain(short(hash)).take(2).count())
    }

    /// An entry's hash, and how hard a table should search for a slot for it, at most `wanted`. No
    /// search can help an entry whose hash another one here has too.
    pub fn offer(&self, format: impl Hashing, index: usize, wanted: Search) -> (u64, Search) {
        // SAFETY: the entry is there, and the area is borrowed.
        let hash = unsafe { format.hash(self.entry(index)) };
        (hash, if self.sharing(hash) < 2 { wanted } else { Search::None })
    }

    /// Moves an entry out. The last one gets its index.
    ///
    /// # Safety
    ///
    /// `slot` has just been given to this entry.
    pub unsafe fn move_to(&mut self, index: usize, slot: EntryPtr) {
        // SAFETY: the slot has memory, and the area gives up the entry in the next line.
        unsafe { self.area().shape.copy(self.entry(index), slot, 1) };
        self.vacate(index);
    }

    fn area(&self) -> &Area {
        self.0.as_ref().expect("the overflow area has been allocated")
    }

    fn area_mut(&mut self) -> &mut Area {
        self.0.as_mut().expect("the overflow area has been allocated")
    }
}
