//! What a kind of table is made of.

use crate::raw::bucket::{Slots, Width};
use crate::raw::tables::{DysectTable, Table};

/// It cannot be named outside the crate, which seals `TableKind`.
pub trait Blueprint {
    #[doc(hidden)]
    type Width: Width;
    #[doc(hidden)]
    type Table: Table;
}

/// The table of a `HashTable`, which is also that of the default map.
pub struct Standard;

impl Blueprint for Standard {
    type Width = Slots<8>;
    #[cfg(reservations)]
    type Table = DysectTable<crate::raw::memory::Reserved, 3>;
    #[cfg(not(reservations))]
    type Table = DysectTable<crate::raw::memory::Blocks, 3>;
}
