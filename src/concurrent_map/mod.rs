//! `ConcurrentMap` and `ConcurrentSet`: locked shards of the default table under one ceiling.

pub(crate) mod batch;
mod builder;
mod error;
mod evict;
mod iter;
mod keyed;
mod lookups;
mod map;
mod options;
#[cfg(feature = "serde")]
mod pack;
mod room;
mod set;
mod stats;
mod traits;

pub use self::builder::{ConcurrentMapBuilder, ConcurrentSetBuilder};
pub use self::error::ExtendError;
pub use self::iter::{IntoIter, SetIntoIter};
pub use self::map::ConcurrentMap;
pub use self::set::ConcurrentSet;
pub use self::stats::{ConcurrentMapStats, ConcurrentSetStats};
