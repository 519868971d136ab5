//! Cloning an inventory slot for slot, with no hashing.

use super::Inventory;
use crate::ceiling::Ledger;
use crate::error::Error;
use crate::raw::bucket::{EntryPtr, Format, Shape};
use crate::raw::tables::{Table, Tools};

impl<T: Table> Inventory<T> {
    /// Makes this new inventory a clone of `original`.
    ///
    /// # Safety
    ///
    /// If `clone` returns, it has written a clone of its first entry to its second, and otherwise
    /// nothing. After an error or a panic the inventory is only toured and dropped: it then holds
    /// the entries cloned so far.
    pub unsafe fn copy_from(
        &mut self,
        format: impl Format,
        original: &Self,
        ledger: Ledger,
        clone: impl Fn(EntryPtr, EntryPtr),
    ) -> Result<(), Error> {
        let shape = format.shape();
        (self.policy, self.ledger) = (original.policy.twin()?, ledger);
        self.imitate(shape, original)?;
        if original.table.buckets() == 0 {
            return Ok(());
        }
        for index in 0..original.table.subtables() {
            let from = original.table.subtable(format, index);
            for (from, to) in from.buckets().zip(self.table.subtable_mut(format, index).buckets()) {
                for slot in from.occupied() {
                    clone(from.entry(slot), to.entry(slot));
                    // SAFETY: the entry has been written.
                    unsafe { to.occupy_like(slot, from) };
                    self.len += 1;
                }
                to.set_mark(from.is_marked());
            }
        }
        for index in 0..original.overflow.len() {
            // SAFETY: `clone` writes an entry.
            unsafe { self.overflow.push_like(&original.overflow, index, &clone) };
            self.len += 1;
        }
        for place in original.waiting.taken() {
            // SAFETY: `clone` writes an entry.
            unsafe { self.waiting.occupy_like(&original.waiting, place, &clone) };
            self.len += 1;
        }
        if original.has_zero {
            clone(original.zero.entry(shape), self.zero.entry(shape));
            (self.has_zero, self.len) = (true, self.len + 1);
        }
        _ = self.resized(shape);
        self.grow_at = original.grow_at;
        Ok(())
    }

    /// Gives this new inventory the settings and the ceilings of `original`.
    pub fn take_settings(&mut self, original: &Self) -> Result<(), Error> {
        (self.policy, self.ledger) = (original.policy.twin()?, original.ledger.twin()?);
        Ok(())
    }

    /// Takes as much memory as the entries of `original` have.
    fn imitate(&mut self, shape: &'static Shape, original: &Self) -> Result<(), Error> {
        let tools = Tools::without_hasher(shape);
        if original.table.buckets() == 0 {
            return self.open(tools);
        }
        let (table, mut cx) = self.context(tools);
        table.imitate(&original.table, &mut cx)?;
        if original.zero.is_allocated() {
            self.provide_zero(shape)?;
        }
        (self.seed, self.changes, self.vectors) =
            (original.seed, original.changes, original.vectors);
        if original.waiting.list().is_some() {
            self.waiting.allocate(shape, &mut self.ledger)?;
        }
        self.overflow.reserve(shape, original.overflow.len(), &mut self.ledger)
    }
}
