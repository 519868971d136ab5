//! The chunks that a shard's records lie in, and their bookkeeping, in one mapping.
//!
//! ```text
//! |       table chunks       |     the chunks of all classes     |   spare   |
//! | nodes ...    | directory |  7 |  0 |  7 | 31 |  0 | 12 |  7  |           |
//! ```
//!
//! The chunks in use are always the first: when one is freed, the last moves into its place. So the
//! pool can give pages back from its end. The tables grow by moving the first chunk to the end.

use super::class::Owner;
use super::directory::{Directory, Word};
use super::nodes::{self, Node};
use super::pieces::{CHUNK, Pieces};
use crate::byte_map::clock::{Deadline, NEVER};
use crate::error::Error;
use crate::raw::{Pages, whole_pages};
use crate::vmem;

/// What each table chunk adds to the two tables. The nodes cover the table chunks too.
const NODES: usize = 192;
const NODE_WORDS: isize = (NODES * size_of::<Node>() / size_of::<Word>()) as isize;
const DIRECTORY_WORDS: usize = CHUNK / size_of::<Word>() - NODE_WORDS as usize;

/// The pool commits and releases a share of its size at a time, within these bytes. It trades
/// system calls against spare pages.
const STEP_SHARE: usize = 512;
const STEP_BYTES: [usize; 2] = [4 * CHUNK, 16 * CHUNK];

/// A byte of a class, counting through its list of chunks.
#[derive(Clone, Copy)]
pub struct Spot {
    pub class: usize,
    pub offset: usize,
}

/// A spot, and where it lies in the pages. Bytes in the same chunk are then found with no lookup.
#[derive(Clone, Copy)]
pub struct Place {
    spot: Spot,
    pub start: usize,
}

#[repr(C)]
pub struct Pool {
    pages: Pages,
    /// A copy of the least bound of all chunks.
    earliest: Deadline,
    /// The chunks in use, and how many of them hold the tables.
    chunks: usize,
    table_chunks: usize,
    directory: Directory,
}

fn table_chunks_for(record_chunks: usize, words: usize) -> usize {
    record_chunks.div_ceil(NODES - 1).max(words.div_ceil(DIRECTORY_WORDS))
}

/// Reading and writing the bytes of a class.
impl Pool {
    pub const EMPTY: Self = Self {
        pages: Pages::EMPTY,
        earliest: NEVER,
        chunks: 0,
        table_chunks: 0,
        directory: Directory::EMPTY,
    };

    #[inline(always)]
    fn pieces(&self, Spot { class, offset }: Spot, len: usize) -> Pieces<'_> {
        Pieces::new(&self.pages, self.directory.list(&self.pages, class), offset, len)
    }

    #[inline]
    fn chunk(&self, owner: Owner) -> usize {
        u32::from_ne_bytes(self.directory.list(&self.pages, owner.class())[owner.place()]) as usize
    }

    /// Where a spot lies in the pages, and the bytes from there to the end of its chunk.
    #[inline]
    fn locate(&self, Spot { class, offset }: Spot) -> (usize, usize) {
        let chunk = self.chunk(Owner::new(class, offset / CHUNK));
        (chunk * CHUNK + offset % CHUNK, CHUNK - offset % CHUNK)
    }

    #[inline(always)]
    pub fn place(&self, spot: Spot) -> Place {
        Place { spot, start: self.locate(spot).0 }
    }

    /// The `len` bytes that lie `offset` after a place.
    #[inline(always)]
    pub fn read(&self, Place { spot, start }: Place, offset: usize, len: usize) -> Pieces<'_> {
        match start % CHUNK + offset + len <= CHUNK {
            true => Pieces::Whole(&self.pages[start + offset..][..len]),
            false => self.pieces(Spot { offset: spot.offset + offset, ..spot }, len),
        }
    }

    /// Writes `bytes` at `offset` after a place.
    #[inline(always)]
    pub fn write(&mut self, place @ Place { spot, .. }: Place, offset: usize, bytes: &[u8]) {
        match self.in_one_chunk(place, offset, bytes.len()) {
            Some(target) => target.copy_from_slice(bytes),
            None => self.write_pieces(Spot { offset: spot.offset + offset, ..spot }, bytes),
        }
    }

    /// Like [`read`](Self::read), if the bytes lie in one chunk.
    #[inline(always)]
    pub fn in_one_chunk(&mut self, place: Place, offset: usize, len: usize) -> Option<&mut [u8]> {
        let is_whole = place.start % CHUNK + offset + len <= CHUNK;
        is_whole.then(|| &mut self.pages[place.start + offset..][..len])
    }

    #[inline(never)]
    fn write_pieces(&mut self, mut to: Spot, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (start, room) = self.locate(to);
            let (piece, rest) = bytes.split_at(room.min(bytes.len()));
            self.pages[start..][..piece.len()].copy_from_slice(piece);
            (bytes, to.offset) = (rest, to.offset + piece.len());
        }
    }

    /// Copies between two ranges that do not overlap.
    pub fn copy(&mut self, mut from: Spot, mut to: Spot, mut len: usize) {
        while len > 0 {
            let ((source, left), (target, room)) = (self.locate(from), self.locate(to));
            let piece = len.min(left).min(room);
            self.pages.copy_within(source..source + piece, target);
            (from.offset, to.offset, len) = (from.offset + piece, to.offset + piece, len - piece);
        }
    }

    /// Some bytes in one piece. It swaps their chunks with others until they lie side by side, so
    /// it needs no buffer, and the next call for the same bytes usually moves nothing.
    pub fn join(&mut self, spot: Spot, len: usize) -> &mut [u8] {
        let owner = |place: usize| Owner::new(spot.class, place);
        let places = spot.offset / CHUNK..(spot.offset + len).div_ceil(CHUNK);
        let end = (self.chunk(owner(places.end - 1)) + 1).max(self.table_chunks + places.len());
        for (target, place) in (end - places.len()..).zip(places) {
            self.swap(self.chunk(owner(place)), target);
        }
        let start = self.locate(spot).0;
        &mut self.pages[start..][..len]
    }

    fn swap(&mut self, one: usize, other: usize) {
        if let Ok([a, b]) = self.pages.as_chunks_mut::<CHUNK>().0.get_disjoint_mut([one, other]) {
            a.swap_with_slice(b);
            let (a, b) = (self.nodes()[one], self.nodes()[other]);
            self.assign(one, &b);
            self.assign(other, &a);
        }
    }
}

/// The bounds on deadlines.
impl Pool {
    fn nodes(&self) -> &[Node] {
        &self.pages.as_chunks().0[..self.chunks]
    }

    /// No record expires before this.
    #[inline]
    pub fn earliest(&self) -> Deadline {
        self.earliest
    }

    /// The chunk with the earliest bound, of which there must be one.
    pub fn earliest_chunk(&self) -> Owner {
        nodes::owner(&self.nodes()[nodes::earliest_chunk(self.nodes())])
    }

    /// The bound of a chunk, unless its class no longer has it.
    #[inline]
    pub fn bound(&self, owner: Owner) -> Option<Deadline> {
        let is_there = owner.place() < self.directory.len(owner.class());
        is_there.then(|| nodes::bound(&self.nodes()[self.chunk(owner)]))
    }

    pub fn set_bound(&mut self, owner: Owner, bound: Deadline) {
        self.set_bound_at(self.chunk(owner), bound);
    }

    fn set_bound_at(&mut self, chunk: usize, bound: Deadline) {
        if bound != nodes::bound(&self.nodes()[chunk]) {
            nodes::set_bound(&mut self.pages.as_chunks_mut().0[..self.chunks], chunk, bound);
            self.earliest = nodes::least(&self.nodes()[0]);
        }
    }
}

/// Handing out chunks, and taking them back.
impl Pool {
    /// The chunks that a class has.
    #[inline]
    pub fn len(&self, class: usize) -> usize {
        self.directory.len(class)
    }

    /// The chunk that moves when another is freed. There must be one.
    pub fn last_chunk(&self) -> Owner {
        nodes::owner(&self.nodes()[self.chunks - 1])
    }

    /// The bytes that would be in use if a class had `count` more chunks.
    pub fn bytes_with(&self, class: usize, count: usize) -> usize {
        let record_chunks = self.chunks - self.table_chunks + count;
        let words = self.directory.size() + self.directory.growth(class, count);
        (record_chunks + table_chunks_for(record_chunks, words).max(self.table_chunks)) * CHUNK
    }

    /// Gives a class `count` more chunks. The pages for [`bytes_with`](Self::bytes_with) must be
    /// there.
    pub fn extend(&mut self, class: usize, count: usize) {
        let (total, words) =
            (self.bytes_with(class, count) / CHUNK, self.directory.growth(class, count));
        while self.chunks + count < total {
            self.add_table_chunk();
        }
        if words > 0 {
            self.directory.shift(&mut self.pages, class + 1, words as isize);
        }
        for _ in 0..count {
            let chunk = self.push(Owner::new(class, self.len(class)));
            self.directory.push(&mut self.pages, class, chunk);
        }
    }

    /// Takes back all but the first `count` chunks of a class.
    pub fn truncate(&mut self, class: usize, count: usize) {
        while self.len(class) > count {
            let chunk = self.directory.pop(&mut self.pages, class);
            self.free(chunk);
        }
        let needed = table_chunks_for(self.chunks - self.table_chunks, self.directory.size());
        // One is kept in hand, so that a size which wavers does not move the directory each time.
        while self.table_chunks > needed + 1 {
            self.directory.shift(&mut self.pages, 0, -NODE_WORDS);
            self.table_chunks -= 1;
            self.free(self.table_chunks);
        }
    }

    fn push(&mut self, owner: Owner) -> usize {
        self.pages.as_chunks_mut().0[self.chunks] = nodes::new(owner);
        self.chunks += 1;
        self.chunks - 1
    }

    fn add_table_chunk(&mut self) {
        let (first, last) = (self.table_chunks, self.chunks);
        self.pages.copy_within(first * CHUNK..(first + 1) * CHUNK, last * CHUNK);
        self.directory.shift(&mut self.pages, 0, NODE_WORDS);
        self.table_chunks += 1;
        self.push(Owner(0));
        if first < last {
            let node = self.nodes()[first];
            self.assign(last, &node);
            self.set_bound_at(first, NEVER);
        }
    }

    /// Fills the place of a chunk that no class has any more with the last one.
    fn free(&mut self, chunk: usize) {
        let last = self.chunks - 1;
        if chunk < last {
            let node = self.nodes()[last];
            self.pages.copy_within(last * CHUNK..(last + 1) * CHUNK, chunk * CHUNK);
            self.assign(chunk, &node);
        }
        self.set_bound_at(last, NEVER);
        self.chunks = last;
    }

    /// Notes that the chunk which `node` describes now lies at `chunk`.
    fn assign(&mut self, chunk: usize, node: &Node) {
        let owner = nodes::owner(node);
        nodes::set_owner(&mut self.pages.as_chunks_mut().0[chunk], owner);
        self.directory.set(&mut self.pages, owner.class(), owner.place(), chunk);
        self.set_bound_at(chunk, nodes::bound(node));
    }

    /// Checks that the two tables agree, and returns the chunks that classes have.
    #[cfg(feature = "internal-checks")]
    pub fn validate(&self) -> usize {
        let (all, record_chunks) = (self.nodes(), self.chunks - self.table_chunks);
        assert!(self.chunks * CHUNK <= self.pages.len());
        assert!(self.table_chunks >= table_chunks_for(record_chunks, self.directory.size()));
        assert_eq!(self.earliest, all.iter().map(nodes::bound).fold(NEVER, u64::min));
        for (chunk, node) in all.iter().enumerate() {
            assert_eq!(nodes::least(node), nodes::least_below(all, chunk));
            assert!(chunk < self.table_chunks || self.chunk(nodes::owner(node)) == chunk);
        }
        record_chunks
    }
}

/// Committing and releasing pages.
impl Pool {
    #[inline]
    pub fn pages(&self) -> &Pages {
        &self.pages
    }

    /// The bytes that are committed and not in use.
    #[inline]
    pub fn spare(&self) -> usize {
        self.pages.len() - self.chunks * CHUNK
    }

    /// The bytes that it commits ahead, so that a steady map makes no system call.
    #[inline]
    pub fn step(&self) -> usize {
        (self.chunks * CHUNK / STEP_SHARE)
            .clamp(STEP_BYTES[0], STEP_BYTES[1])
            .max(vmem::page_size())
    }

    pub fn grow(&mut self, bytes: usize) -> Result<(), Error> {
        self.pages.resize(bytes)
    }

    /// Gives back pages if many are spare.
    #[inline]
    pub fn trim(&mut self) {
        if self.spare() > 3 * STEP_BYTES[0] && self.spare() > 3 * self.step() {
            self.release_spare(self.step());
        }
    }

    /// Gives back the spare pages but for `kept` bytes. Those that the system does not take back
    /// stay spare.
    pub fn release_spare(&mut self, kept: usize) {
        let bytes = whole_pages(self.chunks * CHUNK + kept);
        if bytes < self.pages.len() {
            _ = self.pages.resize(bytes);
        }
    }
}
