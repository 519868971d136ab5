//! The calls that look up a key.

use std::time::Duration;

use super::ByteMap;
use super::records::{Pieces, Record};
use super::shard::Key;
use crate::primitives::MutexGuard;
use crate::sync::lock;

/// A value up to this size that lies in pieces is put together on the stack.
const STACK_BYTES: usize = 1024;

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
}

/// The bodies of those calls, which are compiled once.
impl ByteMap {
    pub(super) fn key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        Key::new(&self.hasher, bytes)
    }

    /// A lookup that counts as a hit or a miss.
    #[inline]
    fn fetch<R>(&self, key: Key<'_>, look: impl FnOnce(&Record<'_>) -> R) -> Option<R> {
        self.in_shard_of(key, |shard, now| {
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
    pub(super) fn in_one_piece<R>(
        &self,
        key: Key<'_>,
        value: Pieces<'_>,
        read: impl FnOnce(&[u8]) -> R,
    ) -> R {
        match value {
            Pieces::Whole(bytes) => read(bytes),
            _ if value.len() <= STACK_BYTES => read(value.joined(&mut [0; STACK_BYTES])),
            _ => read(&self.buffered(key, value)),
        }
    }

    /// A copy of a value from a size class, in one of the map's own buffers.
    pub(super) fn buffered(&self, key: Key<'_>, value: Pieces<'_>) -> MutexGuard<'_, Vec<u8>> {
        let mut buffer = lock(&self.buffers[key.shard(self.buffers.len())]);
        buffer.clear();
        value.append_to(&mut buffer);
        buffer
    }

    fn time_left(&self, key: &[u8]) -> Option<Option<Duration>> {
        let key = self.key(key);
        self.in_shard_of(key, |shard, now| {
            let deadline = shard.look(key, false, now, |record| record.header.deadline)?;
            Some(now.until(deadline))
        })
    }
}
