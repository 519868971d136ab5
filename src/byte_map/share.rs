//! The lookup whose result the caller may keep.

use super::attempt::Write;
use super::clock::{Deadline, Now};
use super::core::Core;
use super::map::ByteMap;
use super::records::{Body, Record, Source};
use super::shard::{Key, Put, Reclaim, Shard, Terms};
use super::value::Value;
use crate::error::Error;
use crate::raw::{Extent, Filling};

/// A value up to this length is copied to the heap. Pages of its own would waste more than an eighth
/// of a shorter one, and the socket that sends it holds as much.
pub const LONGEST_COPY: usize = 16 << 10;

/// Is shown a value under its shard's lock, and may give its entry another deadline.
pub type Renewal<'a> = &'a mut dyn FnMut(&[u8], &mut Now<'_>) -> Option<Deadline>;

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
    /// If there is no room for that copy.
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
        self.share(key.as_ref(), true, &mut |_, _| None)
    }

    /// As `get_shared`. It is a hit or a miss only if it `counts`.
    #[track_caller]
    pub(crate) fn share(
        &self,
        key: &[u8],
        counts: bool,
        renewal: Renewal<'_>,
    ) -> Result<Option<Value>, Error> {
        let (map, key) = (&*self.core, self.core.hash_key.key(key));
        let mut filling = None;
        loop {
            let found = map.in_shard_of(key, |shard, now| {
                let record = shard.look_up(key, true, now);
                if counts && filling.is_none() {
                    shard.count_lookup(record.is_some());
                }
                record.map(|record| map.hand_out(shard, key, record, &mut filling, renewal, now))
            });
            // Whoever waits for room must hold none.
            drop(filling);
            match found.transpose() {
                Ok(value) => return Ok(value),
                Err(len) => filling = Some(map.open_extent(len, 0)?.0),
            }
        }
    }
}

impl Core {
    /// The value of a record, or else the length of the `filling` that it must be copied to.
    #[inline]
    fn hand_out(
        &self,
        shard: &mut Shard,
        key: Key<'_>,
        record: Record,
        filling: &mut Option<Filling>,
        renewal: Renewal<'_>,
        now: &mut Now<'_>,
    ) -> Result<Value, usize> {
        let (bytes, mut copy) = (shard.records.value(&record), None::<Extent>);
        let value = match record.header.body {
            _ if bytes.len() <= LONGEST_COPY => Value::copy_of(bytes),
            Body::Extent(number) => {
                Value::in_extent(shard.records.extents.pin(number), key.bytes.len())
            }
            Body::Inline(value_len) => {
                let len = key.bytes.len() + value_len;
                let mut filling = filling.take_if(|filling| filling.room() >= len).ok_or(len)?;
                filling.push(key.bytes);
                bytes.for_each(|piece| filling.push(piece));
                Value::in_extent(copy.insert(filling.finish()).pin(), key.bytes.len())
            }
        };
        let mut deadline = record.header.deadline;
        if let Some(new) = renewal(&value, now).filter(|&new| new != deadline)
            && shard.records.set_deadline(&record, new)
        {
            // A later deadline leaves the bounds of a cache as they are.
            shard.has_changed |= new < deadline || !self.evicts;
            deadline = new;
        }
        // The copy becomes the entry, so that the next callers share it. In a store that could cost
        // the room for another entry.
        if let Some(copy) = copy.filter(|_| self.evicts) {
            let terms = Terms { reclaim: Reclaim::Any, ..Write::FIRST_TERMS };
            _ = shard.put(Put { key, value: Source::Extent(&copy), deadline }, terms, now);
        }
        Ok(value)
    }
}
