//! The loop behind every write: try under the shard's lock, and if something is lacking, unlock,
//! provide it, and try again.
//!
//! With no other thread in the way, a write takes at most four attempts. A store may first have to
//! remove expired entries. Room or an extent is provided once. If that fails, one last try makes
//! do with what the shard has, and may have to wait for the readers of a value that it overwrites.

use std::borrow::Cow;

use super::bounds::{LONGEST_KEY, check_len, longest_value};
use super::clock::{Deadline, NEVER, Now};
use super::core::Core;
use super::records::Source;
use super::shard::{Key, Need, Put, Reclaim, Shard, Terms};
use crate::ceiling::{Room, Search};
use crate::error::{Error, ErrorKind};
use crate::raw::Extent;

/// A write, and what has been provided for it so far.
pub struct Write<'a> {
    pub key: Key<'a>,
    pub value: Cow<'a, [u8]>,
    /// A copy of the key and the value.
    pub extent: Option<Extent>,
    /// The extent of a value that `update` has changed its mind about. It is dropped unlocked.
    pub stale: Option<Extent>,
    pub terms: Terms,
}

impl<'a> Write<'a> {
    pub const FIRST_TERMS: Terms =
        Terms { reclaim: Reclaim::Expired, is_last_try: false, is_loaded: false };

    #[inline]
    pub fn new(key: Key<'a>, value: &'a [u8]) -> Self {
        Self { key, value: value.into(), extent: None, stale: None, terms: Self::FIRST_TERMS }
    }

    /// Stores the value, and counts that as an insert.
    #[inline]
    pub fn insert(
        &self,
        shard: &mut Shard,
        deadline: Deadline,
        now: &mut Now<'_>,
    ) -> Result<(), Need> {
        self.put(shard, deadline, now).map(|()| shard.counters.inserted += 1)
    }

    pub fn put(
        &self,
        shard: &mut Shard,
        deadline: Deadline,
        now: &mut Now<'_>,
    ) -> Result<(), Need> {
        let value = self.extent.as_ref().map_or(Source::Bytes(&self.value), Source::Extent);
        shard.put(Put { key: self.key, value, deadline }, self.terms, now)
    }
}

impl Core {
    /// Runs `attempt` in the shard of the write's key, until it succeeds or cannot be helped.
    #[inline]
    #[track_caller]
    pub(super) fn write<'a, R>(
        &self,
        write: &mut Write<'a>,
        mut attempt: impl FnMut(&mut Shard, &mut Write<'a>, &mut Now<'_>) -> Result<R, Need>,
    ) -> Result<R, Error> {
        self.give_way(write.value.len());
        self.spill_journals();
        let mut room: Option<Room> = None;
        let mut refusal = None;
        loop {
            let need = match self.in_shard_of(write.key, |shard, now| {
                if let Some(mut room) = room.take() {
                    shard.deposit(&mut room);
                }
                write.terms.reclaim = self.local_reclaim(shard, write.terms.is_last_try, now);
                attempt(shard, write, now)
            }) {
                Ok(result) => return Ok(result),
                Err(need) => need,
            };
            if let Some(refusal) = refusal.take_if(|_| !matches!(need, Need::Readers)) {
                return Err(refusal);
            }
            match self.provide(need, write) {
                Ok(provided) => room = provided,
                Err(error) if error.kind() == ErrorKind::TooLarge => return Err(error),
                Err(error) => (refusal, write.terms.is_last_try) = (Some(error), true),
            }
        }
    }

    /// Stores the value of a user's write.
    #[inline]
    pub(super) fn insert(
        &self,
        shard: &mut Shard,
        write: &Write<'_>,
        deadline: Deadline,
        now: &mut Now<'_>,
    ) -> Result<(), Need> {
        self.check_size(write)?;
        write.insert(shard, deadline, now)?;
        self.note_write(write.key, deadline);
        Ok(())
    }

    /// Removes the entry of `key` for a user, and returns whether there was one.
    #[inline]
    pub(super) fn delete(&self, shard: &mut Shard, key: Key<'_>, now: &mut Now<'_>) -> bool {
        self.journals.note(key);
        shard.delete(key, now)
    }

    /// Keeps a load from bringing back an older value once this one has been evicted or has expired.
    #[inline]
    pub(super) fn note_write(&self, key: Key<'_>, deadline: Deadline) {
        if self.evicts || deadline != NEVER {
            self.journals.note(key);
        }
    }

    /// A cache evicts in the write's own shard, unless room is better taken elsewhere: from spare
    /// pages, from expired entries, or from cheaper ones.
    #[inline]
    pub(super) fn local_reclaim(
        &self,
        shard: &Shard,
        is_last_try: bool,
        now: &mut Now<'_>,
    ) -> Reclaim {
        let mut is_best = || {
            self.arena.spare() == 0
                && !self.summaries.is_dear(shard.appraiser.latest)
                && !now.has_reached(self.summaries.earliest_of_all())
        };
        if self.evicts && (is_last_try || is_best()) { Reclaim::Any } else { Reclaim::Expired }
    }

    /// Meets a need, with no shard locked. Returns the room to take into the next attempt.
    #[cold]
    fn provide(&self, need: Need, write: &mut Write<'_>) -> Result<Option<Room>, Error> {
        #[cfg(feature = "internal-checks")]
        self.retries.fetch_add(1, crate::primitives::atomic::Ordering::Relaxed);
        // Whoever waits for room must hold nothing that another thread may be waiting for.
        write.stale = None;
        let had_extent = write.extent.take_if(|extent| !extent.is_pinned()).is_some();
        let (key, value) = (write.key.bytes, &*write.value);
        match need {
            Need::Nothing(error) => Err(error),
            Need::Readers => {
                let is_read = |shard: &mut Shard, now: &mut Now<'_>| {
                    shard
                        .look_up(write.key, false, now)
                        .is_some_and(|old| shard.await_readers(&old))
                };
                Search::wait_while(&self.account, || self.in_shard_of(write.key, is_read));
                Ok(None)
            }
            Need::Quota(bytes) => self.expire_for(bytes).map(|()| None),
            Need::Room(bytes) if !had_extent => self.room_for(bytes).map(Some),
            Need::Room(bytes) | Need::Extent(bytes) => {
                // A load may have to fill a store to the brim, so it asks for no more than the
                // extent at first, and pins that while it waits for the rest.
                let (len, is_loaded) = (key.len() + value.len(), write.terms.is_loaded);
                let (mut extent, room) =
                    self.open_extent(len, if is_loaded { 0 } else { bytes })?;
                extent.push([key, value]);
                write.extent = Some(if is_loaded { extent.pin() } else { extent });
                Ok(Some(room))
            }
        }
    }

    /// Refuses an entry that the map does not take, however empty it is.
    #[inline]
    fn check_size(&self, write: &Write<'_>) -> Result<(), Need> {
        let (key_len, value_len) = (write.key.bytes.len(), write.value.len());
        if key_len <= LONGEST_KEY
            && self.holds_now(|| value_len <= longest_value(self.account.ceiling()))
        {
            return Ok(());
        }
        // A shared budget that has been lowered may be raised again.
        let shared =
            self.account.outer().map_or(usize::MAX, |shared| shared.goal().max(self.first_ceiling));
        let too_large = check_len("key", key_len, LONGEST_KEY).and_then(|()| {
            check_len("value", value_len, longest_value(self.account.goal().min(shared)))
        });
        Err(Need::Nothing(too_large.err().unwrap_or_else(|| self.full(value_len))))
    }
}
