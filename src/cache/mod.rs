//! `Cache`, a layer of safe code over a `ByteMap`, and what it shares with `ObjectCache`.
//!
//! | File, from the top | Job |
//! |---|---|
//! | `objects` | `ObjectCache` |
//! | `builder` | The settings of a `Cache` |
//! | `loader` | Its calls that load a missing value |
//! | `whole` | The calls that concern it as a whole |
//! | `typed` | The public type, and its plain calls on one key |
//! | `inner` | What needs no type: the map, and writes that outdate loads |
//! | `key`, `checked` | Encodings that are known to come back equal |
//! | `codec` | From values to bytes, and back |
//! | `trailer` | What a stored value has after the codec's bytes |
//! | `loads` | For both caches: how a value is loaded once for all callers |
//! | `flights` | For both: the loads that are running, and their waiters |
//! | `lifetimes`, `stats` | For both: when an entry expires or is due for a refresh, and the figures |

mod builder;
mod checked;
mod codec;
mod flights;
mod inner;
mod key;
mod lifetimes;
mod loader;
mod loads;
mod objects;
mod stats;
mod trailer;
mod typed;
mod whole;

pub use self::builder::CacheBuilder;
pub use self::codec::{Codec, MessagePack, Raw};
pub use self::objects::{ObjectCache, ObjectCacheBuilder, RemovalCause};
pub use self::stats::CacheStats;
pub use self::typed::Cache;
