//! The way from a key's hash to its record.
//!
//! It is a DySECT table whose keys are 32 bits of the hash, so it moves an entry without reading
//! its record. Several entries may share those bits. An entry's usage is here too, so a hit writes
//! to no record, and an eviction compares entries that lie side by side.

use std::sync::Arc;

use super::slot::Slot;
use crate::byte_map::policy::{Fingerprint, Identity, Policy, Tick};
use crate::byte_map::records::Handle;
use crate::ceiling::Ceilings;
use crate::error::Error;
use crate::hash::mixing::mix;
use crate::raw::settings::Settings;
use crate::raw::{PagesOnly, RawTable};

/// Beside a record, a few more free slots cost little, and they spare many displacements.
const MIN_LOAD: f64 = 0.9;

pub fn hash_of(fingerprint: &Fingerprint) -> u64 {
    mix(u64::from(*fingerprint))
}

pub struct Index {
    pub(super) table: RawTable<Fingerprint, Slot, PagesOnly>,
    /// Only a cache has one, which its shards share.
    pub(super) policy: Option<Arc<Policy>>,
    /// The bytes of new entries that the policy's clock has yet to count.
    unreported: usize,
    /// What the table allocated when it was made.
    heap_bytes: usize,
    /// The bucket that the last eviction ended at.
    pub(super) hand: usize,
}

impl Index {
    /// The most that `new` allocates, for the table's settings and its overflow area.
    pub const HEAP_BYTES: usize = 1024;

    pub fn new(policy: Option<Arc<Policy>>) -> Result<Self, Error> {
        let settings = Settings { min_load: MIN_LOAD, auto_shrink: true, ..Settings::default() };
        let ceilings = Ceilings { limit: Some(Self::HEAP_BYTES), ..Ceilings::default() };
        let table = RawTable::with_settings(settings, ceilings)?;
        Ok(Self { heap_bytes: table.allocation_size(), table, policy, unreported: 0, hand: 0 })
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
        self.table.prefetch_further(hash_of(&fingerprint), &fingerprint, hash_of);
    }

    /// The time on the policy's clock, in a cache.
    #[inline]
    pub fn now(&self) -> Option<Tick> {
        self.policy.as_deref().map(Policy::now)
    }

    /// Notes that an entry has been used.
    #[inline]
    pub fn touch(&self, key: Identity, slot: &Slot) {
        if let Some(policy) = &self.policy
            && let Some(usage) = policy.touch(key, slot.usage())
        {
            slot.set_usage(usage);
        }
    }

    /// Notes that a key has gone for another reason than a lack of room.
    #[inline]
    pub fn forget(&self, fingerprint: Fingerprint) {
        self.policy.iter().for_each(|policy| policy.forget(fingerprint));
    }

    /// Adds an entry, and grows by at most `credit` for it.
    #[inline]
    pub fn insert(&mut self, key: Identity, slot: Slot, credit: usize) -> Result<(), Error> {
        let fingerprint = key.fingerprint;
        debug_assert_ne!(fingerprint, 0);
        self.allow(credit);
        let entry = self.table.vacant(hash_of(&fingerprint), hash_of).insert(fingerprint, slot)?;
        if let Some(policy) = &self.policy {
            let slot = entry.get();
            slot.set_usage(policy.admit(key, slot.size(), &mut self.unreported));
        }
        Ok(())
    }

    /// The slot of a record, which must be in the index.
    #[inline]
    pub fn slot_of(&self, fingerprint: Fingerprint, handle: Handle) -> &Slot {
        let found = self.find(fingerprint, |other| (other == handle).then_some(()));
        found.expect("each record is in the index").0
    }

    /// Follows a record that has moved within its class.
    pub fn redirect(&self, fingerprint: Fingerprint, from: Handle, to: Handle) {
        self.slot_of(fingerprint, from).move_to(to);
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

    /// Merges a few buckets, if removals have left the index sparse.
    #[inline]
    pub fn shrink_a_step(&mut self) {
        self.table.catch_up(hash_of);
    }

    pub fn clear(&mut self) {
        self.table.clear();
    }
}
