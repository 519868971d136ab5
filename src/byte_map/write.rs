//! The calls that store, renew or remove the entry of a key, whatever its value is.

use std::time::Duration;

use super::attempt::Write;
use super::core::Core;
use super::map::ByteMap;
use crate::error::Error;
use crate::primitives::atomic::Ordering;

/// The time of each call is proportional to the size of its entry. An expired entry counts as
/// absent.
impl ByteMap {
    /// Stores `value` under `key`, with no deadline.
    ///
    /// # Errors
    ///
    /// | [`ErrorKind`](crate::ErrorKind) | When |
    /// |---|---|
    /// | `TooLarge` | The key has more than 65,535 bytes, or the value more than half of the ceiling |
    /// | `Ceiling` | A store is full, or held values or the others in its budget leave a cache too little. A value no larger than the old one is not refused, unless it gains a deadline or the old one is held by a [`Value`](crate::Value), a save or `for_each` |
    /// | `System` | The kernel or the allocator refuses memory |
    ///
    /// The key then keeps its old value, unless a cache has evicted that meanwhile.
    #[track_caller]
    pub fn insert(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<(), Error> {
        self.core.store(key.as_ref(), value.as_ref(), None, true).map(drop)
    }

    /// Stores `value` under `key`, to expire after `ttl`, to the millisecond. A `ttl` of 0 removes
    /// the key, and a `ttl` of thousands of years means no deadline.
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

    /// Stores `value` under `key` unless there is an entry for it, and returns whether it did. If
    /// several threads race for one key, exactly one succeeds.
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

    /// Lets the entry for `key` expire after `ttl` from now, or with `None` never. Returns whether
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

    /// Removes the entry for `key`, and returns whether there was one.
    #[track_caller]
    pub fn remove(&self, key: impl AsRef<[u8]>) -> bool {
        let key = self.core.hash_key.key(key.as_ref());
        self.core.spill_journals();
        self.core.in_shard_of(key, |shard, now| self.core.delete(shard, key, now))
    }
}

/// The bodies of those calls, which are compiled once.
impl Core {
    #[inline]
    pub(super) fn count_refusal<R>(&self, result: Result<R, Error>) -> Result<R, Error> {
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
            self.insert(shard, write, now.after(ttl), now).map(|()| true)
        }))
    }

    #[track_caller]
    fn renew(&self, key: &[u8], ttl: Option<Duration>) -> Result<bool, Error> {
        let mut write = Write::new(self.hash_key.key(key), &[]);
        self.count_refusal(self.write(&mut write, |shard, write, now| {
            let deadline = now.after(ttl);
            if now.has_reached(deadline) {
                return Ok(self.delete(shard, write.key, now));
            }
            let is_there = shard.renew(write.key, deadline, write.terms, now)?;
            if is_there {
                self.note_write(write.key, deadline);
            }
            Ok(is_there)
        }))
    }
}
