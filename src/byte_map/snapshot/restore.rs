//! Adds loaded entries to a map, in batches whose cache misses overlap.

use crate::byte_map::attempt::Write;
use crate::byte_map::bounds::{check_len, longest_value};
use crate::byte_map::clock::{Calendar, Deadline, Now};
use crate::byte_map::core::Core;
use crate::byte_map::encoding::{Entry, Head};
use crate::byte_map::journal::OpenJournal;
use crate::byte_map::records::LARGEST_INLINE;
use crate::byte_map::shard::{Key, Need, Shard};
use crate::error::{Error, ErrorKind};
use crate::primitives::atomic::Ordering;
use crate::raw::{Extent, page_tables};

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
    deadline: Deadline,
}

pub struct Restorer<'a> {
    pub map: &'a Core,
    calendar: Calendar,
    journal: OpenJournal<'a>,
    /// The entries that it has added.
    pub count: u64,
}

impl<'a> Restorer<'a> {
    /// Starts a load. It brings back no key that is written or removed from now on.
    #[track_caller]
    pub fn new(map: &'a Core) -> Self {
        map.shards.assert_unlocked();
        Self { map, calendar: Calendar::default(), journal: map.journals.open(), count: 0 }
    }

    /// An entry as the map is to store it, and another value for it if the map wants one.
    #[inline]
    fn prepare<'e>(
        &mut self,
        entry: Entry<'e>,
        now: &mut Now<'_>,
    ) -> (Hashed<'e>, Option<Vec<u8>>) {
        let Entry { key, value, expires } = entry;
        let mut deadline = self.calendar.deadline(expires, now);
        let timed_values = self.map.timed_values.as_ref();
        let adopted = timed_values.and_then(|values| values.adopt(value, &mut deadline, now));
        (Hashed { key: self.map.hash_key.key(key), value, deadline }, adopted)
    }

    pub fn add_all<'e>(&mut self, entries: impl Iterator<Item = Entry<'e>>) -> Result<(), Error> {
        let map = self.map;
        let mut entries = entries.peekable();
        let mut batch = [Hashed::default(); BATCH];
        // The shard and the place in the batch. So of two entries with one key, the first stays.
        let mut order = [0_u32; BATCH];
        while entries.peek().is_some() {
            let mut now = Now::on(&map.clock);
            let mut len = 0;
            for entry in entries.by_ref().take(BATCH) {
                let (entry, adopted) = self.prepare(entry, &mut now);
                if let Some(value) = &adopted {
                    self.add(Hashed { value, ..entry }, None).or_else(|error| self.skip(error))?;
                    continue;
                }
                batch[len] = entry;
                order[len] = (entry.key.shard(map.shards.count()) * BATCH + len) as u32;
                len += 1;
            }
            order[..len].sort_unstable();
            for shard in order[..len].chunk_by(|a, b| a / BATCH as u32 == b / BATCH as u32) {
                let mut left = shard.iter().map(|&place| &batch[place as usize % BATCH]);
                while left.len() > 0 {
                    let done = self.add_some(left.clone().take(MOST_UNDER_A_LOCK));
                    // The entry that stopped the others goes the long way.
                    if let Some(&entry) = left.nth(done) {
                        self.add(entry, None).or_else(|error| self.skip(error))?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Fails if a store has left out entries because it had no room to tell them from removed ones.
    pub fn check_journal(&self) -> Result<(), Error> {
        self.journal.refusal().map_or(Ok(()), |refusal| self.skip(refusal))
    }

    /// The length of an entry's key and value, unless the map could never take it.
    pub fn check_size(&self, head: Head) -> Result<usize, Error> {
        let ceiling = self.map.account.ceiling();
        // A store keeps its values when its limit is lowered, so it takes any that has room. Its
        // entries count as firm, although some may have expired.
        let (room, longest) = match self.map.evicts {
            true => (self.map.search(0).reach(), longest_value(ceiling)),
            false => (ceiling, isize::MAX as usize / 2),
        };
        let key_len = usize::from(head.key_len);
        let fits = room.saturating_sub(page_tables(room) + Extent::most_cost(1) + key_len);
        let bytes = usize::try_from(head.value_len).unwrap_or(usize::MAX);
        check_len("value", bytes, fits.min(longest)).map(|()| bytes + key_len)
    }

    /// Whether the map wants an entry, before any room is made for its value.
    pub fn wants(&mut self, head: Head, key: &[u8]) -> bool {
        let key = self.map.hash_key.key(key);
        self.map.in_shard_of(key, |shard, now| {
            let deadline = self.calendar.deadline(head.expires, now);
            self.is_wanted(shard, key, deadline, now)
        })
    }

    /// Whether an entry is still alive, and its key is absent and has been left alone.
    #[inline]
    fn is_wanted(
        &self,
        shard: &mut Shard,
        key: Key<'_>,
        deadline: Deadline,
        now: &mut Now<'_>,
    ) -> bool {
        !now.has_reached(deadline)
            && shard.look_up(key, false, now).is_none()
            && self.journal.admits(key)
    }

    /// Adds an entry that has arrived in an extent. One that belongs in a size class is copied
    /// there, unless there is no room for both copies.
    pub fn add_extent(&mut self, head: Head, extent: Extent) -> Result<(), Error> {
        let (entry, _) = Entry::after(head, &extent).expect("the extent has all of its entry");
        let (entry, adopted) = self.prepare(entry, &mut Now::on(&self.map.clock));
        if let Some(value) = &adopted {
            // The new value needs the room of the old one.
            let key = entry.key.bytes.to_vec();
            let entry =
                Hashed { key: self.map.hash_key.key(&key), value, deadline: entry.deadline };
            drop(extent);
            return self.add(entry, None);
        }
        if extent.len() <= LARGEST_INLINE && self.add(entry, None).is_ok() {
            return Ok(());
        }
        self.add(entry, Some(extent.pin()))
    }

    /// A cache goes on without an entry that it has no room for.
    pub fn skip(&self, refusal: Error) -> Result<(), Error> {
        self.map
            .refused
            .fetch_add((refusal.kind() != ErrorKind::TooLarge).into(), Ordering::Relaxed);
        let is_skipped = matches!(refusal.kind(), ErrorKind::Ceiling | ErrorKind::TooLarge);
        if self.map.evicts && is_skipped { Ok(()) } else { Err(refusal) }
    }

    /// Adds entries of one shard under one lock, for as long as the shard has room for them.
    /// Returns how many it has dealt with.
    fn add_some<'e>(&mut self, entries: impl Iterator<Item = &'e Hashed<'e>> + Clone) -> usize {
        let (map, Some(first)) = (self.map, entries.clone().next()) else { return 0 };
        map.give_way(0);
        map.in_shard_of(first.key, |shard, now| {
            let (mut ahead, mut near) = (entries.clone(), entries.clone().skip(AHEAD / 2));
            ahead
                .by_ref()
                .take(AHEAD)
                .for_each(|entry| shard.index.prefetch(entry.key.fingerprint()));
            let reclaim = map.local_reclaim(shard, false, now);
            let is_done = |entry: &&Hashed<'e>| {
                ahead
                    .next()
                    .into_iter()
                    .for_each(|entry| shard.index.prefetch(entry.key.fingerprint()));
                near.next()
                    .into_iter()
                    .for_each(|entry| shard.index.prefetch_further(entry.key.fingerprint()));
                let mut write = Write::new(entry.key, entry.value);
                write.terms.reclaim = reclaim;
                self.attempt(shard, &mut write, entry.deadline, now).is_ok()
            };
            entries.take_while(is_done).count()
        })
    }

    fn add(&mut self, entry: Hashed<'_>, extent: Option<Extent>) -> Result<(), Error> {
        let mut write = Write { extent, ..Write::new(entry.key, entry.value) };
        self.map
            .write(&mut write, |shard, write, now| self.attempt(shard, write, entry.deadline, now))
    }

    /// Adds an entry, if it is wanted.
    #[inline]
    fn attempt(
        &mut self,
        shard: &mut Shard,
        write: &mut Write<'_>,
        deadline: Deadline,
        now: &mut Now<'_>,
    ) -> Result<(), Need> {
        if self.is_wanted(shard, write.key, deadline, now) {
            write.terms.is_loaded = true;
            write.insert(shard, deadline, now)?;
            self.count += 1;
        }
        Ok(())
    }
}
