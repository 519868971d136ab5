//! A key with its hash. Keys often come from the network, so that is std's randomly keyed SipHash.

use std::hash::{BuildHasher, Hasher, RandomState};

use super::index::Print;
use crate::byte_map::records::Pieces;
use crate::hash::mixing::scale;

/// A hasher may give another result if bytes are cut up in another way, so all keys are cut alike.
const BLOCK: usize = 256;

#[inline]
fn hash(hasher: &RandomState, key: Pieces<'_>) -> u64 {
    let mut state = hasher.build_hasher();
    match key {
        Pieces::Whole(bytes) => bytes.chunks(BLOCK).for_each(|block| state.write(block)),
        Pieces::Split { len, .. } => (0..len).step_by(BLOCK).for_each(|start| {
            state.write(key.part(start, BLOCK.min(len - start)).joined(&mut [0; BLOCK]));
        }),
    }
    state.finish()
}

#[inline]
fn print(hash: u64) -> Print {
    (hash as Print).max(1)
}

/// The print of a key that is stored.
pub fn print_of(hasher: &RandomState, key: Pieces<'_>) -> Print {
    print(hash(hasher, key))
}

#[derive(Clone, Copy, Default)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    hash: u64,
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(hasher: &RandomState, bytes: &'a [u8]) -> Self {
        Self { bytes, hash: hash(hasher, Pieces::Whole(bytes)) }
    }

    #[inline]
    pub fn print(self) -> Print {
        print(self.hash)
    }

    /// It follows from the high bits of the hash, and the print from the low.
    #[inline]
    pub fn shard(self, count: usize) -> usize {
        scale(self.hash, count)
    }
}
