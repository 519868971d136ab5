//! The lookup whose result the caller may keep.

use std::ops::Deref;

use super::attempt::Write;
use super::clock::{Deadline, Now};
use super::core::Core;
use super::map::ByteMap;
use super::records::{Body, Pieces, Source};
use super::shard::{Key, Put, Reclaim, Terms};
use super::value::Value;
use crate::error::Error;

/// A value up to this length is copied to the heap. Pages of its own would waste more than an eighth
/// of a shorter one, and the socket that sends it holds as much.
pub const LONGEST_COPY: usize = 16 << 10;

/// How long the caller of a lookup keeps its value.
pub enum Hold<'a> {
    Long,
    /// It drops the value within the same call. That needs no room, and writes may wait for it. A
    /// value that fits into the buffer is copied there.
    #[cfg_attr(not(feature = "cache"), expect(dead_code))]
    Brief(&'a mut [u8]),
}

/// The value that a lookup has found.
pub enum Lent<'a> {
    Copied(&'a [u8]),
    Held(Value),
}

impl Deref for Lent<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Copied(bytes) => bytes,
            Self::Held(value) => value,
        }
    }
}

impl Lent<'_> {
    fn into_value(self) -> Value {
        match self {
            Self::Copied(bytes) => bytes.into(),
            Self::Held(value) => value,
        }
    }
}

#[cfg(feature = "cache")]
impl Lent<'_> {
    /// A value that may be kept for long, even if this may not.
    pub fn to_value(&self) -> Value {
        if let Self::Held(value) = self { value.clone() } else { Value::from(&**self) }
    }

    #[inline(always)]
    pub fn truncated(self, len: usize) -> Self {
        match self {
            Self::Copied(bytes) => Self::Copied(&bytes[..len]),
            Self::Held(value) => Self::Held(value.truncated(len)),
        }
    }
}

impl ByteMap {
    /// The value stored under `key`, for a caller that may hold it for long, such as a response to a
    /// slow client. A [`Value`] of more than 16 KiB counts toward the limit while it is held.
    ///
    /// A value of more than 64 KiB is never copied. One of 16 to 64 KiB is copied into pages of its
    /// own: once in a cache, and for each call in a store. A cache evicts a value that is held only
    /// if it finds no other. While held values fill the limit, inserts are refused.
    ///
    /// # Errors
    ///
    /// If there is no room for that copy. A cache evicts for it, as for an insert.
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ByteMap::cache(16 << 20)?;
    /// map.insert("/film", vec![7; 1 << 20])?;
    /// let film = map.get_shared("/film")?.unwrap();
    /// map.clear();
    /// assert!(film[0] == 7 && map.allocation_size() > 1 << 20);
    /// drop(film);
    /// assert!(map.allocation_size() < 1 << 20);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn get_shared(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>, Error> {
        Ok(self.share(key.as_ref(), Hold::Long, true, |_, _| None)?.map(Lent::into_value))
    }

    /// As `get_shared`. It is a hit or a miss only if it `counts`. `renewal` is shown the value under its
    /// shard's lock, and may give its entry another deadline.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn share<'a>(
        &self,
        key: &[u8],
        hold: Hold<'a>,
        counts: bool,
        renewal: impl FnOnce(&[u8], &mut Now<'_>) -> Option<Deadline>,
    ) -> Result<Option<Lent<'a>>, Error> {
        let (map, key) = (&*self.core, self.core.hash_key.key(key));
        let (mut held, mut needs_extent) = (None, false);
        let (buffer, is_long) = match hold {
            Hold::Brief(buffer) => (buffer, false),
            Hold::Long => (&mut [][..], true),
        };
        let found = map.in_shard_of(key, |shard, now| {
            let record = shard.look_up(key, true, now);
            if counts {
                shard.count_lookup(record.is_some());
            }
            let record = record?;
            let value: &[u8] = match shard.records.value(&record) {
                Pieces::Whole(bytes) if bytes.len() <= buffer.len() => {
                    buffer[..bytes.len()].copy_from_slice(bytes);
                    bytes
                }
                bytes => {
                    needs_extent = is_long
                        && matches!(record.header.body, Body::Inline(len) if len > LONGEST_COPY);
                    let extent = match record.header.body {
                        _ if bytes.len() <= LONGEST_COPY => None,
                        Body::Extent(number) if is_long => Some(shard.records.extents.pin(number)),
                        _ => shard.records.borrow(&record),
                    };
                    held.insert(match extent {
                        Some(extent) => Value::in_extent(extent, key.bytes.len()),
                        None => Value::copy_of(bytes),
                    })
                }
            };
            let len = value.len();
            if let Some(deadline) = renewal(value, now) {
                shard.move_deadline(&record, deadline);
            }
            Some(len)
        });
        match held {
            Some(copy) if needs_extent => Ok(Some(Lent::Held(map.move_to_extent(key, &copy)?))),
            Some(value) => Ok(Some(Lent::Held(value))),
            None => Ok(found.map(|len| Lent::Copied(&buffer[..len]))),
        }
    }
}

impl Core {
    /// Copies a value of `key` to a pinned extent. In a cache that becomes the entry, so that the next
    /// callers share it. In a store it could take the room of another entry.
    #[cold]
    fn move_to_extent(&self, key: Key<'_>, value: &[u8]) -> Result<Value, Error> {
        let (mut extent, _) = self.open_extent(key.bytes.len() + value.len(), 0)?;
        extent.push([key.bytes, value]);
        let extent = { extent }.pin();
        if self.evicts {
            self.in_shard_of(key, |shard, now| {
                let old = shard.look_up(key, false, now)?;
                let is_inline = matches!(old.header.body, Body::Inline(_));
                let put =
                    Put { key, value: Source::Extent(&extent), deadline: old.header.deadline };
                let terms = Terms { reclaim: Reclaim::Any, ..Write::FIRST_TERMS };
                (is_inline && shard.records.value(&old).equals(value))
                    .then(|| shard.put(put, terms, now))
            });
        }
        Ok(Value::in_extent(extent, key.bytes.len()))
    }
}
