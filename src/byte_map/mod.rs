//! `ByteMap`: strings and blobs in the map's own pages, for many threads, under one limit.
//!
//! | Layer, from the top | Job |
//! |---|---|
//! | `builder`, `read`, `share`, `write`, `update`, `limit`, `retain`, `scan`, `snapshot`, `map`, `value` | The public types and their calls |
//! | `attempt` | The loop behind every write |
//! | `room` | Gathers the room that a write's own shard cannot make |
//! | `member` | Offers room, and takes it from the shards a step at a time |
//! | `core`, `summary` | What a map consists of, and how a call enters a shard |
//! | `journal` | The keys that a running load must not bring back |
//! | `shard` | An index and its records in step, with eviction and a store's quota |
//! | `records` | Packs keys and values into pages |

mod attempt;
mod bounds;
mod builder;
#[cfg(feature = "internal-checks")]
mod checks;
mod clock;
mod core;
mod encoding;
mod journal;
mod limit;
mod map;
mod member;
mod overhead;
mod read;
mod records;
mod retain;
mod room;
mod scan;
mod shard;
mod share;
mod snapshot;
mod stats;
mod summary;
mod u48;
mod update;
mod value;
mod write;

pub use self::builder::ByteMapBuilder;
pub use self::map::ByteMap;
pub use self::snapshot::{SnapshotError, SnapshotErrorKind};
pub use self::stats::ByteMapStats;
pub use self::update::Change;
pub use self::value::Value;
#[cfg(feature = "cache")]
pub(crate) use self::{
    clock::{Clock, Deadline, NEVER, Now, TIMED_BYTES, TimedValues},
    share::{Hold, LONGEST_COPY, Lent},
    u48::U48,
};
