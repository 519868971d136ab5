//! A pass over all entries, beside other calls. It copies a block of them at a time out from under
//! a shard's lock.

use std::sync::Arc;

use scopeguard::guard;

use super::ByteMap;
use super::records::{Blob, Body, Record, Records, Verdict};
use crate::ceiling::try_reserve;
use crate::error::Error;
use crate::shards::{Visit, lock};

/// The most positions that a pass looks at, and about the most bytes that it copies, while a shard
/// stays locked.
const MOST_STEPS: usize = 512;
const MOST_BYTES: usize = 64 << 10;

/// The lengths that come before each key and value in a block.
const LENGTHS: usize = 6;

/// Entries that have been taken and not yet shown.
pub struct Block {
    copies: Vec<u8>,
    /// A large entry is not copied. This is it, with the length of its key.
    pinned: Option<(Arc<Blob>, usize)>,
}

impl Block {
    pub fn new(largest_inline: usize) -> Result<Self, Error> {
        let mut copies = Vec::new();
        try_reserve(&mut copies, largest_inline + LENGTHS)?;
        Ok(Self { copies, pinned: None })
    }

    fn take(&mut self, records: &Records, record: &Record<'_>) -> Verdict {
        let (key_len, value_len) = (record.key.len(), record.value.len());
        let fits = LENGTHS + key_len + value_len <= self.copies.capacity() - self.copies.len();
        match record.header.body {
            Body::Blob(number) if self.pinned.is_none() => {
                self.pinned = Some((records.pin(number), key_len));
            }
            Body::Inline(_) if fits && self.copies.len() < MOST_BYTES => {
                self.copies.extend((key_len as u16).to_ne_bytes());
                self.copies.extend((value_len as u32).to_ne_bytes());
                record.key.append_to(&mut self.copies);
                record.value.append_to(&mut self.copies);
            }
            _ => return Verdict::Later,
        }
        Verdict::Taken
    }

    fn show(&mut self, visit: &mut dyn FnMut(&[u8], &[u8])) {
        if let Some((blob, key_len)) = self.pinned.take() {
            let (key, value) = blob.bytes().split_at(key_len);
            visit(key, value);
        }
        let mut left = self.copies.as_slice();
        while let Some((&[a, b, c, d, e, f], rest)) = left.split_first_chunk::<LENGTHS>() {
            let (key, rest) = rest.split_at(u16::from_ne_bytes([a, b]).into());
            let (value, rest) = rest.split_at(u32::from_ne_bytes([c, d, e, f]) as usize);
            visit(key, value);
            left = rest;
        }
        self.copies.clear();
    }
}

impl ByteMap {
    /// Shows `visit` each key and its value, in no particular order, in O(size of the map).
    ///
    /// It runs outside any lock, so `visit` may be slow and may call this map, and other calls go
    /// on. Each key that is there from start to end comes exactly once, with a value that it had in
    /// between. Any other key comes at most once. One pass runs at a time, and another waits for
    /// it.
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
        self.pass(&mut visit);
    }

    fn pass(&self, visit: &mut dyn FnMut(&[u8], &[u8])) {
        self.shards.assert_unlocked();
        let complaint = "a pass over a map started another, which would wait for it for ever";
        let _visit = Visit::to(&self.block, complaint);
        let mut block = guard(lock(&self.block), |mut block| {
            block.copies.clear();
            block.pinned = None;
        });
        for index in 0..self.shards.count() {
            self.shards.lock(index).records.begin_pass();
            // After a panic the rest must still be marked, or the next pass would take them for
            // taken.
            let _finish = guard((), |()| {
                let skip = |_: &Records, _| Verdict::Taken;
                while !self.shards.lock(index).records.continue_pass(MOST_STEPS, skip) {}
            });
            let mut is_over = false;
            while !is_over {
                is_over = self.in_shard(index, |shard, now| {
                    shard.records.continue_pass(MOST_STEPS, |records, handle| {
                        let record = records.get(handle);
                        match now.has_reached(record.header.deadline) {
                            true => Verdict::Taken,
                            false => block.take(records, &record),
                        }
                    })
                });
                block.show(visit);
            }
        }
    }
}
