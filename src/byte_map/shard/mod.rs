//! One shard: an index and its records, kept in step. It knows no lock and no other shard.

mod appraisal;
mod appraise;
mod index;
mod key;
mod purge;
mod put;
mod quota;
mod reclaim;
mod slot;
mod state;
mod victims;

pub use self::appraisal::{Appraisal, HELD};
pub use self::key::{HashKey, Key};
pub use self::put::{Need, Put, Terms};
pub use self::quota::Quota;
pub use self::reclaim::Reclaim;
pub use self::state::{Shard, Ticket};
