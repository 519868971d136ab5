//! The overflow area: entries that have no slot, indexed by hash.
//!
//! Keys that share their buckets end up here, since growing would not help them. It is also the
//! buffer of every migration, so an entry on its way is still found if `Hash` panics.

use std::cell::UnsafeCell;
use std::ops::Range;

use equivalent::Equivalent;

use super::account::Account;
use super::bucket::{EntryOf, EntryPtr};
use super::format::{Format, MAX_B, Pair, Rehash, spare_bits};
use super::memory::{try_box, try_reserve};
use super::table::{Search, too_many};
use crate::error::Error;

/// The room that a map under a ceiling keeps here, so that it can still merge buckets, and take a
/// rare entry that finds no slot, after the ceiling has been reached.
pub const STANDING_ROOM: usize = 2 * MAX_B;

const END: u32 = u32::MAX;

/// Entry i's place in its chain, and the head of chain i.
#[derive(Clone, Copy)]
struct Link {
    hash: u32,
    next: u32,
    head: u32,
}

#[repr(C)]
struct Area<F: Format> {
    /// In cells, because a mutable iterator reaches them through a shared view of the map.
    entries: Vec<UnsafeCell<Pair<F>>>,
    /// One for each entry that there is room for.
    links: Vec<Link>,
}

fn short(hash: u64) -> u32 {
    (spare_bits(hash) >> 32) as u32
}

impl<F: Format> Area<F> {
    fn bytes(room: usize) -> usize {
        room.saturating_mul(size_of::<Pair<F>>() + size_of::<Link>())
    }

    fn chain_of(&self, hash: u32) -> usize {
        hash as usize % self.links.len()
    }

    /// The entries with this hash.
    fn chain(&self, hash: u32) -> impl Iterator<Item = usize> {
        let present = |index: u32| (index != END).then_some(index as usize);
        let head = present(self.links[self.chain_of(hash)].head);
        std::iter::successors(head, move |&index| present(self.links[index].next))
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

    /// Moves the entries to arrays with `room` for that many.
    fn resize(&mut self, room: usize) -> Result<(), Error> {
        let (mut entries, mut links) = (Vec::new(), Vec::new());
        try_reserve(&mut entries, room)?;
        try_reserve(&mut links, room)?;
        entries.append(&mut self.entries);
        links.resize(room, Link { hash: 0, next: END, head: END });
        let old = std::mem::replace(self, Self { entries, links });
        for index in 0..self.entries.len() {
            self.link(index, old.links[index].hash);
        }
        Ok(())
    }
}

/// One word, and no allocation until it is needed.
#[repr(transparent)]
pub struct Overflow<F: Format>(Option<Box<Area<F>>>);

impl<F: Format> Overflow<F> {
    pub const EMPTY: Self = Self(None);

    #[inline]
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |area| area.entries.len())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn room(&self) -> usize {
        self.0.as_ref().map_or(0, |area| area.links.len())
    }

    pub fn has_room(&self) -> bool {
        self.len() < self.room()
    }

    /// The bytes of an area with room for `room` entries.
    pub fn cost(room: usize) -> usize {
        if room == 0 { 0 } else { Area::<F>::bytes(room).saturating_add(size_of::<Area<F>>()) }
    }

    /// Makes room for `additional` more entries.
    pub fn reserve(&mut self, additional: usize, account: &mut Account) -> Result<(), Error> {
        let needed = self.len().saturating_add(additional);
        if needed <= self.room() {
            return Ok(());
        }
        // Small steps keep the old and the new arrays together within four times the payload.
        self.resize(needed.max(self.room() + self.room() / 8).max(STANDING_ROOM), account)
    }

    fn resize(&mut self, room: usize, account: &mut Account) -> Result<(), Error> {
        if room >= END as usize {
            return Err(too_many(room));
        }
        let before = Self::cost(self.room());
        account.spend(Self::cost(room), || match &mut self.0 {
            Some(area) => area.resize(room),
            None => {
                let mut area = try_box(Area { entries: Vec::new(), links: Vec::new() })?;
                area.resize(room)?;
                self.0 = Some(area);
                Ok(())
            }
        })?;
        account.refund(before);
        Ok(())
    }

    /// Gives back most of the room beyond `keep` entries, as far as memory for the move allows.
    pub fn trim(&mut self, keep: usize, account: &mut Account) {
        let room = self.len().max(keep);
        if self.room() <= 2 * room {
            return;
        }
        if self.is_empty() {
            let bytes = Self::cost(self.room());
            self.0 = None;
            account.refund(bytes);
        }
        if room > 0 {
            _ = self.resize(room, account);
        }
    }

    /// Adds an entry, for which there must be room, and returns its index.
    pub fn push(&mut self, hash: u64, pair: Pair<F>) -> usize {
        self.push_short(short(hash), pair)
    }

    fn push_short(&mut self, hash: u32, pair: Pair<F>) -> usize {
        assert!(self.has_room());
        let area = self.area_mut();
        let index = area.entries.len();
        area.entries.push(UnsafeCell::new(pair));
        area.link(index, hash);
        index
    }

    /// Adds `pair` under the hash that `original` has at `index`.
    pub fn push_like(&mut self, original: &Self, index: usize, pair: Pair<F>) {
        self.push_short(original.area().links[index].hash, pair);
    }

    /// Takes an entry out. The last one gets its index.
    pub fn remove(&mut self, index: usize) -> Pair<F> {
        let area = self.area_mut();
        let last = area.entries.len() - 1;
        area.unlink(index);
        if index != last {
            area.unlink(last);
            area.link(index, area.links[last].hash);
        }
        area.entries.swap_remove(index).into_inner()
    }

    pub fn entry(&self, index: usize) -> EntryOf<F> {
        let entries = &self.area().entries;
        assert!(index < entries.len());
        // SAFETY: the index is in bounds. No reference is made, so those handed out stay valid.
        unsafe {
            let pair = UnsafeCell::raw_get(entries.as_ptr().add(index));
            EntryPtr { key: &raw mut (*pair).0, value: &raw mut (*pair).1 }
        }
    }

    fn key(&self, index: usize) -> &F::Key {
        // SAFETY: the entry is there, and keys change only through `&mut self`.
        unsafe { &*self.entry(index).key }
    }

    #[cold]
    #[inline(never)]
    pub fn find<Q: Equivalent<F::Key> + ?Sized>(&self, hash: u64, key: &Q) -> Option<usize> {
        self.0.as_ref()?.chain(short(hash)).find(|&index| key.equivalent(self.key(index)))
    }

    /// How many entries have this hash, counting to two at most.
    pub fn sharing(&self, hash: u64) -> usize {
        self.0.as_ref().map_or(0, |area| area.chain(short(hash)).take(2).count())
    }

    /// Offers each entry of `indices` to a table, which takes those that it has a slot for.
    pub fn offer(
        &mut self,
        indices: Range<usize>,
        rehash: impl Rehash<F>,
        mut to: impl FnMut(Offer<'_, F>),
    ) {
        for index in indices.rev() {
            let hash = rehash(self.key(index));
            to(Offer { hash, alone: self.sharing(hash) < 2, from: self, index });
        }
    }

    fn area(&self) -> &Area<F> {
        self.0.as_ref().expect("the overflow area has been allocated")
    }

    fn area_mut(&mut self) -> &mut Area<F> {
        self.0.as_mut().expect("the overflow area has been allocated")
    }
}

/// An overflowed entry that a table may take.
pub struct Offer<'a, F: Format> {
    pub hash: u64,
    alone: bool,
    from: &'a mut Overflow<F>,
    index: usize,
}

impl<F: Format> Offer<'_, F> {
    /// No search can help an entry whose hash another overflowed entry has too.
    pub fn search(&self, wanted: Search) -> Search {
        if self.alone { wanted } else { Search::None }
    }

    pub fn take(self) -> Pair<F> {
        self.from.remove(self.index)
    }
}
