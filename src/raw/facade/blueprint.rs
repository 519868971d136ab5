//! What a kind of table is made of.

use crate::raw::bucket::Width;
use crate::raw::tables::Table;

/// It cannot be named outside the crate, which seals `TableKind`.
pub trait Blueprint {
    #[doc(hidden)]
    type Width: Width;
    #[doc(hidden)]
    type Table: Table;
}
