//! A key with its hash. Keys often come from the network, so that is SipHash-1-3 with a random key, as
//! in std. std's own hasher takes more instructions, since it cannot be given a key at once.

use std::hash::{BuildHasher, Hasher, RandomState};

use siphasher::sip::SipHasher13;

use crate::byte_map::records::Pieces;
use crate::hash::mixing::scale;
use crate::policy::{Fingerprint, Identity};

/// The default is the same in every process, which only tests want.
#[derive(Clone, Default)]
pub struct HashKey([u64; 2]);

impl HashKey {
    pub fn random() -> Self {
        let secret = RandomState::new();
        Self([secret.hash_one(0), secret.hash_one(1)])
    }

    #[inline]
    fn hasher(&self) -> SipHasher13 {
        SipHasher13::new_with_keys(self.0[0], self.0[1])
    }

    #[inline]
    pub fn key<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        Key { bytes, hash: self.hasher().hash(bytes) }
    }

    /// The hash of a key that is stored, with none of its bytes.
    pub(super) fn stored_key(&self, key: Pieces<'_>) -> Key<'static> {
        let hash = match key {
            Pieces::Whole(bytes) => self.hasher().hash(bytes),
            Pieces::Split { .. } => {
                let mut hasher = self.hasher();
                key.for_each(|piece| hasher.write(piece));
                hasher.finish()
            }
        };
        Key { bytes: &[], hash }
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
