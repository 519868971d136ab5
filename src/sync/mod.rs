//! Shards and locks, for the collections that threads share.

mod lock;
mod shards;
mod visit;

pub(crate) use self::lock::lock;
pub(crate) use self::shards::{Locked, MOST_SHARDS, Shards, check_count};
pub(crate) use self::visit::Visit;
