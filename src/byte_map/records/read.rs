//! The records of a shard, and how to read one.

use super::class::{CLASSES, Handle, Owner, Unvisited, size_of_class};
use super::header::{Body, Header, TOMBSTONE};
use super::occupancy::Classes;
use super::pieces::{CHUNK, Pieces};
use super::pool::{Place, Pool, Spot};
use crate::byte_map::clock::Deadline;
use crate::ceiling::try_filled;
use crate::error::Error;
use crate::raw::{Extent, Holder, Lines, prefetch_line};

/// The start of a record that is fetched at once.
const PREFETCHED_BYTES: usize = 640;

/// Bytes that lie in two chunks are copied to the stack up to this length. For more, the chunks are
/// moved side by side.
pub(super) const JOINED_ON_STACK: usize = CHUNK / 4;

/// Where an entry is, and its header. It is good until a record is next added, removed or joined.
#[derive(Clone, Copy)]
pub struct Record {
    pub handle: Handle,
    pub header: Header,
    /// Where the key of an inline entry starts in the record.
    pub(super) key_start: usize,
    pub(super) place: Place,
}

impl Handle {
    /// The byte of its record at `start`.
    #[inline]
    pub(super) fn spot(self, start: usize) -> Spot {
        Spot { class: self.class(), offset: self.offset() + start }
    }
}

#[repr(C)]
pub struct Records {
    pub(super) len: usize,
    pub(super) payload: usize,
    pub(super) removed: usize,
    pub(super) tombstones: usize,
    /// The epochs of the records that no scan has yet to visit.
    pub(super) epochs: u8,
    /// Whether each chunk's bound is its earliest deadline, and not just no later than that.
    pub(super) has_exact_bounds: bool,
    pub extents: Holder,
    pub pool: Pool,
    /// The progress of each kind of scan, by class. `retain` lends its table only while it runs.
    pub(super) unvisited: [Box<[Unvisited]>; 2],
    pub(super) classes: Classes,
}

impl Drop for Records {
    /// A `Value` may keep the arena alive, and must not keep the other extents with it.
    fn drop(&mut self) {
        self.free_extents();
    }
}

impl Records {
    /// What `new` allocates.
    pub const HEAP_BYTES: usize = CLASSES * size_of::<Unvisited>();

    pub fn new(extents: Holder, has_exact_bounds: bool) -> Result<Self, Error> {
        Ok(Self {
            len: 0,
            payload: 0,
            removed: 0,
            tombstones: 0,
            epochs: 0,
            has_exact_bounds,
            extents,
            pool: Pool::EMPTY,
            unvisited: [try_filled(CLASSES, Unvisited::default)?, Box::default()],
            classes: Classes::EMPTY,
        })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The bytes of all keys and values.
    pub fn payload(&self) -> usize {
        self.payload
    }

    /// A count of the bytes of all records that have come or gone, which wraps.
    #[inline]
    pub fn churn(&self) -> usize {
        self.removed.wrapping_mul(2).wrapping_add(self.payload)
    }

    /// Starts to load the header of a record.
    #[inline(always)]
    pub fn prefetch_header(&self, handle: Handle) {
        prefetch_line(&self.pool.pages()[self.pool.place(handle.spot(0)).start]);
    }

    /// Starts to load what removing a record reads: its header, and the record that will move
    /// there.
    #[inline]
    pub fn prefetch_removal(&self, handle: Handle) {
        self.prefetch_header(handle);
        let class = handle.class();
        if !self.classes.takes_hole(class) {
            self.prefetch(Handle::new(class, self.classes[class].len - 1));
        }
    }

    /// A record, up to the point from which the processor follows by itself.
    #[inline(always)]
    fn start_of(&self, handle: Handle) -> Pieces<'_> {
        self.pool.read(self.pool.place(handle.spot(0)), 0, handle.size().min(PREFETCHED_BYTES))
    }

    #[inline(always)]
    pub fn prefetch(&self, handle: Handle) {
        self.start_of(handle).for_each(|piece| Lines::of(piece).prefetch());
    }

    /// What `prefetch` would load. The first is empty unless that lies in two chunks.
    #[inline]
    pub fn lines(&self, handle: Handle) -> [Lines; 2] {
        let mut lines = [Lines::NONE; 2];
        self.start_of(handle).for_each(|piece| lines = [lines[1], Lines::of(piece)]);
        lines
    }

    #[inline(always)]
    pub fn get(&self, handle: Handle) -> Record {
        self.parse(handle, true)
    }

    /// The record of an entry that a cache evicts. It seems to have no deadline, which would lie in
    /// another cache line, and on which no bound of a cache depends.
    #[inline(always)]
    pub fn get_victim(&self, handle: Handle) -> Record {
        debug_assert!(!self.has_exact_bounds);
        self.parse(handle, false)
    }

    #[inline(always)]
    fn parse(&self, handle: Handle, reads_deadline: bool) -> Record {
        let place = self.pool.place(handle.spot(0));
        // Records have even sizes, so the first two bytes never lie in two chunks.
        let first = [self.pool.pages()[place.start], self.pool.pages()[place.start + 1]];
        let (header, key_start) = Header::read(
            first,
            handle.size(),
            reads_deadline,
            #[inline(always)]
            |offset| self.pool.read(place, offset, 6).array(),
        );
        Record { handle, header, key_start, place }
    }

    #[inline(always)]
    pub fn key(&self, record: &Record) -> Pieces<'_> {
        let Record { header: Header { key_len, body, .. }, key_start, place, .. } = *record;
        match body {
            Body::Inline(_) => self.pool.read(place, key_start, key_len),
            Body::Extent(number) => Pieces::Whole(&self.extents.bytes(number)[..key_len]),
        }
    }

    #[inline(always)]
    pub fn value(&self, record: &Record) -> Pieces<'_> {
        self.bytes_from(record, record.header.key_len)
    }

    /// The key and the value, without the first `skip` bytes.
    #[inline(always)]
    fn bytes_from(&self, record: &Record, skip: usize) -> Pieces<'_> {
        let Record { header: Header { key_len, body, .. }, key_start, place, .. } = *record;
        match body {
            Body::Inline(len) => self.pool.read(place, key_start + skip, key_len + len - skip),
            Body::Extent(number) => Pieces::Whole(&self.extents.bytes(number)[skip..]),
        }
    }

    /// Shows `read` the value of a record in one piece.
    #[inline(always)]
    pub fn show_value<R>(&mut self, record: &Record, read: impl FnOnce(&[u8]) -> R) -> R {
        self.show_from(record, record.header.key_len, read)
    }

    /// Shows `read` the key and the value of a record in one piece, without the first `skip` bytes.
    #[inline(always)]
    pub fn show_from<R>(
        &mut self,
        record: &Record,
        skip: usize,
        read: impl FnOnce(&[u8]) -> R,
    ) -> R {
        let mut stack;
        read(match self.bytes_from(record, skip) {
            Pieces::Whole(bytes) => bytes,
            bytes if bytes.len() <= JOINED_ON_STACK => {
                stack = [0; JOINED_ON_STACK];
                bytes.joined(&mut stack)
            }
            Pieces::Split { len, .. } => {
                self.pool.join(record.handle.spot(record.key_start + skip), len)
            }
        })
    }

    /// A brief handle of a record's extent, unless it has none or a write is waiting for it.
    #[inline(always)]
    pub fn borrow(&self, record: &Record) -> Option<Extent> {
        let Body::Extent(number) = record.header.body else { return None };
        self.extents.borrow(number)
    }

    /// Whether a record leads to an extent that is pinned.
    pub fn is_pinned(&self, handle: Handle) -> bool {
        matches!(self.get(handle).header.body, Body::Extent(number) if self.extents.is_pinned(number))
    }

    /// The bytes of a record's key and value.
    #[inline]
    pub fn payload_of(&self, record: &Record) -> usize {
        match record.header.body {
            Body::Inline(value_len) => record.header.key_len + value_len,
            Body::Extent(number) => self.extents.bytes(number).len(),
        }
    }

    /// The number of records in a class.
    pub fn count(&self, class: usize) -> usize {
        self.classes.records(class) as usize
    }

    #[inline(always)]
    pub(super) fn is_tombstone(&self, handle: Handle) -> bool {
        self.pool.pages()[self.pool.place(handle.spot(0)).start..].starts_with(&TOMBSTONE)
    }

    /// Whether a record lies there, and not a hole or a tombstone.
    #[inline]
    pub(super) fn has_record(&self, handle: Handle) -> bool {
        self.classes.is_in_use(handle)
            && !(self.classes[handle.class()].tombstones > 0 && self.is_tombstone(handle))
    }

    pub fn handles_of(&self, class: usize) -> impl Iterator<Item = Handle> {
        self.handles_among(class, 0..self.classes[class].len)
    }

    /// The records among `count` positions of a class, going round it from `start`.
    pub fn handles_from(
        &self,
        class: usize,
        start: usize,
        count: usize,
    ) -> impl Iterator<Item = Handle> {
        let len = self.classes[class].len as usize;
        let positions = (0..count.min(len)).map(move |step| ((start % len + step) % len) as u32);
        self.handles_among(class, positions)
    }

    /// The records that start in a chunk.
    pub fn handles_in(&self, chunk: Owner) -> impl DoubleEndedIterator<Item = Handle> {
        let class = chunk.class();
        self.handles_among(
            class,
            self.classes[class].positions_in(chunk.place(), size_of_class(class)),
        )
    }

    fn handles_among(
        &self,
        class: usize,
        positions: impl DoubleEndedIterator<Item = u32>,
    ) -> impl DoubleEndedIterator<Item = Handle> {
        positions
            .map(move |position| Handle::new(class, position))
            .filter(|&handle| self.has_record(handle))
    }

    /// The deadlines of the records that start in a chunk.
    pub(super) fn deadlines_in(&self, chunk: Owner) -> impl Iterator<Item = Deadline> {
        self.handles_in(chunk).map(|handle| self.get(handle).header.deadline)
    }

    /// Recomputes every counter and every bound.
    #[cfg(feature = "internal-checks")]
    pub fn validate(&self) {
        let (mut len, mut payload, mut chunks) = (0, 0, 0);
        for number in 0..CLASSES {
            let records = || self.handles_of(number).map(|handle| self.get(handle));
            assert_eq!(self.count(number), records().count());
            len += records().count();
            payload += records().map(|record| self.payload_of(&record)).sum::<usize>();
            for (kind, progress) in self.unvisited.iter().enumerate() {
                let is_due =
                    |record: &Record| (record.header.epochs ^ self.epochs) >> kind & 1 == 1;
                let count = progress.get(number).map_or(0, |unvisited| unvisited.count);
                assert_eq!(count as usize, records().filter(is_due).count());
            }
            assert_eq!(self.pool.len(number), self.classes[number].chunks(size_of_class(number)));
            chunks += self.pool.len(number);
            for chunk in (0..self.pool.len(number)).map(|place| Owner::new(number, place)) {
                let earliest =
                    Some(self.deadlines_in(chunk).fold(crate::byte_map::clock::NEVER, u64::min));
                let bound = self.pool.bound(chunk);
                assert!(if self.has_exact_bounds { bound == earliest } else { bound <= earliest });
            }
        }
        assert_eq!(
            self.tombstones,
            (0..CLASSES).map(|class| self.classes[class].tombstones as usize).sum()
        );
        assert_eq!((self.len, self.payload, self.pool.validate()), (len, payload, chunks));
    }
}
