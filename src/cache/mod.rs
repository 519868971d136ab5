//! `Cache`: typed keys and values, as a layer of safe code over a `ByteMap`.
//!
//! | File, from the top | Job |
//! |---|---|
//! | `builder`, `stats` | The settings and the figures |
//! | `loader` | The calls that load a missing value once for all callers |
//! | `whole` | The calls that concern the cache as a whole |
//! | `typed` | The public type, and its plain calls on one key |
//! | `inner` | What needs no type: the map, and writes that outdate loads |
//! | `flights` | The loads that are running, and their waiters |
//! | `key`, `checked` | Encodings that are known to come back equal |
//! | `codec` | From values to bytes, and back |
//! | `lifetimes` | When an entry expires, and when it is due for a refresh |
//! | `trailer` | What a stored value has after the codec's bytes |

mod builder;
mod checked;
mod codec;
mod flights;
mod inner;
mod key;
mod lifetimes;
mod loader;
mod stats;
mod trailer;
mod typed;
mod whole;

pub use self::builder::CacheBuilder;
pub use self::codec::{Codec, MessagePack, Raw};
pub use self::stats::CacheStats;
pub use self::typed::Cache;
