//! Adding, overwriting and removing records. Nothing here can fail: the caller provides the pages.

use super::class::{Handle, LARGEST_INLINE, Owner, Unvisited, class_for};
use super::header::{self, Body, Header};
use super::occupancy::Classes;
use super::pieces::CHUNK;
use super::pool::Pool;
use super::read::{JOINED_ON_STACK, Record, Records};
use crate::byte_map::clock::{Deadline, NEVER};
use crate::byte_map::u48::U48;
use crate::raw::{Extent, whole_pages};

/// The class of the records that point to an extent.
pub const EXTENT_CLASS: usize = class_for(header::LONGEST);

/// Where the value of a new record comes from.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    Bytes(&'a [u8]),
    /// It holds the key too.
    Extent(&'a Extent),
    /// The inline record that is being replaced has it, with this length.
    Kept(usize),
}

/// A record that is yet to be written.
#[derive(Clone, Copy)]
pub struct Draft<'a> {
    key: &'a [u8],
    value: Source<'a>,
    header: Header,
    pub payload: usize,
    /// The class that it will have.
    pub class: usize,
    /// Whether its bytes belong in an extent, and are not in one yet.
    pub lacks_extent: bool,
}

impl<'a> Draft<'a> {
    #[inline]
    pub fn new(key: &'a [u8], value: Source<'a>, deadline: Deadline) -> Self {
        let (body, payload) = match value {
            Source::Bytes(bytes) => (Body::Inline(bytes.len()), key.len() + bytes.len()),
            Source::Kept(len) => (Body::Inline(len), key.len() + len),
            Source::Extent(extent) => (Body::Extent(0), extent.len()),
        };
        let header = Header { epochs: 0, deadline, key_len: key.len(), body };
        // A smaller entry is an extent too if its header would take it past a whole number of
        // pages, and so into a larger class.
        let lacks_extent = payload > CHUNK
            && matches!(value, Source::Bytes(_))
            && (payload > LARGEST_INLINE || header.record_len() > whole_pages(payload));
        let class = if lacks_extent { EXTENT_CLASS } else { class_for(header.record_len()) };
        Self { key, value, header, payload, class, lacks_extent }
    }

    #[inline]
    pub fn has_extent(&self) -> bool {
        matches!(self.value, Source::Extent(_))
    }

    /// Whether it takes its value from the record that it replaces.
    pub fn keeps_value(&self) -> bool {
        matches!(self.value, Source::Kept(_))
    }
}

impl Records {
    /// Starts to load the place that the next record of a class will probably take.
    #[inline]
    pub fn prefetch_vacancy(&self, class: usize) {
        if let Some(vacancy) = self.vacancy(class).filter(|&it| self.missing_chunks(it) == 0) {
            self.prefetch(vacancy);
        }
    }

    /// Where the next record of a class will go, unless no handle can name that place.
    #[inline]
    pub fn vacancy(&self, class: usize) -> Option<Handle> {
        let position = self.classes.vacancy(class);
        Handle::can_name(class, position).then(|| Handle::new(class, position))
    }

    /// The chunks that a class lacks for a record at its vacancy.
    #[inline]
    pub fn missing_chunks(&self, vacancy: Handle) -> usize {
        (vacancy.offset() + vacancy.size())
            .div_ceil(CHUNK)
            .saturating_sub(self.pool.len(vacancy.class()))
    }

    /// Writes a draft to the vacancy of its class. It replaces the `old` record of its key, which
    /// the caller then removes. A key that is not new brings its `epochs`.
    #[inline]
    pub fn add(
        &mut self,
        handle: Handle,
        draft: &Draft<'_>,
        old: Option<&Record>,
        epochs: Option<u8>,
    ) {
        if let missing @ 1.. = self.missing_chunks(handle) {
            self.pool.extend(handle.class(), missing);
        }
        let mut header = Header { epochs: epochs.unwrap_or(self.epochs), ..draft.header };
        self.classes.occupy_vacancy(handle.class());
        self.tell_scans(handle, header.epochs, |unvisited| unvisited.add(handle.position()));
        if let Source::Extent(extent) = draft.value {
            header.body = Body::Extent(self.extents.hold(extent));
        }
        (self.len, self.payload) = (self.len + 1, self.payload + draft.payload);
        let value =
            if let Source::Bytes(value) = draft.value { Some([draft.key, value]) } else { None };
        let key_start = self.write(handle, &header, value);
        if let (Source::Kept(_), Some(old)) = (draft.value, old) {
            self.pool.copy(old.handle.spot(old.key_start), handle.spot(key_start), draft.payload);
        }
    }

    /// Writes a draft over the `old` record of its key, if it fits there. Returns whether it did.
    #[inline]
    pub fn overwrite(&mut self, old: &Record, draft: &Draft<'_>) -> bool {
        let Source::Bytes(value) = draft.value else { return false };
        let (mut header, old_payload) =
            (Header { epochs: old.header.epochs, ..draft.header }, self.payload_of(old));
        match old.header.body {
            Body::Inline(_) if header.record_len() <= old.handle.size() => {
                self.write(old.handle, &header, Some([draft.key, value]));
            }
            Body::Extent(number) if self.extents.overwrite(number, [draft.key, value]) => {
                header.body = old.header.body;
                self.write(old.handle, &header, None);
            }
            _ => return false,
        }
        self.payload = self.payload - old_payload + draft.payload;
        self.forget_deadline(old.handle, old.header.deadline);
        true
    }

    /// Lets `change` alter the value of a record where it lies. Returns `false` if that is an extent
    /// with another handle.
    #[inline]
    pub fn edit(&mut self, record: &Record, change: &mut dyn FnMut(&mut [u8])) -> bool {
        let start = record.key_start + record.header.key_len;
        match record.header.body {
            Body::Extent(number) => {
                let Some(bytes) = self.extents.bytes_mut(number) else { return false };
                change(&mut bytes[record.header.key_len..]);
            }
            Body::Inline(len) => match self.pool.in_one_chunk(record.place, start, len) {
                Some(value) => change(value),
                None if len <= JOINED_ON_STACK => {
                    let mut stack = [0; JOINED_ON_STACK];
                    self.value(record).copy_to(&mut stack);
                    change(&mut stack[..len]);
                    self.pool.write(record.place, start, &stack[..len]);
                }
                None => change(self.pool.join(record.handle.spot(start), len)),
            },
        }
        true
    }

    /// Changes a record's deadline, if it has room for one. Returns whether it did.
    pub fn set_deadline(&mut self, old: &Record, deadline: Deadline) -> bool {
        let header = Header { deadline, ..old.header };
        let fits = header.record_len() <= old.handle.size();
        if fits {
            self.write(old.handle, &header, None);
            self.forget_deadline(old.handle, old.header.deadline);
        }
        fits
    }

    /// Writes a record's header and deadline, and its key and value if they are given. Returns
    /// where the key starts.
    #[inline]
    pub(super) fn write(
        &mut self,
        handle: Handle,
        header: &Header,
        body: Option<[&[u8]; 2]>,
    ) -> usize {
        let ((bytes, len), place) = (header.encode(handle.size()), self.pool.place(handle.spot(0)));
        self.pool.write(place, 0, &bytes[..2]);
        if len > 2 {
            self.pool.write(place, 0, &bytes);
        }
        if let Some([key, value]) = body {
            self.pool.write(place, len, key);
            self.pool.write(place, len + key.len(), value);
        }
        if header.deadline != NEVER {
            self.pool.write(place, handle.size() - size_of::<U48>(), &U48::new(header.deadline).0);
            self.note_deadline(handle, header.deadline);
        }
        len
    }

    /// Removes a record, of which only the handle and the header need still be good. If another has
    /// moved to its place, it returns the handle which that had.
    #[inline]
    pub fn remove(&mut self, record: &Record, leaves_tombstone: bool) -> Option<Handle> {
        let (handle, size) = (record.handle, record.handle.size());
        let payload = self.payload_of(record);
        (self.len, self.payload) = (self.len - 1, self.payload - payload);
        self.removed = self.removed.wrapping_add(payload);
        if let Body::Extent(number) = record.header.body {
            self.extents.free(number);
        }
        self.tell_scans(handle, record.header.epochs, Unvisited::subtract);
        if leaves_tombstone || self.classes[handle.class()].tombstones > 0 {
            self.bury(handle);
            return None;
        }
        let moved = self.classes.vacate(handle);
        let chunks = self.classes[handle.class()].chunks(size);
        if let Some(from) = moved {
            self.move_record(from, handle);
        }
        self.forget_deadline(handle, record.header.deadline);
        if self.pool.len(handle.class()) > chunks {
            self.pool.truncate(handle.class(), chunks);
        }
        moved
    }

    pub(super) fn move_record(&mut self, from: Handle, to: Handle) {
        self.prefetch(from);
        let deadline = self.get(from).header.deadline;
        self.pool.copy(from.spot(0), to.spot(0), to.size());
        self.note_deadline(to, deadline);
        self.forget_deadline(from, deadline);
    }

    /// Lowers the bound of a record's chunk to its deadline.
    #[inline]
    fn note_deadline(&mut self, handle: Handle, deadline: Deadline) {
        if deadline != NEVER && self.pool.bound(handle.chunk()) > Some(deadline) {
            self.pool.set_bound(handle.chunk(), deadline);
        }
    }

    /// Keeps an exact bound so after a deadline has left a record's place.
    #[inline]
    fn forget_deadline(&mut self, handle: Handle, deadline: Deadline) {
        if deadline != NEVER
            && self.has_exact_bounds
            && self.pool.bound(handle.chunk()) == Some(deadline)
        {
            self.raise_bound(handle.chunk());
        }
    }

    /// Raises the bound of a chunk to its earliest deadline, if the chunk is still in use.
    pub fn raise_bound(&mut self, chunk: Owner) {
        let Some(bound) = self.pool.bound(chunk) else { return };
        let lower =
            |earliest: Deadline, next: Deadline| (next != bound).then(|| earliest.min(next));
        let raised = self.deadlines_in(chunk).try_fold(NEVER, lower);
        raised.into_iter().for_each(|earliest| self.pool.set_bound(chunk, earliest));
    }

    /// Removes every record, and gives back all pages.
    pub fn clear(&mut self) {
        self.free_extents();
        self.classes = Classes::EMPTY;
        self.unvisited.iter_mut().for_each(|progress| progress.fill(Unvisited::default()));
        (self.len, self.payload, self.tombstones, self.pool) = (0, 0, 0, Pool::EMPTY);
    }

    pub(super) fn free_extents(&mut self) {
        for position in 0..self.classes[EXTENT_CLASS].len {
            let handle = Handle::new(EXTENT_CLASS, position);
            if self.has_record(handle)
                && let Body::Extent(number) = self.get(handle).header.body
            {
                self.extents.free(number);
            }
        }
    }
}
