//! Extents: runs of whole pages, each of which holds one large value and is counted by reference.
//!
//! `space` cuts a few large reservations into runs. `arena` puts that behind a lock, and pays for
//! it. `tenures` counts who has each extent, with no lock. `handles` has the ways to hold one.

mod arena;
mod bins;
mod handles;
mod space;
mod tenures;

pub use self::arena::{Arena, Shortage};
pub use self::handles::{Extent, Holder};
