//! What a shard holds, how it finds an entry, and the one way by which an entry leaves.
//!
//! The index and the records know what they cost, and nothing of budgets. One `Room` covers their
//! footprint. Whatever it holds beyond that is *credit*: bytes that a call has freed or brought,
//! and that no other thread can take. The credit goes back to the budget when the shard is
//! unlocked.

use std::sync::Arc;

use super::appraisal::Appraiser;
use super::index::Index;
use super::key::{HashKey, Key};
use super::quota::{Portion, Quota};
use super::slot::Slot;
use crate::byte_map::clock::Now;
use crate::byte_map::records::{Body, CLASSES, EXTENT_CLASS, Handle, Record, Records};
use crate::ceiling::{Account, Room};
use crate::error::Error;
use crate::policy::{Fingerprint, Policy};
use crate::raw::{Arena, Holder, Lines};

/// After so many hits a shard tells the policy that its cache is in use.
const HITS_IN_A_REPORT: u64 = 256;

/// What has happened in a shard.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub writes: u64,
    pub inserted: u64,
    pub evicted: u64,
    pub evicted_bytes: u64,
    pub expired: u64,
}

/// Lets a write that has unlocked the shard learn whether its key has changed meanwhile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket {
    fingerprint: Fingerprint,
    serial: u64,
}

/// The first fields lie in the cache line of the lock: a read writes to no other line of a shard.
#[repr(C)]
pub struct Shard {
    /// Whether it must be settled before it is unlocked.
    pub has_changed: bool,
    pub counters: Counters,
    /// The latest ticket, until its key changes.
    pub(super) ticket: Option<Ticket>,
    pub appraiser: Appraiser,
    hash_key: HashKey,
    /// Only a store has one, which its shards share.
    pub(super) quota: Option<Arc<Quota>>,
    pub index: Index,
    pub records: Records,
    /// Dropped last, so that the budget gets its bytes back only when they are free.
    pub(super) paid: Room,
}

impl Shard {
    /// What `new` allocates.
    pub const HEAP_BYTES: usize = Records::HEAP_BYTES + Index::HEAP_BYTES;

    pub fn new(
        hash_key: HashKey,
        account: &Account,
        arena: &Arc<Arena>,
        quota: Option<Arc<Quota>>,
        policy: Option<Arc<Policy>>,
    ) -> Result<Self, Error> {
        Ok(Self {
            counters: Counters::default(),
            has_changed: false,
            ticket: None,
            hash_key,
            appraiser: Appraiser::NEW,
            index: Index::new(policy)?,
            // A store must be sure that nothing has expired before it refuses, without a search.
            records: Records::new(Holder::new(arena), quota.is_some())?,
            paid: if quota.is_some() { Room::firm(account) } else { Room::soft(account) },
            quota,
        })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// The bytes of its index and its pool, with their page tables.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.index.table.footprint() + self.records.pool.pages().footprint()
    }

    #[inline]
    pub(super) fn credit(&self) -> usize {
        self.paid.bytes() - self.footprint()
    }

    /// Takes all of `room` as credit.
    pub fn deposit(&mut self, room: &mut Room) {
        room.balance(0, &mut self.paid);
        self.has_changed = true;
    }

    /// Moves all credit into `room`.
    pub fn withdraw(&mut self, room: &mut Room) {
        self.index.table.allow(0);
        self.paid.balance(self.footprint(), room);
    }

    /// Shrinks the index and the pool if they have much to spare, and returns the credit to the
    /// budget.
    #[inline]
    pub fn settle(&mut self) {
        // Merging buckets in the middle of a purge would hide entries from its sweep.
        if !self.records.has_tombstones() {
            self.index.shrink_a_step();
        }
        self.records.pool.trim();
        self.keep_appraised();
        if self.credit() > 0 {
            self.withdraw(&mut Room::soft(self.paid.account()));
        }
        self.has_changed = false;
    }

    #[inline(always)]
    pub(super) fn find(&self, key: Key<'_>) -> Option<(&Slot, Record)> {
        self.index.find(
            key.fingerprint(),
            #[inline(always)]
            |handle| {
                self.records.prefetch(handle);
                let record = self.records.get(handle);
                self.records.key(&record).equals(key.bytes).then_some(record)
            },
        )
    }

    /// Finds the entry of `key`, and notes if it `is_used`. An entry that has expired is removed
    /// instead.
    #[inline(always)]
    pub fn look_up(&mut self, key: Key<'_>, is_used: bool, now: &mut Now<'_>) -> Option<Record> {
        let (slot, record) = self.find(key)?;
        if now.has_reached(record.header.deadline) {
            self.remove(key.fingerprint(), &record);
            self.counters.expired += 1;
            return None;
        }
        if is_used {
            self.index.touch(key.identity(), slot);
        }
        Some(record)
    }

    #[inline]
    pub fn count_lookup(&mut self, is_hit: bool) {
        if !is_hit {
            return self.counters.misses += 1;
        }
        self.counters.hits += 1;
        if self.counters.hits.is_multiple_of(HITS_IN_A_REPORT) {
            self.report_hits();
        }
    }

    #[cold]
    fn report_hits(&self) {
        let bytes = (self.records.payload() / self.len()).saturating_mul(HITS_IN_A_REPORT as usize);
        self.index.policy.iter().for_each(|policy| policy.note_hits(bytes));
    }

    #[inline]
    pub(super) fn fingerprint_of(&self, record: &Record) -> Fingerprint {
        self.hash_key.stored_key(self.records.key(record)).fingerprint()
    }

    /// The start of the record that a lookup of `key` will probably read.
    #[inline]
    pub fn lines_of_record(&self, key: Key<'_>) -> [Lines; 2] {
        let found = self.index.find(key.fingerprint(), Some);
        found.map_or([Lines::NONE; 2], |(_, handle)| self.records.lines(handle))
    }

    /// Removes an entry of which only the record is known. Returns its key's hash, with no bytes.
    pub fn remove_record(&mut self, handle: Handle) -> Key<'static> {
        let record = self.records.get(handle);
        let key = self.hash_key.stored_key(self.records.key(&record));
        self.remove(key.fingerprint(), &record);
        key
    }

    /// Takes an entry out of the index, and discards its record.
    pub(super) fn remove(&mut self, fingerprint: Fingerprint, record: &Record) {
        self.index.remove(fingerprint, record.handle);
        self.index.forget(fingerprint);
        self.discard(fingerprint, record, false);
    }

    /// Removes a record to which the index no longer leads. Every entry that is removed, replaced,
    /// evicted or found expired leaves through here.
    #[inline]
    pub(super) fn discard(
        &mut self,
        fingerprint: Fingerprint,
        record: &Record,
        leaves_tombstone: bool,
    ) {
        let handle = record.handle;
        self.note_change(fingerprint);
        if let Some(quota) = &self.quota {
            let before = self.records.len() - 1;
            quota.release(Portion::of_record(handle.class(), self.extent_cost(record), before));
        }
        if let Some(moved) = self.records.remove(record, leaves_tombstone) {
            self.index.redirect(self.fingerprint_of(&self.records.get(handle)), moved, handle);
        }
    }

    /// Whether a write in place must first wait for readers of a record. They are then given no
    /// more handles.
    pub fn await_readers(&self, record: &Record) -> bool {
        matches!(record.header.body, Body::Extent(number) if self.records.extents.await_borrows(number))
    }

    /// What a record's extent counts for in a store's quota, if it has one.
    pub(super) fn extent_cost(&self, record: &Record) -> usize {
        match record.header.body {
            Body::Inline(_) => 0,
            Body::Extent(_) => Quota::cost_of_extent(self.records.payload_of(record)),
        }
    }

    #[inline]
    pub(super) fn note_change(&mut self, fingerprint: Fingerprint) {
        self.has_changed = true;
        self.ticket.take_if(|ticket| ticket.fingerprint == fingerprint);
    }

    /// Starts to watch `key` for a change. A shard has one ticket at a time, so this ends that of any
    /// other key.
    pub fn issue_ticket(&mut self, key: Key<'_>) -> Ticket {
        self.counters.writes += 1;
        let new = Ticket { fingerprint: key.fingerprint(), serial: self.counters.writes };
        *self
            .ticket
            .insert(self.ticket.filter(|old| old.fingerprint == new.fingerprint).unwrap_or(new))
    }

    /// Whether the key of `ticket` is sure not to have changed.
    pub fn honours(&self, ticket: Ticket) -> bool {
        self.ticket == Some(ticket)
    }

    /// All that its records count for in a store's quota, class by class.
    pub fn portions(&self) -> impl Iterator<Item = Portion> {
        let extents = || {
            self.records
                .handles_of(EXTENT_CLASS)
                .map(|handle| self.extent_cost(&self.records.get(handle)))
        };
        (0..CLASSES).filter(|&class| self.records.count(class) > 0).scan(0, move |before, class| {
            let (records, extent_cost) = (
                self.records.count(class),
                if class == EXTENT_CLASS { extents().sum() } else { 0 },
            );
            Some(Portion {
                class,
                records,
                extent_cost,
                before: std::mem::replace(before, *before + records),
            })
        })
    }

    /// Removes every entry, and gives back all pages.
    pub fn clear(&mut self) {
        if let Some(quota) = &self.quota {
            self.portions().for_each(|portion| quota.release(portion));
        }
        self.index.clear();
        self.records.clear();
        (self.ticket, self.has_changed) = (None, true);
    }

    /// Checks that the index and the records agree, and that the charge is their footprint.
    /// Returns how many records have an extent.
    #[cfg(feature = "internal-checks")]
    pub fn validate(&self) -> usize {
        self.records.validate();
        assert_eq!((self.index.len(), self.credit()), (self.records.len(), 0));
        let handles = (0..CLASSES).flat_map(|class| self.records.handles_of(class));
        let has_extent = |&handle: &_| {
            let record = self.records.get(handle);
            let slot = self.index.slot_of(self.fingerprint_of(&record), handle);
            let is_large = matches!(record.header.body, Body::Extent(_));
            assert_eq!(slot.has_extent(), is_large);
            is_large
        };
        handles.filter(has_extent).count()
    }
}
