//! Saving a map beside its other calls, and loading it again.

#[cfg(unix)]
mod access;
mod blocks;
mod calls;
mod error;
mod load;
mod redate;
mod replace;
mod restore;
mod temporary;

pub use self::error::{SnapshotError, SnapshotErrorKind};
