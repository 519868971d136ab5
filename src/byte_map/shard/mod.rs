//! One shard: an index and its records, kept in step. It knows no lock and no other shard.

mod index;
mod key;
mod reclaim;
mod usage;

use std::hash::RandomState;

use self::index::{Index, Slot};
pub use self::key::Key;
pub use self::reclaim::Reclaim;
use super::clock::{Deadline, Now};
use super::records::{Draft, Handle, PREFETCHED_BYTES, Record, Records};
use crate::ceiling::Budget;
use crate::error::Error;

/// What has happened in a shard.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub hits: u64,
    pub misses: u64,
    pub evicted: u64,
    pub expired: u64,
    pub writes: u64,
}

/// The tally comes first, in the cache line of the lock: a read writes to no other line of a shard.
#[repr(C)]
pub struct Shard {
    pub tally: Tally,
    hasher: RandomState,
    index: Index,
    pub records: Records,
}

impl Shard {
    pub fn new(hasher: RandomState, largest_inline: usize, budget: &Budget) -> Result<Self, Error> {
        let (index, records) = (Index::new(budget)?, Records::new(largest_inline, budget)?);
        Ok(Self { tally: Tally::default(), hasher, index, records })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    fn find(&self, key: Key<'_>) -> Option<(&Slot, Record<'_>)> {
        self.index.find(key.print(), |handle| {
            self.records.prefetch(handle, PREFETCHED_BYTES);
            Some(self.records.get(handle)).filter(|record| record.key.equals(key.bytes))
        })
    }

    /// Shows `look` the entry of `key`, if there is one, and notes that it `is_used`. An entry that
    /// has expired is removed instead.
    #[inline]
    pub fn look<R>(
        &mut self,
        key: Key<'_>,
        is_used: bool,
        now: &mut Now<'_>,
        look: impl FnOnce(&Record<'_>) -> R,
    ) -> Option<R> {
        let (slot, record) = self.find(key)?;
        if now.has_reached(record.header.deadline) {
            self.remove(key, record.handle);
            self.tally.expired += 1;
            return None;
        }
        if is_used {
            self.index.touch(slot);
        }
        Some(look(&record))
    }

    /// Removes the entry of `key`, and says whether there was one.
    pub fn delete(&mut self, key: Key<'_>, now: &mut Now<'_>) -> bool {
        self.sweep(now);
        let handle = self.look(key, false, now, |record| record.handle);
        handle.map(|handle| self.remove(key, handle)).is_some()
    }

    /// Stores an entry, making room in this shard as `reclaim` allows. After a refusal, the key has
    /// its old value unless that was reclaimed.
    pub fn put(
        &mut self,
        key: Key<'_>,
        value: &[u8],
        deadline: Deadline,
        reclaim: Reclaim,
        now: &mut Now<'_>,
    ) -> Result<(), Error> {
        if now.has_reached(deadline) {
            self.delete(key, now);
            return Ok(());
        }
        self.sweep(now);
        let mut draft = self.records.draft(key.bytes, value, deadline);
        self.records.prefetch_vacancy(&draft);
        let old = self.look(key, true, now, |record| (record.handle, record.header));
        if let Some((handle, header)) = old {
            draft.succeed(&header);
            if self.records.overwrite(handle, &draft, false) {
                return Ok(());
            }
        }
        // A blob takes its room from all shards, so that it does not empty this one.
        if draft.is_blob() {
            self.records.make_blob(&mut draft)?;
        }
        self.keep_ahead(old.is_none(), reclaim, now);
        loop {
            // Reclaiming moves records, and may take the old one.
            let old = old.and_then(|_| self.find(key)).map(|(_, record)| record.handle);
            match self.place(key, old, &mut draft) {
                Err(refusal) if refusal.shortfall().is_some() && self.reclaim(reclaim, now) => {}
                placed => return placed,
            }
        }
    }

    /// Stores a value in the place of its key's larger one, which needs no room, though it wastes
    /// some. It says whether it could.
    pub fn squeeze(&mut self, key: Key<'_>, value: &[u8], deadline: Deadline) -> bool {
        let Some((_, Record { handle, header, .. })) = self.find(key) else { return false };
        let mut draft = self.records.draft(key.bytes, value, deadline);
        draft.succeed(&header);
        self.records.overwrite(handle, &draft, true)
    }

    /// Writes a new record, and then removes the `old` one of its key.
    #[inline]
    fn place(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        draft: &mut Draft<'_>,
    ) -> Result<(), Error> {
        let handle = self.records.vacancy(draft)?;
        match old {
            Some(old) => self.index.redirect(key.print(), old, handle),
            None => {
                // The index asks the budget itself.
                self.records.purse.settle();
                self.index.insert(key.print(), handle)?;
            }
        }
        self.records.add(handle, draft);
        old.into_iter().for_each(|old| self.discard(old));
        Ok(())
    }

    fn remove(&mut self, key: Key<'_>, handle: Handle) {
        self.index.remove(key.print(), handle);
        self.discard(handle);
    }

    /// Removes a record that has left the index.
    #[inline]
    fn discard(&mut self, handle: Handle) {
        if let Some(moved) = self.records.remove(handle) {
            self.index.redirect(self.print_at(handle), moved, handle);
        }
    }

    fn print_at(&self, handle: Handle) -> index::Print {
        key::print_of(&self.hasher, self.records.get(handle).key)
    }

    pub fn clear(&mut self) {
        self.index.clear();
        self.records.clear();
    }
}
