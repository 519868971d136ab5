//! What a kind of table is made of.

use crate::raw::bucket::{Slots, Width};
use crate::raw::memory::Paged;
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
    type Table = DysectTable<crate::raw::memory::HeapBlocks, 3>;
}

/// DySECT for integer keys, which does not call the global allocator once it has been made.
pub struct PagesOnly;

impl PagesOnly {
    /// The most that a step of growth costs a table that holds `bytes` now.
    pub fn step_cost(bytes: usize) -> usize {
        Paged::step_cost(bytes)
    }
}

impl Blueprint for PagesOnly {
    type Width = Slots<8>;
    type Table = DysectTable<Paged, 3>;
}
