//! A scan over all entries, beside other calls. It copies a batch of them at a time out from under
//! a shard's lock, to the stack of its thread.

use std::io;

use scopeguard::guard;

use super::clock::{Calendar, Date};
use super::core::Core;
use super::encoding::{Entry, Head, LARGEST_BLOCK};
use super::map::ByteMap;
use super::records::{Body, LARGEST_INLINE, Record, Records, ScanKind, Verdict};
use super::value::Value;
use crate::primitives::{HarmlessVisit, MutexGuard, Visit, lock};
use crate::raw::Extent;

/// The most positions that a scan looks at while a shard stays locked.
const MOST_STEPS: usize = 256;

/// Is shown a key and a value. One that lies in an extent also comes as a `Value`.
pub type Visitor<'a> = &'a mut dyn FnMut(&[u8], &[u8], Option<&Value>);

/// Entries that have been visited and not yet shown. Several stay within a block of a snapshot.
pub struct Batch<'a> {
    /// Its first `len` bytes are whole entries, and then the head of the pinned one.
    buffer: &'a mut [u8],
    len: usize,
    /// A large entry is not copied, and ends the batch.
    pinned: Option<Extent>,
    pub entries: u64,
}

impl Batch<'_> {
    /// The encoded entries, in two parts.
    pub fn parts(&mut self) -> (&mut [u8], &[u8]) {
        (&mut self.buffer[..self.len], self.pinned.as_deref().unwrap_or_default())
    }

    #[inline]
    fn add(&mut self, records: &Records, record: &Record, expires: Option<Date>) -> Verdict {
        let (key_len, payload) = (record.header.key_len, records.payload_of(record));
        let copied = if let Body::Inline(_) = record.header.body { payload } else { 0 };
        if self.pinned.is_some()
            || self.entries > 0 && self.len + Head::LONGEST + copied > LARGEST_BLOCK
        {
            return Verdict::Later;
        }
        let head = Head { key_len: key_len as u16, value_len: (payload - key_len) as u64, expires };
        self.len += head.write(&mut self.buffer[self.len..]);
        match record.header.body {
            Body::Extent(number) => self.pinned = Some(records.extents.pin(number)),
            Body::Inline(_) => {
                for part in [records.key(record), records.value(record)] {
                    self.len += part.copy_to(&mut self.buffer[self.len..]).len();
                }
            }
        }
        self.entries += 1;
        Verdict::Visited
    }

    fn for_each(&mut self, visit: Visitor<'_>) {
        let mut left = &self.buffer[..self.len];
        while let Some((entry, rest)) = Entry::split(left) {
            visit(entry.key, entry.value, None);
            left = rest;
        }
        if let (Some((head, _)), Some(extent)) = (Head::split(left), &self.pinned) {
            let key_len = usize::from(head.key_len);
            let value = Value::in_extent(extent.pin(), key_len);
            visit(&extent[..key_len], &value, Some(&value));
        }
    }
}

/// The turn of the one scan that may run.
pub struct Scan<'a> {
    pub map: &'a Core,
    _turn: MutexGuard<'a, ()>,
    _visit: HarmlessVisit,
}

impl<'a> Scan<'a> {
    #[track_caller]
    pub fn over(map: &'a Core) -> Self {
        map.shards.assert_unlocked();
        let complaint = "a save or `for_each` started another on the same map, which would wait \
                         for it for ever; start it after the first has ended";
        let visit = Visit::to(&map.scanning, complaint).harmless();
        Self { map, _turn: lock(&map.scanning), _visit: visit }
    }

    /// Shows `show` all entries, a batch at a time and outside any lock, until it fails.
    pub fn run(
        &mut self,
        show: &mut dyn FnMut(&mut Batch<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let (shards, mut calendar) = (&self.map.shards, Calendar::default());
        let mut buffer = [0; Head::LONGEST + LARGEST_INLINE];
        shards.in_turn().for_each(|mut shard| shard.records.begin_scan(ScanKind::Copy));
        let _finish = guard(self.map, |map| {
            (0..shards.count()).for_each(|index| map.finish_scan(index, ScanKind::Copy));
        });
        let mut is_over = false;
        while !std::mem::replace(&mut is_over, true) {
            for index in 0..shards.count() {
                let mut batch = Batch { buffer: &mut buffer, len: 0, pinned: None, entries: 0 };
                shards.let_waiters_in(index);
                is_over &= self.map.in_shard(index, |shard, now| {
                    shard.records.continue_scan(
                        ScanKind::Copy,
                        &mut { MOST_STEPS },
                        |records, record| {
                            let deadline = record.header.deadline;
                            match now.has_reached(deadline) {
                                true => Verdict::Visited,
                                false => batch.add(records, record, calendar.date(deadline, now)),
                            }
                        },
                    )
                });
                show(&mut batch)?;
            }
        }
        Ok(())
    }
}

impl Core {
    /// Gives the new epoch to the records of a shard that a failed scan has left, or the next scan
    /// would skip them.
    pub(super) fn finish_scan(&self, index: usize, kind: ScanKind) {
        let step = || {
            let records = &mut self.shards.lock(index).records;
            records.continue_scan(kind, &mut { MOST_STEPS }, |_, _| Verdict::Visited)
        };
        while !step() {
            self.shards.let_waiters_in(index);
        }
    }
}

impl ByteMap {
    /// Calls `visit` with each key and its value, in no particular order, in O(size of the map).
    ///
    /// It runs outside any lock, so `visit` may be slow and may call this map, and other calls go
    /// on. Each key that is in the map from start to end is visited exactly once, with a value that
    /// it had in between. Any other key is visited at most once. Only one `for_each` or
    /// [`save`](Self::save) runs at a time, and a second one waits.
    ///
    /// # Panics
    ///
    /// If `visit` calls `for_each` or `save` on this map.
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ByteMap::with_limit(1 << 20)?;
    /// let mut users = 0;
    /// ["user:1", "user:2", "job:1"].into_iter().try_for_each(|key| map.insert(key, ""))?;
    /// map.for_each(|key, _| users += usize::from(key.starts_with(b"user:")));
    /// assert_eq!(users, 2);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8])) {
        self.for_each_shared(&mut |key, value, _| visit(key, value));
    }

    #[track_caller]
    pub(crate) fn for_each_shared(&self, visit: Visitor<'_>) {
        _ = Scan::over(&self.core).run(&mut |batch| {
            batch.for_each(visit);
            Ok(())
        });
    }
}
