//! Cloning a store slot for slot, with no hashing.

use super::Store;
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::bucket::EntryOf;
use crate::raw::format::{Format, Pair};
use crate::raw::table::Table;

impl<F: Format<Key: Clone, Value: Clone>, T: Table<F>> Store<F, T> {
    /// Makes this empty store a clone of `original`. After an error or a panic it can only be
    /// dropped, which drops the entries cloned so far.
    pub fn copy_from(&mut self, original: &Self, account: &mut Account) -> Result<(), Error> {
        if original.table.buckets() == 0 {
            return self.open(account);
        }
        self.table.imitate(&original.table, account)?;
        self.allocate_zero(account)?;
        self.overflow.reserve(original.overflow.len(), account)?;
        (self.seed, self.changes) = (original.seed, original.changes);

        let clone = |entry: EntryOf<F>| -> Pair<F> {
            // SAFETY: each use is of an entry in `original`, which is borrowed.
            unsafe { ((*entry.key).clone(), (*entry.value).clone()) }
        };
        for index in 0..original.table.subtables() {
            let (from, to) = (original.table.subtable(index), self.table.subtable(index));
            for (from, to) in from.buckets().zip(to.buckets()) {
                for slot in from.occupied() {
                    to.put_like(slot, from, clone(from.entry(slot)));
                    self.len += 1;
                }
                to.set_mark(from.is_marked());
            }
        }
        for index in 0..original.overflow.len() {
            self.overflow.push_like(
                &original.overflow,
                index,
                clone(original.overflow.entry(index)),
            );
            self.len += 1;
        }
        if original.has_zero {
            self.insert_zero(clone(original.zero_entry()));
            self.len += 1;
        }
        self.resized(account);
        self.grow_at = original.grow_at;
        Ok(())
    }
}
