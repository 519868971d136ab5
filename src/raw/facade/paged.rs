//! A table in pages of its own, which its owner pays for.

use std::ops::{Deref, DerefMut};

use super::{PagesOnly, RawTable};
use crate::ceiling::{Ceilings, Room};
use crate::error::Error;
use crate::raw::settings::Settings;

/// Beside what a slot stands for, a few more free ones cost little, and spare many displacements.
const MIN_LOAD: f64 = 0.9;

/// It grows only as far as it is allowed to, and never calls the global allocator once it is made.
pub struct PagedTable<K, V> {
    table: RawTable<K, V, PagesOnly>,
    /// What the table allocated when it was made.
    heap_bytes: usize,
}

impl<K, V> PagedTable<K, V> {
    /// An empty table, whose settings and overflow area take at most `heap_bytes` of the heap.
    pub fn new(heap_bytes: usize, auto_shrink: bool) -> Result<Self, Error> {
        let settings = Settings { min_load: MIN_LOAD, auto_shrink, ..Settings::default() };
        let ceilings = Ceilings { limit: Some(heap_bytes), ..Ceilings::default() };
        let table = RawTable::with_settings(settings, ceilings)?;
        Ok(Self { heap_bytes: table.allocation_size(), table })
    }

    /// What it holds beyond what `new` allocated, with its page tables.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.table.allocation_size().saturating_sub(self.heap_bytes)
    }

    /// Whether it must grow for one more entry.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.table.len() >= self.table.capacity()
    }

    /// The most that an insert adds to the footprint when the table is full.
    pub fn step_cost(&self) -> usize {
        PagesOnly::step_cost(self.footprint())
    }

    /// Lets the footprint grow by `bytes`, and by no more.
    #[inline]
    pub fn allow(&mut self, bytes: usize) {
        self.table.set_limit(self.heap_bytes + self.footprint() + bytes);
    }

    /// Runs `change`, which may grow the table into all of `paid`. Afterwards that is its footprint.
    pub fn within<R>(&mut self, paid: &mut Room, change: impl FnOnce(&mut Self) -> R) -> R {
        self.allow(paid.bytes() - self.footprint());
        let result = change(self);
        self.allow(0);
        paid.shrink_to(self.footprint());
        result
    }
}

impl<K, V> Deref for PagedTable<K, V> {
    type Target = RawTable<K, V, PagesOnly>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.table
    }
}

impl<K, V> DerefMut for PagedTable<K, V> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.table
    }
}
