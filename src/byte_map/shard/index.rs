//! The way from a key's hash to its record.
//!
//! It is a DySECT table whose keys are 32 bits of the hash, so it moves an entry without reading
//! its record. Several entries may share those bits. An entry's usage is here too, so a hit writes
//! to no record, and an eviction compares entries that lie side by side.

use std::cell::Cell;

use super::usage::{Ticks, Usage};
use crate::byte_map::packed::U48;
use crate::byte_map::records::Handle;
use crate::ceiling::{Budget, Ceilings};
use crate::error::Error;
use crate::hash::mixing::mix;
use crate::raw::settings::Settings;
use crate::raw::{RawTable, Standard};

/// The entries that an eviction compares, at least: nearly always those of two buckets.
const SAMPLE: usize = 12;

/// Beside a record, a few more free slots cost little, and they spare many displacements.
const MIN_LOAD: f64 = 0.9;

/// Some bits of a key's hash. It is never 0, of which the table could hold only one.
pub type Print = u32;

fn hash_of(print: &Print) -> u64 {
    mix(u64::from(*print))
}

/// A handle and its usage. The cell spares a hit the writes that a `&mut` to the table would take.
pub struct Slot(Cell<U48>);

impl Slot {
    #[inline]
    fn pack(handle: Handle, usage: Usage) -> U48 {
        U48::new(u64::from(usage.0) << Handle::BITS | handle.0)
    }

    #[inline]
    pub fn handle(&self) -> Handle {
        Handle(self.0.get().get() & ((1 << Handle::BITS) - 1))
    }

    #[inline]
    fn usage(&self) -> Usage {
        let [.., low, high] = self.0.get().0;
        Usage(u16::from_le_bytes([low, high]) >> (Handle::BITS - u32::BITS))
    }

    #[inline]
    pub fn set_handle(&self, handle: Handle) {
        self.0.set(Self::pack(handle, self.usage()));
    }
}

pub struct Index {
    table: RawTable<Print, Slot, Standard>,
    ticks: Ticks,
    /// The bucket that the last eviction ended at.
    hand: usize,
}

impl Index {
    pub fn new(budget: &Budget) -> Result<Self, Error> {
        // Making a huge page would keep the shard locked for a millisecond.
        let settings = Settings {
            min_load: MIN_LOAD,
            auto_shrink: true,
            huge_pages: false,
            ..Settings::default()
        };
        let table = RawTable::with_settings(settings, Ceilings::of_shard(budget))?;
        Ok(Self { table, ticks: Ticks::default(), hand: 0 })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether it must grow for one more entry.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() == self.table.capacity()
    }

    /// The slot with this print of which `open` makes something, and that thing.
    #[inline]
    pub fn find<R>(
        &self,
        print: Print,
        mut open: impl FnMut(Handle) -> Option<R>,
    ) -> Option<(&Slot, R)> {
        let (_, first) = self.table.get_expecting(true, hash_of(&print), &print, hash_of)?;
        match open(first.handle()) {
            Some(found) => Some((first, found)),
            None => self.find_another(print, open),
        }
    }

    #[cold]
    fn find_another<R>(
        &self,
        print: Print,
        mut open: impl FnMut(Handle) -> Option<R>,
    ) -> Option<(&Slot, R)> {
        let is = |other: &Print, slot: &Slot| *other == print && open(slot.handle()).is_some();
        let slot = self.table.value(hash_of(&print), is)?;
        Some((slot, open(slot.handle())?))
    }

    #[inline]
    pub fn prefetch(&self, print: Print) {
        self.table.prefetch(hash_of(&print), true);
    }

    /// Once its buckets have arrived, starts to load the one that a displacement would need.
    #[inline]
    pub fn prefetch_further(&self, print: Print) {
        self.table.plan(hash_of(&print), &print, hash_of);
    }

    /// Notes that an entry has been used.
    #[inline]
    pub fn touch(&self, slot: &Slot) {
        let usage = self.ticks.hit(slot.usage());
        // Threads that read a popular entry then share its cache line.
        if usage != slot.usage() {
            slot.0.set(Slot::pack(slot.handle(), usage));
        }
    }

    #[inline]
    pub fn insert(&mut self, print: Print, handle: Handle) -> Result<(), Error> {
        debug_assert_ne!(print, 0);
        let slot = Slot(Cell::new(Slot::pack(handle, self.ticks.insert(self.len()))));
        self.table.vacant(hash_of(&print), hash_of).insert(print, slot)?;
        Ok(())
    }

    pub fn redirect(&self, print: Print, from: Handle, to: Handle) {
        let found = self.find(print, |handle| (handle == from).then_some(()));
        found.expect("each record is in the index").0.set_handle(to);
    }

    pub fn remove(&mut self, print: Print, handle: Handle) {
        self.table.catch_up(hash_of);
        let is = |other: &Print, slot: &Slot| *other == print && slot.handle() == handle;
        let entry = self.table.occupied(hash_of(&print), is).ok();
        entry.expect("each record is in the index").remove();
    }

    /// Takes out the entry that is worth least among some.
    #[inline]
    pub fn evict(&mut self) -> Option<Handle> {
        let worth = |slot: &Slot| self.ticks.worth(slot.usage());
        let (_, slot) = self.table.evict_in_turn(&mut self.hand, SAMPLE, worth, hash_of)?;
        Some(slot.handle())
    }

    pub fn clear(&mut self) {
        self.table.clear();
    }
}
