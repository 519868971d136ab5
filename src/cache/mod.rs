//! `Cache`: typed keys and values, as a layer of safe code over a `ByteMap`.
//!
//! | File, from the top | Job |
//! |---|---|
//! | `builder`, `typed`, `stats` | The public type and its plain calls |
//! | `loader` | The calls that load a missing value once for all callers |
//! | `inner` | What needs no type: the map, its deadlines, and writes that outdate loads |
//! | `flights` | The loads that are running, and their waiters |
//! | `codec` | From keys and values to bytes, and back |
//! | `trailer` | What a stored value has after the codec's bytes |

mod builder;
mod codec;
mod flights;
mod inner;
mod loader;
mod stats;
mod trailer;
mod typed;

pub use self::builder::CacheBuilder;
pub use self::codec::{Codec, MessagePack, Raw};
pub use self::stats::CacheStats;
pub use self::typed::Cache;
