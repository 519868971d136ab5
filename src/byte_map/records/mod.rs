//! A shard's keys and values, packed with no dead space. It knows no hash and no lock.
//!
//! A record is rounded up to a size class, and a class is an array over chunks from one pool. A
//! hole is filled by the next record of its size, or else by the last record of its class. So no
//! class hoards memory, and the work of each call follows the size of its record.

mod blob;
mod class;
mod deadlines;
mod header;
mod marks;
mod pieces;
mod pool;
mod purse;
mod quota;
mod write;

use std::sync::Arc;

pub use self::blob::Blob;
use self::blob::Blobs;
pub use self::class::Handle;
use self::class::{Class, class_for};
pub use self::header::{Body, Header};
use self::marks::Untaken;
pub use self::marks::Verdict;
pub use self::pieces::Pieces;
pub use self::pool::CHUNK;
use self::pool::Pool;
use self::purse::Purse;
use self::quota::Weight;
pub use self::quota::{Claim, Quota};
pub use self::write::Draft;
use super::clock::{Deadline, NEVER};
use crate::ceiling::{Budget, try_filled};
use crate::error::Error;
use crate::raw::prefetch;

/// The start of a record that is fetched at once. The processor follows a longer copy by itself.
pub const PREFETCHED_BYTES: usize = 640;

/// An entry, as it lies in memory.
pub struct Record<'a> {
    pub handle: Handle,
    pub header: Header,
    pub key: Pieces<'a>,
    pub value: Pieces<'a>,
}

pub struct Records {
    pool: Pool,
    classes: Box<[Class]>,
    blobs: Blobs,
    /// The most bytes of key and value that lie in a class.
    largest_inline: usize,
    /// The mark of a record that no pass is waiting for.
    taken: bool,
    /// One for each class.
    untaken: Box<[Untaken]>,
    payload: usize,
    /// Only a store has one, which its shards share.
    quota: Option<Arc<Quota>>,
    /// Dropped last, so that the budget gets its bytes back only when they are free.
    pub purse: Purse,
}

impl Records {
    pub fn class_count(largest_inline: usize) -> usize {
        class_for(largest_inline + header::LONGEST) + 1
    }

    /// What `new` allocates, which the caller pays for.
    pub fn fixed_bytes(largest_inline: usize) -> usize {
        Self::class_count(largest_inline) * (size_of::<Class>() + size_of::<Untaken>())
    }

    pub fn new(
        largest_inline: usize,
        budget: &Budget,
        quota: Option<Arc<Quota>>,
    ) -> Result<Self, Error> {
        let count = Self::class_count(largest_inline);
        Ok(Self {
            pool: Pool::EMPTY,
            classes: try_filled(count, || Class::EMPTY)?,
            blobs: Blobs::EMPTY,
            largest_inline,
            taken: false,
            untaken: try_filled(count, Untaken::default)?,
            payload: 0,
            quota,
            purse: Purse::new(budget),
        })
    }

    /// The bytes of all keys and values.
    pub fn payload(&self) -> usize {
        self.payload
    }

    #[inline(always)]
    fn bytes(&self, handle: Handle) -> Pieces<'_> {
        let chunks = &self.classes[handle.class()].chunks;
        Pieces::new(self.pool.bytes(), chunks, handle.offset(), handle.size())
    }

    /// Starts to load the first `most` bytes of a record.
    #[inline(always)]
    pub fn prefetch(&self, handle: Handle, most: usize) {
        self.bytes(handle).part(0, handle.size().min(most)).for_each(prefetch);
    }

    #[inline]
    pub fn header(&self, handle: Handle) -> Header {
        Header::read(&self.bytes(handle)).0
    }

    #[inline(always)]
    pub fn get(&self, handle: Handle) -> Record<'_> {
        let bytes = self.bytes(handle);
        let (header, header_len) = Header::read(&bytes);
        let body = match header.body {
            Body::Inline(value_len) => bytes.part(header_len, header.key_len + value_len),
            Body::Blob(number) => Pieces::Whole(self.blobs.get(number).bytes()),
        };
        let value = body.part(header.key_len, body.len() - header.key_len);
        Record { handle, header, key: body.part(0, header.key_len), value }
    }

    /// The bytes of the key and the value of a record with this header.
    #[inline]
    pub fn payload_of(&self, header: &Header) -> usize {
        match header.body {
            Body::Inline(value_len) => header.key_len + value_len,
            Body::Blob(number) => self.blobs.get(number).bytes().len(),
        }
    }

    /// Keeps a blob's bytes as they are, whatever becomes of its entry.
    pub fn pin(&self, number: usize) -> Arc<Blob> {
        self.blobs.get(number).clone()
    }

    /// No record expires before this.
    #[inline]
    pub fn earliest_deadline(&self) -> Deadline {
        self.pool.deadlines.earliest()
    }

    /// The chunk that may hold the record with the earliest deadline, which must exist. The name
    /// lasts while records come and go.
    pub fn earliest_chunk(&self) -> pool::Owner {
        self.pool.owner(self.pool.deadlines.earliest_chunk())
    }

    /// The records that start in a chunk, last first.
    pub fn handles_in(&self, chunk: pool::Owner) -> impl Iterator<Item = Handle> {
        let (class, size) = (&self.classes[chunk.class()], class::size_of_class(chunk.class()));
        (class.positions_in(chunk.place(), size).rev())
            .filter(|&position| class.has_record(position))
            .map(move |position| Handle::new(chunk.class(), position))
    }

    /// Raises the bound of a chunk to its earliest deadline, if the chunk is still in use.
    pub fn renew_bound(&mut self, chunk: pool::Owner) {
        if let Some(&number) = self.classes[chunk.class()].chunks.get(chunk.place()) {
            let deadlines = self.handles_in(chunk).map(|handle| self.header(handle).deadline);
            let earliest = deadlines.fold(NEVER, u64::min);
            self.pool.deadlines.set(number as usize, earliest);
        }
    }

    /// The bytes that are committed and in no class.
    #[inline]
    pub fn spare(&self) -> usize {
        self.pool.spare()
    }

    pub fn release_spare(&mut self) {
        self.pool.release_spare(&mut self.purse);
    }

    /// Returns to a store's quota what has left.
    #[inline]
    pub fn release(&self, weight: Weight) {
        if let Some(quota) = &self.quota {
            quota.release(weight);
        }
    }

    pub fn clear(&mut self) {
        self.release(Weight { class: 0, records: 0, blob_bytes: self.blobs.cost() });
        for (class, records) in self.classes.iter().map(Class::records).enumerate() {
            if records > 0 {
                self.release(Weight { class, records: records.into(), blob_bytes: 0 });
            }
        }
        for class in &mut self.classes {
            class.chunks.clear(&mut self.purse);
            *class = Class::EMPTY;
        }
        self.untaken.fill(Untaken::default());
        self.blobs.clear(&mut self.purse);
        self.pool.clear(&mut self.purse);
        self.payload = 0;
    }
}
