//! `ObjectCache`: keys and values that stay objects, as a layer of safe code over the crate's table.
//!
//! | File, from the top | Job |
//! |---|---|
//! | `builder` | The settings |
//! | `loader` | The calls that load a missing value |
//! | `calls` | The public type, and its other calls |
//! | `write` | Storing and removing the entry of a key |
//! | `member` | Evicting for another shard, or for the budget |
//! | `core` | What a cache consists of, and its lookup |
//! | `shard` | One table, and the choice of its victims |
//! | `change` | The room and the entries that a call holds until it has unlocked |
//! | `tally` | The counts of hits and misses |
//! | `entry` | What the table holds for a key |

mod builder;
mod calls;
mod change;
mod core;
mod entry;
mod loader;
mod member;
mod shard;
mod tally;
mod write;

pub use self::builder::ObjectCacheBuilder;
pub use self::calls::ObjectCache;
pub use self::change::RemovalCause;
