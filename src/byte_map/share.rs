//! The lookup whose result the caller may keep.

use super::attempt::Write;
use super::clock::{Deadline, Now};
use super::core::Core;
use super::map::ByteMap;
use super::records::{Body, Source};
use super::shard::{Key, Put, Reclaim, Terms};
use super::value::Value;
use crate::error::Error;

/// A value up to this length is copied to the heap. Pages of its own would waste more than an eighth
/// of a shorter one, and the socket that sends it holds as much.
pub const LONGEST_COPY: usize = 16 << 10;

/// Is shown a value under its shard's lock, and may give its entry another deadline.
pub type Renewal<'a> = &'a mut dyn FnMut(&[u8], &mut Now<'_>) -> Option<Deadline>;

/// How long the caller of a lookup keeps its value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    Long,
    /// It drops the value within the same call. That needs no room, and writes may wait for it.
    #[cfg_attr(not(feature = "cache"), expect(dead_code))]
    Brief,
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
        self.share(key.as_ref(), Hold::Long, true, &mut |_, _| None)
    }

    /// As `get_shared`. It is a hit or a miss only if it `counts`.
    #[track_caller]
    pub(crate) fn share(
        &self,
        key: &[u8],
        hold: Hold,
        counts: bool,
        renewal: Renewal<'_>,
    ) -> Result<Option<Value>, Error> {
        let (map, key) = (&*self.core, self.core.hash_key.key(key));
        let found = map.in_shard_of(key, |shard, now| {
            let record = shard.look_up(key, true, now);
            if counts {
                shard.count_lookup(record.is_some());
            }
            let record = record?;
            let bytes = shard.records.value(&record);
            let extent = match (record.header.body, hold) {
                _ if bytes.len() <= LONGEST_COPY => None,
                (Body::Extent(number), Hold::Long) => Some(shard.records.extents.pin(number)),
                _ => shard.records.borrow(&record),
            };
            let value = match extent {
                Some(extent) => Value::in_extent(extent, key.bytes.len()),
                None => Value::copy_of(bytes),
            };
            if let Some(deadline) = renewal(&value, now) {
                shard.move_deadline(&record, deadline);
            }
            Some((value, record.header.body))
        });
        match found {
            Some((copy, Body::Inline(len))) if len > LONGEST_COPY && hold == Hold::Long => {
                map.move_to_extent(key, &copy).map(Some)
            }
            found => Ok(found.map(|(value, _)| value)),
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
