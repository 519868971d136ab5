//! The way from a key's hash to its record.
//!
//! It is a DySECT table whose keys are 32 bits of the hash, so it moves an entry without reading
//! its record. Several entries may share those bits. An entry's usage is here too, so a hit writes
//! to no record, and an eviction compares entries that lie side by side.

use std::cell::Cell;

use super::usage::{Ticks, Usage};
use crate::byte_map::records::Handle;
use crate::byte_map::u48::U48;
use crate::ceiling::Ceilings;
use crate::error::Error;
use crate::hash::mixing::mix;
use crate::raw::settings::Settings;
use crate::raw::{Cursor, PagesOnly, RawTable};

/// The entries that an eviction compares, at least: nearly always those of two buckets.
const SAMPLE: usize = 12;

/// The entries from which the cutoff of a purge is estimated. It is then off by about 3% of them.
const CUTOFF_SAMPLE: usize = 256;

/// The slots that one call of `sweep` looks at.
pub const SWEPT_SLOTS: usize = 256;

/// Beside a record, a few more free slots cost little, and they spare many displacements.
const MIN_LOAD: f64 = 0.9;

/// Some bits of a key's hash. It is never 0, of which the table could hold only one.
pub type Fingerprint = u32;

fn hash_of(fingerprint: &Fingerprint) -> u64 {
    mix(u64::from(*fingerprint))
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

    /// Its worth, with the fingerprint to break ties at random.
    #[inline]
    fn rank(&self, fingerprint: Fingerprint, ticks: &Ticks) -> u64 {
        u64::from(ticks.worth(self.usage())) << u32::BITS | u64::from(fingerprint)
    }

    #[inline]
    pub fn set_handle(&self, handle: Handle) {
        self.0.set(Self::pack(handle, self.usage()));
    }
}

pub struct Index {
    table: RawTable<Fingerprint, Slot, PagesOnly>,
    /// What the table allocated when it was made.
    heap_bytes: usize,
    ticks: Ticks,
    /// The bucket that the last eviction ended at.
    hand: usize,
}

impl Index {
    /// The most that `new` allocates, for the table's settings and its overflow area.
    pub const HEAP_BYTES: usize = 1024;

    pub fn new() -> Result<Self, Error> {
        let settings = Settings { min_load: MIN_LOAD, auto_shrink: true, ..Settings::default() };
        let ceilings = Ceilings { limit: Some(Self::HEAP_BYTES), ..Ceilings::default() };
        let table = RawTable::with_settings(settings, ceilings)?;
        Ok(Self { heap_bytes: table.allocation_size(), table, ticks: Ticks::default(), hand: 0 })
    }

    /// What it holds beyond what `new` allocated, with its page tables.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.table.allocation_size().saturating_sub(self.heap_bytes)
    }

    /// The most that an insert adds to the footprint when the index is full.
    pub fn step_cost(&self) -> usize {
        PagesOnly::step_cost(self.footprint())
    }

    /// Lets the footprint grow by `bytes`, and by no more.
    #[inline]
    pub fn allow(&mut self, bytes: usize) {
        self.table.set_limit(self.heap_bytes + self.footprint() + bytes);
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

    /// The slot with this fingerprint of which `open` makes something, and that thing.
    #[inline(always)]
    pub fn find<R>(
        &self,
        fingerprint: Fingerprint,
        mut open: impl FnMut(Handle) -> Option<R>,
    ) -> Option<(&Slot, R)> {
        let (_, first) =
            self.table.get_expecting(true, hash_of(&fingerprint), &fingerprint, hash_of)?;
        match open(first.handle()) {
            Some(found) => Some((first, found)),
            None => self.find_another(fingerprint, open),
        }
    }

    #[cold]
    fn find_another<R>(
        &self,
        fingerprint: Fingerprint,
        mut open: impl FnMut(Handle) -> Option<R>,
    ) -> Option<(&Slot, R)> {
        let is = |other: &Fingerprint, slot: &Slot| {
            *other == fingerprint && open(slot.handle()).is_some()
        };
        let slot = self.table.value(hash_of(&fingerprint), is)?;
        Some((slot, open(slot.handle())?))
    }

    #[inline]
    pub fn prefetch(&self, fingerprint: Fingerprint) {
        self.table.prefetch(hash_of(&fingerprint), true);
    }

    /// Once its buckets have arrived, starts to load the one that a displacement would need.
    #[inline]
    pub fn prefetch_further(&self, fingerprint: Fingerprint) {
        self.table.plan(hash_of(&fingerprint), &fingerprint, hash_of);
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

    /// Adds an entry, and grows by at most `credit` for it.
    #[inline]
    pub fn insert(
        &mut self,
        fingerprint: Fingerprint,
        handle: Handle,
        credit: usize,
    ) -> Result<(), Error> {
        debug_assert_ne!(fingerprint, 0);
        self.allow(credit);
        let slot = Slot(Cell::new(Slot::pack(handle, self.ticks.insert(self.len()))));
        self.table.vacant(hash_of(&fingerprint), hash_of).insert(fingerprint, slot)?;
        Ok(())
    }

    #[inline]
    pub fn slot_of(&self, fingerprint: Fingerprint, handle: Handle) -> Option<&Slot> {
        self.find(fingerprint, |other| (other == handle).then_some(())).map(|(slot, ())| slot)
    }

    pub fn redirect(&self, fingerprint: Fingerprint, from: Handle, to: Handle) {
        self.slot_of(fingerprint, from).expect("each record is in the index").set_handle(to);
    }

    pub fn remove(&mut self, fingerprint: Fingerprint, handle: Handle) {
        let hash = hash_of(&fingerprint);
        let first = self.table.occupied_without_upkeep(hash, &fingerprint, hash_of);
        let entry = match first {
            Some(first) if first.get().handle() == handle => first,
            // Another key has the same fingerprint.
            _ => {
                let is = |_: &Fingerprint, slot: &Slot| slot.handle() == handle;
                self.table.occupied(hash, is).ok().expect("each record is in the index")
            }
        };
        entry.remove();
    }

    /// Takes out the entry that is worth least among some.
    #[inline]
    pub fn evict(&mut self) -> Option<(Fingerprint, Handle)> {
        let worth = |slot: &Slot| self.ticks.worth(slot.usage());
        let (fingerprint, slot) = self.table.evict_in_turn(&mut self.hand, SAMPLE, worth)?;
        Some((fingerprint, slot.handle()))
    }

    /// The rank below which about this `share` of the bytes of the records lie. There must be some.
    pub fn rank_at(&self, share: f32, seed: u64) -> u64 {
        let mut sample = [(0, 0); CUTOFF_SAMPLE];
        for (drawn, (&fingerprint, slot)) in sample.iter_mut().zip(self.table.sample(seed)) {
            *drawn = (slot.rank(fingerprint, &self.ticks), slot.handle().size());
        }
        sample.sort_unstable();
        let mut left =
            (sample.iter().map(|&(_, size)| size).sum::<usize>() as f32 * share) as usize;
        let is_reached =
            |&(_, size): &(u64, usize)| left.checked_sub(size).map(|rest| left = rest).is_none();
        sample.into_iter().find(is_reached).map_or(u64::MAX, |(rank, _)| rank)
    }

    /// Takes out the entries that rank below `cutoff` in the next stretch after `cursor`, and puts
    /// them into `victims`. Returns their number, and whether the sweep is over.
    pub fn sweep(
        &mut self,
        cursor: &mut Cursor,
        cutoff: u64,
        victims: &mut [(Fingerprint, Handle); SWEPT_SLOTS],
    ) -> (usize, bool) {
        let mut count = 0;
        let keep = |&fingerprint: &Fingerprint, slot: &mut Slot| {
            let Some(victim) = victims.get_mut(count) else { return true };
            let is_victim = slot.rank(fingerprint, &self.ticks) < cutoff;
            (*victim, count) = ((fingerprint, slot.handle()), count + usize::from(is_victim));
            !is_victim
        };
        let is_over = self.table.retain_step(cursor, SWEPT_SLOTS, keep, hash_of);
        (count, is_over)
    }

    /// Merges a few buckets, if removals have left the index sparse.
    #[inline]
    pub fn shrink_a_step(&mut self) {
        self.table.catch_up(hash_of);
    }

    pub fn clear(&mut self) {
        self.table.clear();
    }
}
