//! A key with its hash. Keys often come from the network, so that is std's randomly keyed SipHash.

use std::hash::{BuildHasher, DefaultHasher, Hasher, RandomState};

use crate::byte_map::records::Pieces;
use crate::hash::mixing::scale;
use crate::policy::{Fingerprint, Identity};

/// A hasher may give another result if bytes are cut up in another way, so all keys are cut alike.
const PIECE: usize = 256;

/// The secret that a map hashes with. With `None`, which only tests can ask for, every run of a
/// program lays out a map in the same way.
#[derive(Clone)]
pub struct HashKey(pub Option<RandomState>);

impl HashKey {
    #[inline]
    fn hash(&self, key: Pieces<'_>) -> u64 {
        let mut state = self.0.as_ref().map_or_else(DefaultHasher::new, RandomState::build_hasher);
        match key {
            Pieces::Whole(bytes) => bytes.chunks(PIECE).for_each(|piece| state.write(piece)),
            Pieces::Split { len, .. } => (0..len).step_by(PIECE).for_each(|start| {
                state.write(key.part(start, PIECE.min(len - start)).joined(&mut [0; PIECE]));
            }),
        }
        state.finish()
    }

    #[inline]
    pub fn key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        Key { bytes, hash: self.hash(Pieces::Whole(bytes)) }
    }

    /// The hash of a key that is stored, with none of its bytes.
    pub(super) fn stored_key(&self, key: Pieces<'_>) -> Key<'static> {
        Key { bytes: &[], hash: self.hash(key) }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub hash: u64,
}

impl Key<'_> {
    #[inline]
    pub fn fingerprint(self) -> Fingerprint {
        (self.hash as Fingerprint).max(1)
    }

    #[inline]
    pub fn identity(self) -> Identity {
        Identity { fingerprint: self.fingerprint(), check: (self.hash >> Fingerprint::BITS) as u16 }
    }

    /// The shard follows from the high bits of the hash, and the fingerprint from the low.
    #[inline]
    pub fn shard(self, count: usize) -> usize {
        scale(self.hash, count)
    }
}
