//! The core: all of the crate's unsafe code, behind the safe [`RawTable`].
//!
//! Each layer imports only from those after it: `facade` knows the types and lends entries out,
//! `entries` owns and counts them, `tables` place them, `bucket` reads and writes slots, and
//! `memory` provides those. `extents` stands beside the tables, and keeps a `ByteMap`'s large
//! values. `docs/safety.md` states the invariants that `SAFETY` comments rely on.

// These types are `pub` only so that the sealed `Blueprint` may mention them.
#![allow(missing_debug_implementations)]

mod bucket;
mod entries;
mod extents;
mod facade;
mod memory;
mod metered;
pub mod settings;
pub mod stats;
mod tables;

pub use self::bucket::{ByValue, EntryHasher, KeyHasher, OfKeys};
pub use self::entries::Cursor;
pub use self::extents::{Arena, Extent, Holder, Shortage};
pub use self::facade::{
    Blueprint, HashTable, Lines, PagedTable, RawDrain, RawEntry, RawExtract, RawIntoIter, RawIter,
    RawIterMut, RawOccupied, RawSharing, RawSharingMut, RawTable, RawVacant, Standard,
    prefetch_line,
};
#[cfg(feature = "rayon")]
pub use self::facade::{RawShare, RawShareMut};
pub use self::memory::{Pages, end_page_tables, page_tables, whole_pages};
pub use self::metered::Metered;

/// What a [`Blueprint`] is put together from.
pub mod parts {
    pub use super::bucket::Slots;
    pub use super::memory::{HeapBlocks, Reserved};
    pub use super::tables::{
        BucketCuckoo, DysectTable, Flat, LinearProbing, RobinHoodHashing, Subtables,
    };
}
