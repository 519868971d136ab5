//! A pass over all entries, beside other calls. It copies a block of them at a time out from under
//! a shard's lock.

use std::io;
use std::sync::Arc;

use scopeguard::guard;

use super::ByteMap;
use super::clock::{Calendar, Date};
use super::encoding::{Entry, Head};
use super::records::{Blob, Body, Record, Records, Verdict};
use super::room::Hold;
use crate::ceiling::try_reserve;
use crate::error::Error;
use crate::primitives::MutexGuard;
use crate::sync::{Visit, lock};

/// The most positions that a pass looks at, and about the most bytes that it copies, while a shard
/// stays locked.
const MOST_STEPS: usize = 256;
const MOST_BYTES: usize = 32 << 10;

/// Entries that have been taken and not yet shown.
pub struct Block {
    /// Whole entries, and then the head of the pinned one.
    pub encoded: Vec<u8>,
    /// A large entry is not copied, and ends the block.
    pinned: Option<Arc<Blob>>,
    pub entries: u64,
}

impl Block {
    pub fn new(largest_inline: usize) -> Result<Self, Error> {
        let mut encoded = Vec::new();
        try_reserve(&mut encoded, largest_inline + Head::LONGEST)?;
        Ok(Self { encoded, pinned: None, entries: 0 })
    }

    /// The bytes that follow `encoded`.
    pub fn pinned(&self) -> &[u8] {
        self.pinned.as_deref().map_or(&[], Blob::bytes)
    }

    #[inline]
    fn take(&mut self, records: &Records, record: &Record<'_>, expires: Option<Date>) -> Verdict {
        let (key_len, value_len) = (record.key.len(), record.value.len());
        let copied = if let Body::Inline(_) = record.header.body { key_len + value_len } else { 0 };
        let end = self.encoded.len() + Head::LONGEST + copied;
        let is_full = end > self.encoded.capacity().min(MOST_BYTES) && self.entries > 0;
        if is_full || self.pinned.is_some() {
            return Verdict::Later;
        }
        let head = Head { key_len: key_len as u16, value_len: value_len as u64, expires };
        head.append_to(&mut self.encoded);
        match record.header.body {
            Body::Blob(number) => self.pinned = Some(records.pin(number)),
            Body::Inline(_) => {
                record.key.append_to(&mut self.encoded);
                record.value.append_to(&mut self.encoded);
            }
        }
        self.entries += 1;
        Verdict::Taken
    }

    fn clear(&mut self) {
        self.encoded.clear();
        (self.pinned, self.entries) = (None, 0);
    }

    fn for_each(&self, visit: &mut dyn FnMut(&[u8], &[u8])) {
        let mut left = self.encoded.as_slice();
        while let Some((head, rest)) = Head::split(left) {
            let payload = if rest.is_empty() { self.pinned() } else { rest };
            let (entry, rest) = Entry::after(head, payload).expect("a block has whole entries");
            visit(entry.key, entry.value);
            left = rest;
        }
    }
}

/// The turn of the one pass that may run.
pub struct Pass<'a> {
    map: &'a ByteMap,
    block: MutexGuard<'a, Block>,
    _visit: Visit,
}

impl<'a> Pass<'a> {
    pub fn over(map: &'a ByteMap) -> Self {
        map.shards.assert_unlocked();
        let complaint = "a pass over a map started another, which would wait for it for ever";
        let visit = Visit::to(&map.block, complaint);
        Self { map, block: lock(&map.block), _visit: visit }
    }

    /// Shows `show` all entries, a block at a time and outside any lock, until it fails.
    pub fn run(&mut self, show: &mut dyn FnMut(&Block) -> io::Result<()>) -> io::Result<()> {
        let (shards, mut calendar) = (&self.map.shards, Calendar::default());
        shards.in_turn().for_each(|mut shard| shard.records.begin_pass());
        // After a failure the rest must still be marked, or the next pass would skip them.
        let _finish = guard((), |()| {
            let skip = |_: &Records, _| Verdict::Taken;
            for index in 0..shards.count() {
                while !shards.lock(index).records.continue_pass(MOST_STEPS, skip) {}
            }
        });
        // The shards take turns, since a thread that sleeps on a lock would not get it between two
        // blocks.
        let mut is_over = false;
        while !std::mem::replace(&mut is_over, true) {
            for index in 0..shards.count() {
                let mut block = guard(&mut *self.block, Block::clear);
                is_over &= self.map.in_shard(index, |shard, now| {
                    shard.records.continue_pass(MOST_STEPS, |records, handle| {
                        let record = records.get(handle);
                        let deadline = record.header.deadline;
                        match now.has_reached(deadline) {
                            true => Verdict::Taken,
                            false => block.take(records, &record, calendar.date(deadline, now)),
                        }
                    })
                });
                let pinned = block.pinned.as_ref().map(|blob| Blob::cost(blob.bytes().len()));
                let _hold = pinned.map(|bytes| Hold::on(self.map, bytes));
                show(&block)?;
            }
        }
        Ok(())
    }
}

impl ByteMap {
    /// Shows `visit` each key and its value, in no particular order, in O(size of the map).
    ///
    /// It runs outside any lock, so `visit` may be slow and may call this map, and other calls go
    /// on. Each key that is there from start to end comes exactly once, with a value that it had in
    /// between. Any other key comes at most once. One pass, which is this or a
    /// [`save`](Self::save), runs at a time, and another waits for it.
    ///
    /// # Panics
    ///
    /// If `visit` starts another pass over this map.
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ByteMap::with_limit(1 << 20)?;
    /// ["user:1", "user:2", "job:1"].into_iter().try_for_each(|key| map.insert(key, ""))?;
    /// map.for_each(|key, _| _ = key.starts_with(b"user:") && map.remove(key));
    /// assert_eq!(map.len(), 1);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8])) {
        _ = Pass::over(self).run(&mut |block| {
            block.for_each(&mut visit);
            Ok(())
        });
    }
}
