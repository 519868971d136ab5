//! The calls with which a load fills a table beyond its `min_load`.

use std::mem;

use super::{Blueprint, RawEntry, RawTable};
use crate::error::{Error, InsertError};
use crate::raw::bucket::EntryHasher;
use crate::raw::tables::Tools;

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    /// Runs `work` while the table grows and shrinks as if its `min_load` were at least `load`.
    pub fn packed<R>(&mut self, load: f64, work: impl FnOnce(&mut Self) -> R) -> R {
        // SAFETY: the shape goes to this table's inventory.
        let usual = unsafe { self.inventory_mut().start_packing(Self::shape(), load) };
        let mut table = scopeguard::guard(self, |table| {
            // SAFETY: the shape goes to this table's inventory.
            unsafe { table.inventory_mut().stop_packing(Self::shape(), usual) }
        });
        work(&mut table)
    }

    /// Inserts a pair at that `load`. If the key is there, it returns the new key and the old value.
    pub fn insert_packed(
        &mut self,
        load: f64,
        hash: u64,
        (key, value): (K, V),
        rehash: impl EntryHasher<K, V>,
    ) -> Result<Option<(K, V)>, InsertError<K, V>>
    where
        K: Eq,
    {
        self.packed(load, |table| match table.entry(hash, &key, rehash) {
            RawEntry::Occupied(slot) => Ok(Some((key, mem::replace(slot.into_mut(), value)))),
            RawEntry::Vacant(slot) => slot.insert(key, value).map(|_| None),
        })
    }

    /// From now on the table takes a new entry only in place of one that has left.
    pub fn seal(&mut self) {
        // SAFETY: only thresholds change, and an insert still looks for a free slot below them.
        unsafe { self.inventory_mut() }.seal();
    }

    pub fn unseal(&mut self) {
        // SAFETY: the shape goes to this table's inventory.
        unsafe { self.inventory_mut().unseal(Self::shape()) }
    }

    /// Grows a packed table until it is back at its `min_load`.
    pub fn unpack(&mut self, rehash: impl EntryHasher<K, V>) -> Result<(), Error> {
        // SAFETY: the format goes to this table's inventory.
        unsafe { self.inventory_mut().unpack(Tools::of(&Self::format(rehash))) }
    }
}
