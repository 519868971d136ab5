//! The calls that take a key.

use std::time::Duration;

use super::ByteMap;
use super::clock::{Deadline, NEVER, Now};
use super::layout::check_size;
use super::records::{Pieces, Record};
use super::room::Means;
use super::shard::{Key, Shard};
use crate::Error;
use crate::shards::lock;
use crate::sync::MutexGuard;

/// A value up to this size that lies in pieces is put together on the stack.
const STACK_BYTES: usize = 1024;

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
    /// A copy of the value stored under `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
        let mut value = Vec::new();
        self.copy_value(key.as_ref(), &mut value).then_some(value)
    }

    /// Replaces the contents of `value` with the value stored under `key`, and says whether there
    /// is one. Unlike [`get`](Self::get), it allocates only if `value` is too small.
    ///
    /// # Examples
    ///
    /// ```
    /// let (map, mut value) = (dysect::ByteMap::cache(1 << 20)?, Vec::new());
    /// map.insert("tea", "green")?;
    /// assert!(map.get_into("tea", &mut value) && !map.get_into("milk", &mut value));
    /// assert_eq!(value, b"green");
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn get_into(&self, key: impl AsRef<[u8]>, value: &mut Vec<u8>) -> bool {
        self.copy_value(key.as_ref(), value)
    }

    /// Shows `read` the value stored under `key`, and returns what it makes of it.
    ///
    /// # Panics
    ///
    /// If `read` calls this map. It runs under a lock, so keep it short.
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ByteMap::cache(1 << 20)?;
    /// map.insert("tea", "green")?;
    /// assert_eq!(map.read("tea", |value| value.len()), Some(5));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn read<R>(&self, key: impl AsRef<[u8]>, read: impl FnOnce(&[u8]) -> R) -> Option<R> {
        let key = self.key(key.as_ref());
        self.fetch(key, |record| self.in_one_piece(key, record.value, read))
    }

    /// Whether there is an entry for `key`. This counts as no use of it, and as no hit or miss.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> bool {
        self.time_left(key.as_ref()).is_some()
    }

    /// The time until the entry for `key` expires, or `None` if there is no entry or it has no
    /// deadline.
    pub fn ttl(&self, key: impl AsRef<[u8]>) -> Option<Duration> {
        self.time_left(key.as_ref()).flatten()
    }

    /// Stores `value` under `key`, with no deadline.
    ///
    /// # Errors
    ///
    /// | [`ErrorKind`](crate::ErrorKind) | When |
    /// |---|---|
    /// | `TooLarge` | The key has more than 65,535 bytes, or the value more than half of the ceiling |
    /// | `Ceiling` | A store is full, or others have left a cache too little of their budget. A value no larger than the old one is not refused, unless it gains a deadline or a pass holds the old one |
    /// | `System` | The kernel or the allocator refuses memory |
    ///
    /// The key then keeps its old value, unless a cache has evicted that meanwhile.
    pub fn insert(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<(), Error> {
        self.store(key.as_ref(), value.as_ref(), None, true).map(drop)
    }

    /// Stores `value` under `key`, to expire after `ttl`, to the millisecond. With a `ttl` of 0 the
    /// key is gone at once, and with one of thousands of years it has no deadline.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn insert_with_ttl(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Duration,
    ) -> Result<(), Error> {
        self.store(key.as_ref(), value.as_ref(), Some(ttl), true).map(drop)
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
    /// let is_mine = |holder: Option<&[u8]>| holder == Some(b"worker 1");
    /// locks.update("job:7", |holder| if is_mine(holder) { Change::Remove } else { Change::Keep
    /// })?; assert!(locks.is_empty());
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn insert_if_absent(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Option<Duration>,
    ) -> Result<bool, Error> {
        self.store(key.as_ref(), value.as_ref(), ttl, false)
    }

    /// Shows `decide` the value stored under `key`, if any, and makes the [`Change`] that it
    /// returns. No other call comes in between.
    ///
    /// If the change needs room from elsewhere in the map, `decide` runs again on the value as it
    /// is then. Only its last answer counts.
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
    /// assert_eq!([(); 3].map(|()| is_allowed(&counts, "10.0.0.1")), [Ok(true), Ok(true),
    /// Ok(false)]);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn update(
        &self,
        key: impl AsRef<[u8]>,
        mut decide: impl FnMut(Option<&[u8]>) -> Change,
    ) -> Result<(), Error> {
        self.change(key.as_ref(), &mut decide)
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
    pub fn set_ttl(&self, key: impl AsRef<[u8]>, ttl: Option<Duration>) -> Result<bool, Error> {
        self.renew(key.as_ref(), ttl)
    }

    /// Removes the entry for `key`, and says whether there was one.
    pub fn remove(&self, key: impl AsRef<[u8]>) -> bool {
        let key = self.key(key.as_ref());
        self.in_shard(key.shard(self.shards.count()), |shard, now| shard.delete(key, now))
    }
}

/// The bodies of those calls, which are compiled once.
impl ByteMap {
    pub(super) fn key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        Key::new(&self.hasher, bytes)
    }

    /// A lookup that counts as a hit or a miss.
    #[inline]
    fn fetch<R>(&self, key: Key<'_>, look: impl FnOnce(&Record<'_>) -> R) -> Option<R> {
        self.in_shard(key.shard(self.shards.count()), |shard, now| {
            let found = shard.look(key, true, now, look);
            *(if found.is_some() { &mut shard.tally.hits } else { &mut shard.tally.misses }) += 1;
            found
        })
    }

    fn copy_value(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
        let copy = |record: &Record<'_>| {
            value.clear();
            record.value.append_to(value);
        };
        self.fetch(self.key(key), copy).is_some()
    }

    #[inline]
    fn in_one_piece<R>(&self, key: Key<'_>, value: Pieces<'_>, read: impl FnOnce(&[u8]) -> R) -> R {
        match value {
            Pieces::Whole(bytes) => read(bytes),
            _ if value.len() <= STACK_BYTES => read(value.joined(&mut [0; STACK_BYTES])),
            _ => read(&self.buffered(key, value)),
        }
    }

    /// A copy of a value from a size class, in one of the map's own buffers.
    fn buffered(&self, key: Key<'_>, value: Pieces<'_>) -> MutexGuard<'_, Vec<u8>> {
        let mut buffer = lock(&self.buffers[key.shard(self.buffers.len())]);
        buffer.clear();
        value.append_to(&mut buffer);
        buffer
    }

    fn time_left(&self, key: &[u8]) -> Option<Option<Duration>> {
        let key = self.key(key);
        self.in_shard(key.shard(self.shards.count()), |shard, now| {
            let deadline = shard.look(key, false, now, |record| record.header.deadline)?;
            Some(now.until(deadline))
        })
    }

    #[inline]
    fn put(
        &self,
        shard: &mut Shard,
        (key, value, deadline): (Key<'_>, &[u8], Deadline),
        means: Means,
        now: &mut Now<'_>,
    ) -> Result<(), Error> {
        check_size(key.bytes.len(), value.len(), self.budget.ceiling())?;
        match shard.put(key, value, deadline, means.reclaim, now) {
            Err(_) if means.is_last_try && shard.squeeze(key, value, deadline) => Ok(()),
            stored => stored,
        }
    }

    fn store(
        &self,
        key: &[u8],
        value: &[u8],
        ttl: Option<Duration>,
        replaces: bool,
    ) -> Result<bool, Error> {
        let key = self.key(key);
        self.write(key, |shard, means, now| {
            if !replaces && shard.look(key, false, now, |_| ()).is_some() {
                return Ok(false);
            }
            self.put(shard, (key, value, now.after(ttl)), means, now).map(|()| true)
        })
    }

    fn change(
        &self,
        key: &[u8],
        decide: &mut dyn FnMut(Option<&[u8]>) -> Change,
    ) -> Result<(), Error> {
        let key = self.key(key);
        self.write(key, |shard, means, now| {
            let seen = shard.look(key, true, now, |record| {
                (
                    self.in_one_piece(key, record.value, |old| decide(Some(old))),
                    record.header.deadline,
                )
            });
            match seen.unwrap_or_else(|| (decide(None), NEVER)) {
                (Change::Set(value), kept) => self.put(shard, (key, &value, kept), means, now)?,
                (Change::SetWithTtl(value, ttl), _) => {
                    self.put(shard, (key, &value, now.after(Some(ttl))), means, now)?;
                }
                (Change::Remove, _) => _ = shard.delete(key, now),
                (Change::Keep, _) => {}
            }
            Ok(())
        })
    }

    fn renew(&self, key: &[u8], ttl: Option<Duration>) -> Result<bool, Error> {
        let key = self.key(key);
        self.write(key, |shard, means, now| {
            let deadline = now.after(ttl);
            if now.has_reached(deadline) {
                return Ok(shard.delete(key, now));
            }
            let Some(handle) = shard.look(key, true, now, |record| record.handle) else {
                return Ok(false);
            };
            if !shard.records.set_deadline(handle, deadline) {
                let value = self.buffered(key, shard.records.get(handle).value);
                self.put(shard, (key, &value, deadline), means, now)?;
            }
            Ok(true)
        })
    }
}
