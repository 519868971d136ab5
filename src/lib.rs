//! A hash map for services under a memory ceiling.

mod budget;
mod error;
mod hash;
pub mod kind;
#[allow(unsafe_code)]
mod raw;
mod settings;
mod stats;

pub use budget::{Budget, Charge};
pub use dysect_vmem as vmem;
pub use error::{Error, ErrorKind, InsertError};
pub use hash::{DefaultHashBuilder, FastHasher};
pub use raw::Cursor;
pub use settings::Displacement;
pub use stats::Stats;
