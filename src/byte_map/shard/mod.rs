//! One shard: an index and its records, kept in step. It knows no lock and no other shard.

mod index;
mod key;
mod reclaim;
mod usage;

use std::hash::RandomState;
use std::sync::Arc;

use scopeguard::{ScopeGuard, guard};

use self::index::{Index, Slot};
pub use self::key::Key;
pub use self::reclaim::Reclaim;
use super::clock::{Deadline, Now};
use super::records::{Blob, Claim, Draft, Handle, PREFETCHED_BYTES, Record, Records};
use crate::error::{Error, ErrorKind};

/// What has happened in a shard.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub hits: u64,
    pub misses: u64,
    pub evicted: u64,
    pub expired: u64,
    pub writes: u64,
}

/// An entry on its way into a shard.
#[derive(Clone, Copy)]
pub struct Incoming<'a> {
    pub key: Key<'a>,
    pub value: &'a [u8],
    pub deadline: Deadline,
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
    pub fn new(hasher: RandomState, records: Records) -> Result<Self, Error> {
        let index = Index::new(records.purse.budget())?;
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
        Incoming { key, value, deadline }: Incoming<'_>,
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
        let Some((handle, header)) = old else {
            return self.add(key, &mut draft, false, Claim::New, reclaim, now);
        };
        draft.succeed(&header);
        if self.records.overwrite(handle, &draft, false) {
            return Ok(());
        }
        let is_smaller = draft.payload() < self.records.payload_of(&header);
        let claim = if is_smaller { Claim::Certain } else { Claim::New };
        self.add(key, &mut draft, true, claim, reclaim, now)
    }

    /// Whether an entry from a snapshot is still alive, and its key is absent.
    #[inline]
    pub fn wants(&mut self, key: Key<'_>, deadline: Deadline, now: &mut Now<'_>) -> bool {
        !now.has_reached(deadline) && self.look(key, false, now, |_| ()).is_none()
    }

    /// Adds an entry that it `wants`, and says whether it did. A large one lies in its `blob`.
    #[inline]
    pub fn restore(
        &mut self,
        Incoming { key, value, deadline }: Incoming<'_>,
        blob: Option<&Arc<Blob>>,
        reclaim: Reclaim,
        now: &mut Now<'_>,
    ) -> Result<bool, Error> {
        if !self.wants(key, deadline, now) {
            return Ok(false);
        }
        let mut draft = self.records.draft(key.bytes, value, deadline);
        draft.blob = blob.cloned();
        self.add(key, &mut draft, false, Claim::Certain, reclaim, now).map(|()| true)
    }

    /// Starts to load what an insert of `key` reads.
    #[inline]
    pub fn prefetch(&self, key: Key<'_>) {
        self.index.prefetch(key.print());
    }

    /// The second step of that, some time later.
    #[inline]
    pub fn prefetch_further(&self, key: Key<'_>) {
        self.index.prefetch_further(key.print());
    }

    /// Gives a draft a record of its own, which `replaces` that of its key.
    fn add(
        &mut self,
        key: Key<'_>,
        draft: &mut Draft<'_>,
        replaces: bool,
        claim: Claim,
        reclaim: Reclaim,
        now: &mut Now<'_>,
    ) -> Result<(), Error> {
        let weight = self.reclaiming(reclaim, now, |shard| shard.records.admit(draft, claim))?;
        let mut shard = guard(self, |shard| shard.records.release(weight));
        // A blob takes its room from all shards, so that it does not empty this one.
        shard.records.make_blob(draft)?;
        shard.keep_ahead(!replaces, reclaim, now);
        shard.reclaiming(reclaim, now, |shard| {
            // Reclaiming moves records, and may take the old one.
            let old = replaces.then(|| shard.find(key)).flatten().map(|(_, record)| record.handle);
            shard.place(key, old, draft)
        })?;
        ScopeGuard::into_inner(shard);
        Ok(())
    }

    /// Runs `attempt` again for as long as a ceiling refuses it and entries can go.
    #[inline]
    fn reclaiming<R>(
        &mut self,
        which: Reclaim,
        now: &mut Now<'_>,
        mut attempt: impl FnMut(&mut Self) -> Result<R, Error>,
    ) -> Result<R, Error> {
        loop {
            match attempt(self) {
                Err(error) if error.kind() == ErrorKind::Ceiling && self.reclaim(which, now) => {}
                result => return result,
            }
        }
    }

    /// Stores a value in the place of its key's larger one, which needs no room, though it wastes
    /// some. It says whether it could.
    pub fn squeeze(&mut self, Incoming { key, value, deadline }: Incoming<'_>) -> bool {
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
