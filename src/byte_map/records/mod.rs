//! A shard's keys and values, packed with no dead space. It knows no hash, no lock and no budget.
//!
//! A record is rounded up to a size class, and a class is an array over chunks from one pool. A
//! hole is filled by the next record of its size, or else by the last record of its class. So no
//! class hoards memory, and the work of each call follows the size of its record.

mod class;
mod directory;
mod header;
mod nodes;
mod occupancy;
mod pieces;
mod pool;
mod read;
mod scan;
mod tombstones;
mod write;

pub use self::class::{CLASSES, Handle, LARGEST_INLINE, class_for, size_of_class};
pub use self::header::Body;
pub use self::pieces::{CHUNK, Pieces};
pub use self::read::{Record, Records};
pub use self::scan::{RetainTable, ScanKind, Verdict};
pub use self::write::{Draft, EXTENT_CLASS, Source};
