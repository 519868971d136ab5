//! The way from a key's hash to its record.
//!
//! It is a DySECT table whose keys are 32 bits of the hash, so it moves an entry without reading
//! its record. Several entries may share those bits. An entry's usage is here too, so a hit writes
//! to no record, and an eviction compares entries that lie side by side.

use std::sync::Arc;

use super::slot::Slot;
use crate::byte_map::records::Handle;
use crate::error::Error;
use crate::hash::mixing::mix;
use crate::policy::{Fingerprint, Identity, Policy, Tick};
use crate::raw::PagedTable;

pub fn hash_of(fingerprint: &Fingerprint) -> u64 {
    mix(u64::from(*fingerprint))
}

pub struct Index {
    pub(super) table: PagedTable<Fingerprint, Slot>,
    /// Only a cache has one, which its shards share.
    pub(super) policy: Option<Arc<Policy>>,
    /// The bytes of new entries that the policy's clock has yet to count.
    unreported: usize,
    /// The bucket that the last eviction ended at.
    pub(super) hand: usize,
}

impl Index {
    /// The most that `new` allocates, for the table's settings and its overflow area.
    pub const HEAP_BYTES: usize = 1024;

    pub fn new(policy: Option<Arc<Policy>>) -> Result<Self, Error> {
        Ok(Self { table: PagedTable::new(Self::HEAP_BYTES, true)?, policy, unreported: 0, hand: 0 })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// The slot with this fingerprint of which `open` makes something, and that thing.
    #[inline(always)]
    pub fn find<R>(
        &self,
        fingerprint: Fingerprint,
        open: impl Fn(Handle) -> Option<R> + Copy,
    ) -> Option<(&Slot, R)> {
        let hash = hash_of(&fingerprint);
        let (_, mut slot) = self.table.get_expecting(true, hash, &fingerprint, hash_of)?;
        // What the rare call returned would go through memory, and so would the usual result.
        loop {
            if let Some(found) = open(slot.handle()) {
                return Some((slot, found));
            }
            slot = self.find_another(fingerprint, open)?;
        }
    }

    #[cold]
    #[inline(never)]
    fn find_another<R>(
        &self,
        fingerprint: Fingerprint,
        open: impl Fn(Handle) -> Option<R>,
    ) -> Option<&Slot> {
        let is = |other: &Fingerprint, slot: &Slot| {
            *other == fingerprint && open(slot.handle()).is_some()
        };
        self.table.value(hash_of(&fingerprint), is)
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
        self.table.allow(credit);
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
