//! The calls that change the entry of a key.

use std::time::Duration;

use super::attempt::Write;
use super::clock::NEVER;
use super::core::Core;
use super::map::ByteMap;
use super::shard::Ticket;
use crate::error::Error;
use crate::primitives::atomic::Ordering;

/// From this run of its closure on, `update` copies a large value under the lock, so that other
/// writes to its key cannot hold it up for ever.
const LOCKED_COPY_FROM_RUN: usize = 3;

/// What [`ByteMap::update`] is to do with an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Leaves it as it is, or absent.
    Keep,
    /// Removes it, if it is there.
    Remove,
    /// Stores this value. The entry keeps its deadline, and a new one has none.
    Set(Vec<u8>),
    /// Stores this value, to expire after this time.
    SetWithTtl(Vec<u8>, Duration),
}

/// Each of these takes time that follows the size of its entry. An entry that has expired is
/// absent.
impl ByteMap {
    /// Stores `value` under `key`, with no deadline.
    ///
    /// # Errors
    ///
    /// | [`ErrorKind`](crate::ErrorKind) | When |
    /// |---|---|
    /// | `TooLarge` | The key has more than 65,535 bytes, or the value more than half of the ceiling |
    /// | `Ceiling` | A store is full, or others have left a cache too little of their budget. A value no larger than the old one is not refused, unless it gains a deadline or a save or `for_each` holds the old one |
    /// | `System` | The kernel or the allocator refuses memory |
    ///
    /// The key then keeps its old value, unless a cache has evicted that meanwhile.
    #[track_caller]
    pub fn insert(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<(), Error> {
        self.core.store(key.as_ref(), value.as_ref(), None, true).map(drop)
    }

    /// Stores `value` under `key`, to expire after `ttl`, to the millisecond. With a `ttl` of 0 the
    /// key is gone at once, and with one of thousands of years it has no deadline.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    #[track_caller]
    pub fn insert_with_ttl(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Duration,
    ) -> Result<(), Error> {
        self.core.store(key.as_ref(), value.as_ref(), Some(ttl), true).map(drop)
    }

    /// Stores `value` under `key` unless there is an entry for it, and says whether it did. Of
    /// several threads that race, one does.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    ///
    /// # Examples
    ///
    /// A lock with a deadline, which only its holder can release:
    ///
    /// ```
    /// use std::time::Duration;
    /// use dysect::{ByteMap, Change};
    ///
    /// let locks = ByteMap::with_limit(1 << 20)?;
    /// let lease = Some(Duration::from_secs(30));
    /// assert!(locks.insert_if_absent("job:7", "worker 1", lease)?);
    /// assert!(!locks.insert_if_absent("job:7", "worker 2", lease)?);
    ///
    /// locks.update("job:7", |holder| match holder {
    ///     Some(b"worker 1") => Change::Remove,
    ///     _ => Change::Keep,
    /// })?;
    /// assert!(locks.is_empty());
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn insert_if_absent(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Option<Duration>,
    ) -> Result<bool, Error> {
        self.core.store(key.as_ref(), value.as_ref(), ttl, false)
    }

    /// Shows `decide` the value stored under `key`, if any, and makes the [`Change`] that it
    /// returns. No other call comes in between.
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

    /// Lets the entry for `key` expire after `ttl` from now, or with `None` never. It says whether
    /// there is such an entry.
    ///
    /// # Errors
    ///
    /// If a full store has no room for the six bytes of an entry's first deadline.
    ///
    /// # Examples
    ///
    /// A session that lasts while it is used:
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let (sessions, idle) = (dysect::ByteMap::with_limit(1 << 20)?, Duration::from_secs(900));
    /// sessions.insert_with_ttl("token", "user 7", idle)?;
    /// assert!(sessions.set_ttl("token", Some(idle))? && !sessions.set_ttl("forged", Some(idle))?);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn set_ttl(&self, key: impl AsRef<[u8]>, ttl: Option<Duration>) -> Result<bool, Error> {
        self.core.renew(key.as_ref(), ttl)
    }

    /// Removes the entry for `key`, and says whether there was one.
    #[track_caller]
    pub fn remove(&self, key: impl AsRef<[u8]>) -> bool {
        let key = self.core.hash_key.key(key.as_ref());
        self.core.in_shard_of(key, |shard, now| shard.delete(key, now))
    }
}

/// The bodies of those calls, which are compiled once.
impl Core {
    #[inline]
    fn count_refusal<R>(&self, result: Result<R, Error>) -> Result<R, Error> {
        result.inspect_err(|_| _ = self.refused.fetch_add(1, Ordering::Relaxed))
    }

    #[track_caller]
    fn store(
        &self,
        key: &[u8],
        value: &[u8],
        ttl: Option<Duration>,
        replaces: bool,
    ) -> Result<bool, Error> {
        let mut write = Write::new(self.hash_key.key(key), value);
        self.count_refusal(self.write(&mut write, |shard, write, now| {
            if !replaces && shard.look_up(write.key, false, now).is_some() {
                return Ok(false);
            }
            self.check_size(write)?;
            write.put(shard, now.after(ttl), now).map(|()| true)
        }))
    }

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
                        shard.delete(write.key, now);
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
            self.check_size(write)?;
            let deadline = match ttl {
                Some(_) => now.after(ttl),
                None => old.map_or(NEVER, |old| old.header.deadline),
            };
            write.put(shard, deadline, now).inspect_err(|_| {
                // The attempt itself may have evicted the old value.
                let is_as_seen = shard.look_up(write.key, false, now).is_some() == old.is_some();
                ticket = is_as_seen.then(|| shard.issue_ticket(write.key));
            })
        }))
    }

    #[track_caller]
    fn renew(&self, key: &[u8], ttl: Option<Duration>) -> Result<bool, Error> {
        let mut write = Write::new(self.hash_key.key(key), &[]);
        self.count_refusal(self.write(&mut write, |shard, write, now| {
            shard.renew(write.key, now.after(ttl), write.terms, now)
        }))
    }
}
