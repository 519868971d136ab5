//! Extents: runs of whole pages, each of which holds one large value and is counted by reference.
//!
//! `space` cuts a few large reservations into runs. `arena` puts that behind a lock, and pays for
//! it. `handles` has the three ways to hold an extent, and all of the unsafe code.

mod arena;
mod bins;
mod handles;
mod space;

pub use self::arena::{Arena, Shortage};
pub use self::handles::{Extent, Filling, Holder};
