//! The calls that make a key's new value out of its old one.

use std::time::Duration;

use super::attempt::Write;
use super::clock::{NEVER, Now};
use super::core::Core;
use super::map::ByteMap;
use super::records::Body;
use super::shard::{Need, Shard, Ticket};
use crate::error::Error;
use crate::raw::Extent;

/// From this run of its closure on, `update` copies a large value under the lock, so that other
/// writes to its key cannot hold it up for ever.
const LOCKED_COPY_FROM_RUN: usize = 3;

/// What [`ByteMap::update`] is to do with an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Changes nothing.
    Keep,
    /// Removes it, if it is there.
    Remove,
    /// Stores this value. The entry keeps its deadline, and a new one has none.
    Set(Vec<u8>),
    /// Stores this value, to expire after this time.
    SetWithTtl(Vec<u8>, Duration),
}

/// How an attempt of `upsert` has ended.
enum Upsert {
    Done,
    /// It must start again, with the entry's value in this pinned extent, or with no entry.
    Again(Option<Extent>),
}

impl ByteMap {
    /// Calls `decide` with the value stored under `key`, if any, and applies the [`Change`] that it
    /// returns. The two steps are atomic.
    ///
    /// The lock is dropped while a large value is copied, or room is taken from other shards. If
    /// the entry may have changed meanwhile, `decide` runs again. Only its last answer counts.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    ///
    /// # Panics
    ///
    /// If `decide` calls this map. It runs under a lock, so keep it short.
    ///
    /// # Examples
    ///
    /// A rate limiter, whose window starts with a client's first request:
    ///
    /// ```
    /// use std::time::Duration;
    /// use dysect::{ByteMap, Change, Error};
    ///
    /// fn is_allowed(counts: &ByteMap, client: &str) -> Result<bool, Error> {
    ///     let mut is_allowed = true;
    ///     counts.update(client, |count| {
    ///         is_allowed = count.is_none_or(|count| count[0] < 2);
    ///         match count {
    ///             None => Change::SetWithTtl(vec![1], Duration::from_secs(60)),
    ///             Some(count) if is_allowed => Change::Set(vec![count[0] + 1]),
    ///             Some(_) => Change::Keep,
    ///         }
    ///     })?;
    ///     Ok(is_allowed)
    /// }
    ///
    /// let counts = ByteMap::with_limit(1 << 20)?;
    /// let answers = [(); 3].map(|()| is_allowed(&counts, "10.0.0.1"));
    /// assert_eq!(answers, [Ok(true), Ok(true), Ok(false)]);
    /// # Ok::<(), Error>(())
    /// ```
    #[track_caller]
    pub fn update(
        &self,
        key: impl AsRef<[u8]>,
        mut decide: impl FnMut(Option<&[u8]>) -> Change,
    ) -> Result<(), Error> {
        self.core.change(key.as_ref(), &mut decide)
    }

    /// If the map has `key`, calls `change` to alter the value in place, and returns its result.
    /// Otherwise stores `initial` and returns `None`. The call is atomic.
    ///
    /// `change` runs at most once, and the call allocates nothing on the heap. The entry keeps its
    /// length and its deadline, and a new one has no deadline. A value that a
    /// [`Value`](crate::Value) or a save holds is copied first, so the holder sees no change.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert), if the key is new or its value must be copied.
    ///
    /// # Panics
    ///
    /// If `change` calls this map. It runs under a lock, so keep it short. If it panics, some of what
    /// it has written may stay.
    ///
    /// # Examples
    ///
    /// ```
    /// let visits = dysect::ByteMap::with_limit(1 << 20)?;
    /// let count = |bytes: &mut [u8]| {
    ///     let count = u64::from_le_bytes(bytes.try_into().unwrap()) + 1;
    ///     bytes.copy_from_slice(&count.to_le_bytes());
    ///     count
    /// };
    /// assert_eq!(visits.upsert("/news", 1_u64.to_le_bytes(), count)?, None);
    /// assert_eq!(visits.upsert("/news", 1_u64.to_le_bytes(), count)?, Some(2));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn upsert<R>(
        &self,
        key: impl AsRef<[u8]>,
        initial: impl AsRef<[u8]>,
        change: impl FnOnce(&mut [u8]) -> R,
    ) -> Result<Option<R>, Error> {
        let (mut change, mut result) = (Some(change), None);
        let mut once = |value: &mut [u8]| result = change.take().map(|change| change(value));
        self.core.upsert(key.as_ref(), initial.as_ref(), &mut once).map(|()| result)
    }
}

/// The bodies of those calls, which are compiled once.
impl Core {
    #[track_caller]
    fn change(
        &self,
        key: &[u8],
        decide: &mut dyn FnMut(Option<&[u8]>) -> Change,
    ) -> Result<(), Error> {
        let mut write = Write::new(self.hash_key.key(key), &[]);
        let (mut ticket, mut ttl, mut runs) = (None::<Ticket>, None, 0);
        self.count_refusal(self.write(&mut write, |shard, write, now| {
            let old = shard.look_up(write.key, true, now);
            if !ticket.is_some_and(|ticket| shard.honours(ticket)) {
                let change = match &old {
                    Some(old) => shard.records.show_value(old, |value| decide(Some(value))),
                    None => decide(None),
                };
                (write.value, ttl) = match change {
                    Change::Set(value) => (value.into(), None),
                    Change::SetWithTtl(value, ttl) => (value.into(), Some(ttl)),
                    Change::Remove => {
                        self.delete(shard, write.key, now);
                        return Ok(());
                    }
                    Change::Keep => return Ok(()),
                };
                runs += 1;
                let parts = [key, &write.value];
                write.stale = write
                    .extent
                    .take_if(|extent| runs < LOCKED_COPY_FROM_RUN || !extent.overwrite(parts));
            }
            let deadline = match ttl {
                Some(_) => now.after(ttl),
                None => old.map_or(NEVER, |old| old.header.deadline),
            };
            self.insert(shard, write, deadline, now).inspect_err(|_| {
                // The attempt itself may have evicted the old value.
                let is_as_seen = shard.look_up(write.key, false, now).is_some() == old.is_some();
                ticket = is_as_seen.then(|| shard.issue_ticket(write.key));
            })
        }))
    }

    #[track_caller]
    fn upsert(
        &self,
        key: &[u8],
        initial: &[u8],
        change: &mut dyn FnMut(&mut [u8]),
    ) -> Result<(), Error> {
        let (key, mut held) = (self.hash_key.key(key), None::<Extent>);
        loop {
            let value = held.as_ref().map_or(initial, |held| &held[key.bytes.len()..]);
            let outcome = self.write(&mut Write::new(key, value), |shard, write, now| {
                self.attempt_upsert(shard, write, held.as_ref(), change, now)
            });
            match self.count_refusal(outcome)? {
                Upsert::Done => return Ok(()),
                Upsert::Again(now_held) => held = now_held,
            }
        }
    }

    /// `write` has the initial value, or else that of the `held` extent.
    #[inline]
    fn attempt_upsert(
        &self,
        shard: &mut Shard,
        write: &mut Write<'_>,
        held: Option<&Extent>,
        change: &mut dyn FnMut(&mut [u8]),
        now: &mut Now<'_>,
    ) -> Result<Upsert, Need> {
        while let Some(old) = shard.look_up(write.key, true, now) {
            if shard.await_readers(&old) {
                return Err(Need::Readers);
            }
            let (false, Body::Extent(number)) =
                (shard.edit(write.key, &old, change), old.header.body)
            else {
                return Ok(Upsert::Done);
            };
            let pinned = shard.records.extents.pin(number);
            if !held.is_some_and(|held| held.is(&pinned)) {
                return Ok(Upsert::Again(Some(pinned)));
            }
            write.put(shard, old.header.deadline, now)?;
            // The edit of the copy would wait for this handle.
            write.extent = None;
        }
        if held.is_some() {
            return Ok(Upsert::Again(None));
        }
        self.insert(shard, write, NEVER, now).map(|()| Upsert::Done)
    }
}
