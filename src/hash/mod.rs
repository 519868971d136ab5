//! The default hasher, the arithmetic that mixes hashes, and where seeds come from.

mod bytes;
mod hasher;
pub(crate) mod mixing;
pub(crate) mod seed;
pub(crate) mod word;

pub(crate) use self::hasher::Seeded;
pub use self::hasher::{DefaultHashBuilder, FastHasher};
