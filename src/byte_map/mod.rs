//! `ByteMap`: strings and blobs in the map's own pages, for many threads, under one limit.
//!
//! | Layer, from the top | Job |
//! |---|---|
//! | `builder`, `read`, `write`, `scan`, `snapshot` | The public calls |
//! | `attempt` | The loop behind every write |
//! | `room` | Room from other shards, and changes of the limit |
//! | `map` | The type, and how a call enters a shard |
//! | `shard` | An index and its records in step, with eviction and a store's quota |
//! | `policy` | Learns what the entries of a cache are worth |
//! | `records` | Packs keys and values into pages |

mod attempt;
mod bounds;
mod builder;
#[cfg(feature = "internal-checks")]
mod checks;
mod clock;
mod encoding;
mod map;
mod overhead;
mod policy;
mod read;
mod records;
mod room;
mod scan;
mod shard;
mod snapshot;
mod stats;
mod summary;
mod u48;
mod write;

pub use self::builder::ByteMapBuilder;
pub use self::map::ByteMap;
pub use self::snapshot::{SnapshotError, SnapshotErrorKind};
pub use self::stats::ByteMapStats;
pub use self::write::Change;
