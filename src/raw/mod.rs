//! The core: all of the crate's unsafe code, behind the safe [`RawTable`].
//!
//! From the bottom up: `scan` and `bucket` read and write slots, `memory` provides them, the tables
//! (`dysect`, `flat`, `subtables`) place entries in them, `store` owns the entries, and `raw_table`
//! lends them out. `docs/safety.md` states the invariants that the `SAFETY` comments rely on.

// These types are `pub` only so that the sealed `Blueprint` may mention them.
#![allow(missing_debug_implementations)]

mod account;
mod blueprint;
mod bucket;
mod cuckoo;
mod cursor;
mod drain;
mod dysect;
mod entry;
mod erased;
mod flat;
mod format;
mod iter;
mod memory;
mod overflow;
mod raw_table;
mod scan;
mod store;
mod subtables;
mod table;

pub use blueprint::Blueprint;
pub use cursor::Cursor;
pub use drain::{RawDrain, RawExtract, RawIntoIter};
pub use entry::{RawEntry, RawOccupied, RawVacant};
pub use iter::{RawIter, RawIterMut};
#[cfg(feature = "rayon")]
pub use iter::{RawShare, RawShareMut};
pub use raw_table::RawTable;
pub use table::Plan;

const CACHE_LINE: usize = 64;
