//! Bytes that may lie across several chunks.

use std::ops::Range;

/// Each size class wastes half a chunk, and a record that crosses into the next is read in pieces.
pub const CHUNK: usize = 4096;

/// The ranges of the pool that hold `len` bytes from `offset` of a list of chunks.
#[inline]
fn ranges(chunks: &[[u8; 4]], mut offset: usize, len: usize) -> impl Iterator<Item = Range<usize>> {
    let end = offset + len;
    std::iter::from_fn(move || {
        (offset < end).then(|| {
            let start =
                u32::from_ne_bytes(chunks[offset / CHUNK]) as usize * CHUNK + offset % CHUNK;
            let len = (end - offset).min(CHUNK - offset % CHUNK);
            offset += len;
            start..start + len
        })
    })
}

#[derive(Clone, Copy)]
pub enum Pieces<'a> {
    Whole(&'a [u8]),
    Split { pool: &'a [u8], chunks: &'a [[u8; 4]], offset: usize, len: usize },
}

impl<'a> Pieces<'a> {
    #[inline(always)]
    pub fn new(pool: &'a [u8], chunks: &'a [[u8; 4]], offset: usize, len: usize) -> Self {
        match ranges(chunks, offset, len).next() {
            Some(first) if first.len() < len => Self::Split { pool, chunks, offset, len },
            first => Self::Whole(&pool[first.unwrap_or_default()]),
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        match *self {
            Self::Whole(bytes) => bytes.len(),
            Self::Split { len, .. } => len,
        }
    }

    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(&'a [u8])) {
        match *self {
            Self::Whole(bytes) => visit(bytes),
            Self::Split { pool, chunks, offset, len } => {
                ranges(chunks, offset, len).for_each(|range| visit(&pool[range]));
            }
        }
    }

    #[inline(always)]
    pub fn equals(&self, mut other: &[u8]) -> bool {
        let mut is_equal = self.len() == other.len();
        self.for_each(|piece| is_equal = is_equal && other.split_off(..piece.len()) == Some(piece));
        is_equal
    }

    #[inline(always)]
    pub fn append_to(&self, target: &mut Vec<u8>) {
        target.reserve(self.len());
        self.for_each(|piece| target.extend_from_slice(piece));
    }

    /// The bytes in one piece: where they are, or else in `buffer`, which must have room.
    #[inline(always)]
    pub fn joined<'b>(&self, buffer: &'b mut [u8]) -> &'b [u8]
    where
        'a: 'b,
    {
        match *self {
            Self::Whole(bytes) => bytes,
            Self::Split { .. } => self.copy_to(buffer),
        }
    }

    #[inline(never)]
    pub fn copy_to(self, buffer: &mut [u8]) -> &[u8] {
        let mut len = 0;
        self.for_each(|piece| {
            buffer[len..][..piece.len()].copy_from_slice(piece);
            len += piece.len();
        });
        &buffer[..len]
    }

    #[inline(always)]
    pub fn array<const N: usize>(&self) -> [u8; N] {
        self.joined(&mut [0; N]).try_into().expect("the pieces have that length")
    }
}
