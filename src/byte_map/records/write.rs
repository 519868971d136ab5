//! Adding, overwriting and removing records. Whatever can fail comes before the first change.

use std::sync::Arc;

use super::blob::Blob;
use super::class::{Handle, class_for};
use super::header::{self, Body, Header};
use super::pieces::ranges;
use super::pool::{CHUNK, Owner};
use super::quota::{Claim, Weight};
use super::{PREFETCHED_BYTES, Records};
use crate::byte_map::clock::Deadline;
use crate::error::{Cause, Error};

/// A record that is yet to be written.
pub struct Draft<'a> {
    key: &'a [u8],
    value: &'a [u8],
    header: Header,
    /// A large entry that is being loaded comes with its pages.
    pub blob: Option<Arc<Blob>>,
}

impl Draft<'_> {
    #[inline]
    fn class(&self) -> usize {
        class_for(self.header.record_len())
    }

    #[inline]
    pub fn payload(&self) -> usize {
        self.key.len() + self.value.len()
    }

    pub fn is_blob(&self) -> bool {
        matches!(self.header.body, Body::Blob(_))
    }

    /// Takes over the mark of the record that it is to replace.
    pub fn succeed(&mut self, old: &Header) {
        self.header.mark = old.mark;
    }
}

/// What one record counts for in a store's quota.
#[inline]
fn weight(class: usize, header: &Header, payload: usize) -> Weight {
    let blob_bytes = if matches!(header.body, Body::Blob(_)) { Blob::cost(payload) } else { 0 };
    Weight { class, records: 1, blob_bytes }
}

impl Records {
    #[inline]
    pub fn draft<'a>(&self, key: &'a [u8], value: &'a [u8], deadline: Deadline) -> Draft<'a> {
        let is_inline = key.len() + value.len() <= self.largest_inline;
        let body = if is_inline { Body::Inline(value.len()) } else { Body::Blob(0) };
        let header = Header { mark: self.taken, deadline, key_len: key.len(), body };
        Draft { key, value, header, blob: None }
    }

    /// Starts to load the place that a draft will probably take.
    #[inline]
    pub fn prefetch_vacancy(&self, draft: &Draft<'_>) {
        if let Some(hole) = self.classes[draft.class()].hole() {
            self.prefetch(Handle::new(draft.class(), hole), PREFETCHED_BYTES);
        }
    }

    /// Counts a draft against a store's quota. Unless it is then added, its weight must be
    /// released.
    #[inline]
    pub fn admit(&self, draft: &Draft<'_>, claim: Claim) -> Result<Weight, Error> {
        let weight = weight(draft.class(), &draft.header, draft.payload());
        if let Some(quota) = &self.quota {
            quota.admit(weight, self.purse.budget().ceiling(), claim)?;
        }
        Ok(weight)
    }

    /// Gives a large draft its pages, unless it has them.
    #[inline]
    pub fn make_blob(&mut self, draft: &mut Draft<'_>) -> Result<(), Error> {
        if draft.is_blob() && draft.blob.is_none() {
            draft.blob = Some(Arc::new(Blob::new(draft.key, draft.value, &mut self.purse)?));
        }
        Ok(())
    }

    /// Makes room for a draft, and says where it will go.
    #[inline]
    pub fn vacancy(&mut self, draft: &mut Draft<'_>) -> Result<Handle, Error> {
        if draft.is_blob() {
            draft.header.body = Body::Blob(self.blobs.vacancy(&mut self.purse)?);
        }
        let class = &mut self.classes[draft.class()];
        if !Handle::can_name(draft.class(), class.vacancy()) {
            return Err(Error::new(Cause::TooManyEntries { asked: class.len as usize + 1 }));
        }
        let handle = Handle::new(draft.class(), class.vacancy());
        if let missing @ 1.. = class.missing_chunks(handle.size()) {
            class.chunks.reserve(missing, &mut self.purse)?;
            self.pool.reserve(missing, &mut self.purse)?;
        }
        Ok(handle)
    }

    /// Writes a draft to the vacancy that has just been made for it.
    #[inline]
    pub fn add(&mut self, handle: Handle, draft: &mut Draft<'_>) {
        let class = &mut self.classes[handle.class()];
        for _ in 0..class.missing_chunks(handle.size()) {
            class.chunks.push(self.pool.take(Owner::new(handle.class(), class.chunks.len())));
        }
        class.occupy_vacancy();
        if let Body::Blob(number) = draft.header.body {
            self.blobs.occupy(number, draft.blob.take().expect("a large draft has its pages"));
        }
        if draft.header.mark != self.taken {
            self.untaken[handle.class()].add(handle.position());
        }
        self.payload += draft.payload();
        self.write(handle, &draft.header, [draft.key, draft.value]);
    }

    /// Writes a draft over the record of its key, if it belongs in the same place, or with
    /// `loosely` if it fits there at all. It says whether it did, and needs no room.
    #[inline]
    pub fn overwrite(&mut self, handle: Handle, draft: &Draft<'_>, loosely: bool) -> bool {
        let (old, mut header) = (self.header(handle), draft.header);
        let old_len = self.payload_of(&old);
        let fits = match old.body {
            Body::Blob(number) => {
                header.body = Body::Blob(number);
                (loosely || draft.is_blob())
                    && self.blobs.overwrite(number, draft.key, draft.value, &mut self.purse)
            }
            Body::Inline(_) if draft.is_blob() => false,
            Body::Inline(_) if loosely => draft.class() <= handle.class(),
            Body::Inline(_) => draft.class() == handle.class(),
        };
        if fits {
            self.payload = self.payload - old_len + draft.payload();
            if let Body::Blob(_) = old.body {
                let blob_bytes = Blob::cost(old_len) - Blob::cost(draft.payload());
                self.release(Weight { class: handle.class(), records: 0, blob_bytes });
            }
            self.write(handle, &header, [draft.key, draft.value]);
        }
        fits
    }

    /// Changes a record's deadline, if that leaves its key and value where they are. It says
    /// whether it did.
    pub fn set_deadline(&mut self, handle: Handle, deadline: Deadline) -> bool {
        let old = self.header(handle);
        let new = Header { deadline, ..old };
        let fits = new.record_len() == old.record_len();
        if fits {
            self.write(handle, &new, [&[], &[]]);
        }
        fits
    }

    #[inline]
    fn write(&mut self, handle: Handle, header: &Header, [key, value]: [&[u8]; 2]) {
        let (chunks, mut offset) = (&self.classes[handle.class()].chunks, handle.offset());
        self.pool.deadlines.lower(chunks[offset / CHUNK] as usize, header.deadline);
        let (pool, mut buffer) = (self.pool.bytes_mut(), [0; header::LONGEST]);
        let parts = [header.write(handle.size(), &mut buffer), key, value];
        let count = if matches!(header.body, Body::Blob(_)) { 1 } else { parts.len() };
        for mut part in parts[..count].iter().copied() {
            for range in ranges(chunks, offset, part.len()) {
                let (piece, rest) = part.split_at(range.len());
                pool[range].copy_from_slice(piece);
                (part, offset) = (rest, offset + piece.len());
            }
        }
    }

    /// Removes a record. If another has moved to its place, it returns the handle which that had.
    #[inline]
    pub fn remove(&mut self, handle: Handle) -> Option<Handle> {
        let header = self.header(handle);
        let payload = self.payload_of(&header);
        self.payload -= payload;
        self.release(weight(handle.class(), &header, payload));
        if let Body::Blob(number) = header.body {
            self.blobs.remove(number, &mut self.purse);
        }
        if header.mark != self.taken {
            self.untaken[handle.class()].subtract();
        }
        let last = self.classes[handle.class()].vacate(handle.position(), handle.size());
        let moved = last.map(|position| Handle::new(handle.class(), position));
        if let Some(from) = moved {
            self.copy(from, handle);
        }
        self.free_chunks(handle.class(), handle.size());
        moved
    }

    fn copy(&mut self, from: Handle, to: Handle) {
        self.prefetch(from, PREFETCHED_BYTES);
        let (deadline, mut offset) = (self.header(from).deadline, from.offset());
        let chunks = &self.classes[to.class()].chunks;
        self.pool.deadlines.lower(chunks[to.offset() / CHUNK] as usize, deadline);
        for mut target in ranges(chunks, to.offset(), to.size()) {
            for source in ranges(chunks, offset, target.len()) {
                let len = source.len();
                self.pool.bytes_mut().copy_within(source, target.start);
                (target.start, offset) = (target.start + len, offset + len);
            }
        }
    }

    /// Returns to the pool the chunks that a class no longer needs.
    #[inline]
    fn free_chunks(&mut self, class: usize, size: usize) {
        let needed = (self.classes[class].len as usize * size).div_ceil(CHUNK);
        if self.classes[class].chunks.len() == needed {
            return;
        }
        while self.classes[class].chunks.len() > needed
            && let Some(chunk) = self.classes[class].chunks.pop(&mut self.purse)
        {
            if let Some(owner) = self.pool.free(chunk as usize, &mut self.purse) {
                self.classes[owner.class()].chunks[owner.place()] = chunk;
            }
        }
        self.pool.trim(&mut self.purse);
    }
}
