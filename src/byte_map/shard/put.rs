//! The one way to write an entry: work out what it needs, get that room, and commit.

use super::key::Key;
use super::quota::{Portion, Quota};
use super::reclaim::Reclaim;
use super::slot::Slot;
use super::state::Shard;
use crate::byte_map::clock::{Deadline, NEVER, Now};
use crate::byte_map::records::{Body, CHUNK, Draft, Handle, Record, Source, size_of_class};
use crate::error::{Cause, Error, ErrorKind};
use crate::raw::Pages;

/// An entry on its way into a shard.
#[derive(Clone, Copy)]
pub struct Put<'a> {
    pub key: Key<'a>,
    pub value: Source<'a>,
    pub deadline: Deadline,
}

/// What one attempt at a write may do.
#[derive(Clone, Copy)]
pub struct Terms {
    pub reclaim: Reclaim,
    /// No more room can be had, so the value may take the place of a larger one, and waste some.
    pub is_last_try: bool,
    /// It comes from a snapshot, which a store's quota has admitted once already.
    pub is_loaded: bool,
}

/// Why an attempt changed nothing, and what would let the next one succeed.
pub enum Need {
    /// This many bytes of credit, which are enough whatever happens to the shard meanwhile.
    Room(usize),
    /// The key and the value in an extent, and as many bytes of credit.
    Extent(usize),
    /// This many bytes of a store's quota.
    Quota(usize),
    /// The end of the reads of the old value, in whose place it is to write.
    Readers,
    Nothing(Error),
}

impl Shard {
    /// Stores an entry. Unless it does, the key keeps its old value, or that has been evicted.
    #[inline(always)]
    pub fn put(
        &mut self,
        Put { key, value, deadline }: Put<'_>,
        terms: Terms,
        now: &mut Now<'_>,
    ) -> Result<(), Need> {
        if now.has_reached(deadline) {
            self.delete(key, now);
            return Ok(());
        }
        self.index.prefetch(key.fingerprint());
        self.sweep(now);
        let draft = Draft::new(key.bytes, value, deadline);
        self.records.prefetch_vacancy(draft.class);
        let old = self.look_up(key, true, now);
        let is_same_size = |old: &Record| {
            old.handle.class() == draft.class
                && !draft.lacks_extent
                && matches!(old.header.body, Body::Inline(_))
        };
        if old.filter(is_same_size).is_some_and(|old| self.overwrite(key, &old, &draft)) {
            return Ok(());
        }
        let Err(need) = self.add(key, &draft, old, terms, now) else { return Ok(()) };
        match self.find(key).filter(|_| terms.is_last_try).map(|(_, old)| old) {
            Some(old) if self.await_readers(&old) => Err(Need::Readers),
            Some(old) if self.overwrite(key, &old, &draft) => Ok(()),
            _ => Err(need),
        }
    }

    /// Changes the deadline of the entry of `key`, and returns whether there is one.
    pub fn renew(
        &mut self,
        key: Key<'_>,
        deadline: Deadline,
        terms: Terms,
        now: &mut Now<'_>,
    ) -> Result<bool, Need> {
        let Some(old) = self.look_up(key, true, now) else { return Ok(false) };
        self.has_changed = true;
        if self.records.set_deadline(&old, deadline) {
            return Ok(true);
        }
        let draft = Draft::new(key.bytes, Source::Kept(self.records.value(&old).len()), deadline);
        self.add(key, &draft, Some(old), terms, now).map(|()| self.find(key).is_some())
    }

    /// Gives a record another deadline, if it has one.
    #[inline]
    pub fn move_deadline(&mut self, record: &Record, deadline: Deadline) {
        if ![deadline, NEVER].contains(&record.header.deadline) {
            let earliest = self.records.pool.earliest();
            self.records.set_deadline(record, deadline);
            self.has_changed |= self.records.pool.earliest() != earliest;
        }
    }

    /// Lets `change` alter the value of `key`, whose `record` this is. Returns `false` if that value is
    /// shared.
    #[inline]
    pub fn edit(
        &mut self,
        key: Key<'_>,
        record: &Record,
        change: &mut dyn FnMut(&mut [u8]),
    ) -> bool {
        self.note_change(key.fingerprint());
        self.records.edit(record, change)
    }

    /// Removes the entry of `key`, and returns whether there was one.
    pub fn delete(&mut self, key: Key<'_>, now: &mut Now<'_>) -> bool {
        self.sweep(now);
        self.index.forget(key.fingerprint());
        let old = self.look_up(key, false, now);
        old.map(|old| self.remove(key.fingerprint(), &old)).is_some()
    }

    /// Writes a draft over the record of its key, which needs no room. Returns whether it fitted.
    #[inline]
    fn overwrite(&mut self, key: Key<'_>, old: &Record, draft: &Draft<'_>) -> bool {
        let before = self.extent_cost(old);
        if !self.records.overwrite(old, draft) {
            return false;
        }
        if let (1.., Some(quota)) = (before, &self.quota) {
            quota.release(Portion::of_extent(
                before.saturating_sub(Quota::cost_of_extent(draft.payload)),
            ));
        }
        self.note_change(key.fingerprint());
        true
    }

    /// Gives a draft a record of its own, which replaces the `old` one of its key.
    #[inline]
    fn add(
        &mut self,
        key: Key<'_>,
        draft: &Draft<'_>,
        mut old: Option<Record>,
        terms: Terms,
        now: &mut Now<'_>,
    ) -> Result<(), Need> {
        self.has_changed = true;
        if draft.lacks_extent {
            // A value that the quota will refuse is not worth copying.
            self.admit(draft, old.as_ref(), terms)?
                .into_iter()
                .for_each(|portion| self.unadmit(portion));
            return Err(Need::Extent(self.most_needed(draft.class)));
        }
        // Making room moves records, and may take the old one. A scan must still come to its key.
        let epochs = old.map(|old| old.header.epochs);
        let mut size = size_of_class(draft.class);
        let mut has_moved = self.keep_ahead(size, old.is_none(), terms.reclaim, now);
        loop {
            if has_moved && old.is_some() {
                old = self.find(key).map(|(_, record)| record);
                if old.is_none() && draft.keeps_value() {
                    return Ok(());
                }
            }
            let vacancy = self.records.vacancy(draft.class);
            let vacancy = vacancy.ok_or_else(|| {
                Need::Nothing(Error::new(Cause::TooManyEntries { asked: self.len() + 1 }))
            })?;
            if self.pay_for(vacancy, old.is_none()).map_err(Need::Nothing)? {
                return self.commit(key, draft, vacancy, old, epochs, terms);
            }
            has_moved = !self.records.extents.has_freed
                && self.reclaim(std::mem::take(&mut size), terms.reclaim, now);
            if !has_moved {
                return Err(Need::Room(self.most_needed(draft.class)));
            }
        }
    }

    /// Gets the pages for a record at `vacancy`, and the credit for a slot of the index. Returns
    /// whether the credit and the budget were enough.
    #[inline]
    fn pay_for(&mut self, vacancy: Handle, is_new_key: bool) -> Result<bool, Error> {
        let index =
            if is_new_key && self.index.table.is_full() { self.index.table.step_cost() } else { 0 };
        let (missing, pool) = (self.records.missing_chunks(vacancy), &self.records.pool);
        let needed = if missing == 0 { 0 } else { pool.bytes_with(vacancy.class(), missing) };
        if needed <= pool.pages().len() {
            return Ok(index == 0 || self.paid.top_up(self.footprint() + index).is_ok());
        }
        let ample = needed + pool.step();
        let mut grow = |bytes: usize| {
            let cost = self.records.pool.pages().growth(bytes) + index;
            let is_paid = self.paid.top_up(self.footprint() + cost).is_ok();
            if is_paid { self.records.pool.grow(bytes).map(|()| true) } else { Ok(false) }
        };
        if grow(ample) == Ok(true) { Ok(true) } else { grow(needed) }
    }

    /// The most that [`pay_for`](Self::pay_for) can ask for a record of this class: its chunks, one
    /// for the pool's tables, and a step of the index.
    fn most_needed(&self, class: usize) -> usize {
        Pages::cost(size_of_class(class).next_multiple_of(CHUNK) + CHUNK)
            + self.index.table.step_cost()
    }

    /// Writes the record, and discards the `old` one. The room is paid for, so only a store's quota
    /// or the system can still refuse, and they do so before anything has changed.
    #[inline]
    fn commit(
        &mut self,
        key: Key<'_>,
        draft: &Draft<'_>,
        handle: Handle,
        old: Option<Record>,
        epochs: Option<u8>,
        terms: Terms,
    ) -> Result<(), Need> {
        let admitted = self.admit(draft, old.as_ref(), terms)?;
        let slot = Slot::new(handle, draft);
        if let Some(old) = &old {
            self.index.slot_of(key.fingerprint(), old.handle).replace(&slot);
        } else if let Err(error) = self.index.insert(key.identity(), slot, self.credit()) {
            admitted.into_iter().for_each(|portion| self.unadmit(portion));
            // An index that is not full may still have to grow, if many keys crowd a few buckets.
            let is_crowded = error.kind() == ErrorKind::Ceiling;
            return Err(if is_crowded {
                Need::Room(self.most_needed(handle.class()))
            } else {
                Need::Nothing(error)
            });
        }
        self.records.add(handle, draft, old.as_ref(), epochs);
        match old {
            Some(old) => self.discard(key.fingerprint(), &old, false),
            None => self.note_change(key.fingerprint()),
        }
        Ok(())
    }

    /// Counts a draft against the quota, if this is a store. One that takes no more than the record
    /// which it replaces is always admitted.
    #[inline]
    fn admit(
        &self,
        draft: &Draft<'_>,
        old: Option<&Record>,
        terms: Terms,
    ) -> Result<Option<Portion>, Need> {
        let Some(quota) = &self.quota else { return Ok(None) };
        let is_large = draft.has_extent() || draft.lacks_extent;
        let extent_cost = if is_large { Quota::cost_of_extent(draft.payload) } else { 0 };
        let is_no_larger = |old: &Record| {
            draft.payload < self.records.payload_of(old)
                || is_large && extent_cost <= self.extent_cost(old)
        };
        let portion = Portion::of_record(draft.class, extent_cost, self.records.len());
        let is_certain = terms.is_loaded || old.is_some_and(is_no_larger);
        quota.admit(portion, is_certain).map(|()| Some(portion)).map_err(Need::Quota)
    }

    fn unadmit(&self, portion: Portion) {
        self.quota.iter().for_each(|quota| quota.release(portion));
    }
}
