//! A value that its caller may keep.

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::ops::{Deref, Range};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::records::Pieces;
use crate::raw::Extent;

/// Bytes from [`ByteMap::get_shared`](crate::ByteMap::get_shared), which never change.
///
/// A value of more than 16 KiB lies in the map's pages. It counts toward the map's limit until its
/// last clone is dropped, even after its entry or the map has gone. A smaller one is a copy, which
/// no limit counts, and so is one that you make with `From`. A clone copies nothing.
///
/// It is `Send`, `Sync` and `'static`, so `bytes::Bytes::from_owner` takes it.
#[derive(Clone)]
pub struct Value {
    owner: Owner,
    range: Range<usize>,
}

enum Owner {
    Copy(Arc<[u8]>),
    Vec(Arc<Vec<u8>>),
    /// It is pinned, unless this value never leaves the crate.
    Extent(Extent),
}

impl Clone for Owner {
    fn clone(&self) -> Self {
        match self {
            Self::Copy(bytes) => Self::Copy(bytes.clone()),
            Self::Vec(bytes) => Self::Vec(bytes.clone()),
            Self::Extent(extent) => Self::Extent(extent.pin()),
        }
    }
}

// Its bytes never change.
impl UnwindSafe for Value {}
impl RefUnwindSafe for Value {}

impl Value {
    #[inline]
    pub(super) fn copy_of(pieces: Pieces<'_>) -> Self {
        if let Pieces::Whole(bytes) = pieces {
            return bytes.into();
        }
        let mut bytes: Arc<[u8]> = std::iter::repeat_n(0, pieces.len()).collect();
        pieces.copy_to(Arc::make_mut(&mut bytes));
        Self { range: 0..bytes.len(), owner: Owner::Copy(bytes) }
    }

    /// The value in an extent, which follows its key.
    pub(super) fn in_extent(extent: Extent, key_len: usize) -> Self {
        Self { range: key_len..extent.len(), owner: Owner::Extent(extent) }
    }

    /// Its first `len` bytes.
    #[cfg(feature = "cache")]
    #[inline]
    pub(crate) fn truncated(mut self, len: usize) -> Self {
        self.range.end = self.range.end.min(self.range.start + len);
        self
    }
}

impl Deref for Value {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        let all: &[u8] = match &self.owner {
            Owner::Copy(bytes) => bytes,
            Owner::Vec(bytes) => bytes,
            Owner::Extent(extent) => extent,
        };
        &all[self.range.clone()]
    }
}

impl AsRef<[u8]> for Value {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// Copies the bytes.
impl From<&[u8]> for Value {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self { range: 0..bytes.len(), owner: Owner::Copy(bytes.into()) }
    }
}

/// Copies nothing.
impl From<Vec<u8>> for Value {
    fn from(bytes: Vec<u8>) -> Self {
        Self { range: 0..bytes.len(), owner: Owner::Vec(bytes.into()) }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
