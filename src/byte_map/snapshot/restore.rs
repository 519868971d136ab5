//! Adds loaded entries to a map, in batches whose cache misses overlap.

use std::sync::Arc;

use crate::byte_map::ByteMap;
use crate::byte_map::clock::{Calendar, Date};
use crate::byte_map::encoding::{Entry, Head};
use crate::byte_map::layout::longest_value;
use crate::byte_map::records::Blob;
use crate::byte_map::shard::{Incoming, Key};
use crate::error::Cause;
use crate::{Error, ErrorKind};

/// The entries that are sorted into shards at a time, on the stack.
const BATCH: usize = 1024;

/// The most entries that are added while a shard stays locked.
const MOST_UNDER_A_LOCK: usize = 64;

/// How many entries ahead the index is loaded. Half as far ahead, a displacement is prepared.
const AHEAD: usize = 4;

#[derive(Clone, Copy, Default)]
struct Hashed<'a> {
    key: Key<'a>,
    value: &'a [u8],
    expires: Option<Date>,
}

pub struct Restorer<'a> {
    pub map: &'a ByteMap,
    calendar: Calendar,
    /// The entries that it has added.
    pub count: u64,
}

impl<'a> Restorer<'a> {
    pub fn new(map: &'a ByteMap) -> Self {
        Self { map, calendar: Calendar::default(), count: 0 }
    }

    fn hashed<'e>(&self, Entry { key, value, expires }: Entry<'e>) -> Hashed<'e> {
        Hashed { key: self.map.key(key), value, expires }
    }

    pub fn add_small<'e>(&mut self, entries: impl Iterator<Item = Entry<'e>>) -> Result<(), Error> {
        let (mut entries, mut batch) = (entries.peekable(), [Hashed::default(); BATCH]);
        // The shard and the place in the batch. So of two entries with one key, the first stays.
        let mut order = [0_u32; BATCH];
        while entries.peek().is_some() {
            let mut len = 0;
            for entry in entries.by_ref().take(BATCH) {
                batch[len] = self.hashed(entry);
                order[len] = (batch[len].key.shard(self.map.shards.count()) * BATCH + len) as u32;
                len += 1;
            }
            order[..len].sort_unstable();
            for shard in order[..len].chunk_by(|a, b| a / BATCH as u32 == b / BATCH as u32) {
                let mut left = shard.iter().map(|&place| &batch[place as usize % BATCH]);
                while left.len() > 0 {
                    let some = left.clone().take(MOST_UNDER_A_LOCK);
                    let done =
                        self.add(some, None).or_else(|error| self.skip(error).map(|()| 1))?;
                    left.nth(done - 1);
                }
            }
        }
        Ok(())
    }

    /// Whether a large entry would be added, before any room is made for its value.
    pub fn wants(&mut self, head: Head, key: &[u8]) -> Result<bool, Error> {
        let (map, key) = (self.map, self.map.key(key));
        let is_wanted = map.in_shard_of(key, |shard, now| {
            let deadline = self.calendar.deadline(head.expires, now);
            shard.wants(key, deadline, now)
        });
        // A store keeps its values when its limit is lowered, so it takes any that has room.
        let allowed =
            if map.evicts { longest_value(map.budget.ceiling()) } else { isize::MAX as usize };
        let most = allowed.min(Blob::longest_within(map.reach()));
        let bytes = usize::try_from(head.value_len).unwrap_or(usize::MAX);
        match is_wanted && bytes > most {
            true => Err(Error::new(Cause::TooLarge { part: "value", bytes, most })),
            false => Ok(is_wanted),
        }
    }

    pub fn add_large(&mut self, head: Head, blob: &Arc<Blob>) -> Result<(), Error> {
        let (entry, _) = Entry::after(head, blob.bytes()).expect("the blob has all of its entry");
        self.add([self.hashed(entry)].iter(), Some(blob)).map(drop)
    }

    /// A cache goes on without an entry that it has no room for.
    pub fn skip(&self, refusal: Error) -> Result<(), Error> {
        let is_skipped = matches!(refusal.kind(), ErrorKind::Ceiling | ErrorKind::TooLarge);
        if self.map.evicts && is_skipped { Ok(()) } else { Err(refusal) }
    }

    /// Deals with the first of some entries of one shard, and with as many more as have room there.
    /// Returns their number.
    fn add<'e>(
        &mut self,
        entries: impl ExactSizeIterator<Item = &'e Hashed<'e>> + Clone,
        blob: Option<&Arc<Blob>>,
    ) -> Result<usize, Error> {
        let Some(first) = entries.clone().next() else { return Ok(0) };
        self.map.write(first.key, |shard, means, now| {
            let (mut ahead, mut near) = (entries.clone(), entries.clone().skip(AHEAD / 2));
            ahead.by_ref().take(AHEAD).for_each(|entry| shard.prefetch(entry.key));
            for (done, &Hashed { key, value, expires }) in entries.clone().enumerate() {
                ahead.next().into_iter().for_each(|entry| shard.prefetch(entry.key));
                near.next().into_iter().for_each(|entry| shard.prefetch_further(entry.key));
                let entry = Incoming { key, value, deadline: self.calendar.deadline(expires, now) };
                match shard.restore(entry, blob, means.reclaim, now) {
                    Ok(is_added) => self.count += u64::from(is_added),
                    Err(refusal) if done == 0 => return Err(refusal),
                    Err(_) => return Ok(done),
                }
            }
            Ok(entries.len())
        })
    }
}
