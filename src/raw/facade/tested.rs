//! The calls of a table that may hold equal keys, and whose user therefore tests whole entries.

use std::cell::RefCell;
use std::marker::PhantomData;

use super::{Blueprint, RawEntry, RawOccupied, RawTable, RawVacant};
use crate::raw::bucket::{EntryHasher, EntryPtr, Hashing, Query};
use crate::raw::entries::Location;

/// A lookup of an entry that a closure accepts.
struct ByTest<'q, K, V, F>(&'q RefCell<F>, PhantomData<fn(K, V)>);

impl<K, V, F> Clone for ByTest<'_, K, V, F> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, F> Copy for ByTest<'_, K, V, F> {}

// SAFETY: it names no integer, and is made only in this file, for a table of `K` and `V`.
unsafe impl<K, V, F: FnMut(&K, &V) -> bool> Query for ByTest<'_, K, V, F> {
    #[inline]
    fn integer(self) -> Option<u128> {
        None
    }

    #[inline]
    unsafe fn is(self, entry: EntryPtr) -> bool {
        // SAFETY: the caller gives an entry, and the inventory's are valid as `K` and `V`.
        let (key, value) = unsafe { entry.shared() };
        self.0.borrow_mut()(key, value)
    }
}

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    /// The format for a lookup, which in a cuckoo table hashes nothing.
    ///
    /// # Safety
    ///
    /// As for `format`.
    #[inline(always)]
    pub(super) unsafe fn lookup_format() -> impl Hashing {
        // SAFETY: passed on from the caller.
        unsafe { Self::format(|_: &K| unreachable!("a lookup hashes no stored entry")) }
    }

    #[inline(always)]
    fn locate(&self, hash: u64, is: impl FnMut(&K, &V) -> bool) -> Option<(Location, EntryPtr)> {
        let is = RefCell::new(is);
        let query = ByTest::<K, V, _>(&is, PhantomData);
        // SAFETY: the format goes to this table's inventory.
        let format = unsafe { Self::lookup_format() };
        self.inventory().find(format, hash, query, self.outgrows_cache())
    }

    #[inline(always)]
    pub fn value(&self, hash: u64, is: impl FnMut(&K, &V) -> bool) -> Option<&V> {
        // SAFETY: the entry was found, and the table is borrowed.
        self.locate(hash, is).map(|(_, entry)| unsafe { entry.shared::<K, V>() }.1)
    }

    /// The entry, or else the table back.
    #[inline(always)]
    pub fn occupied(
        &mut self,
        hash: u64,
        is: impl FnMut(&K, &V) -> bool,
    ) -> Result<RawOccupied<'_, K, V, Kind>, &mut Self> {
        // SAFETY: the shape goes to this table's inventory, which also renews the types.
        unsafe { self.inventory_mut().note_write(Self::shape()) };
        match self.locate(hash, is) {
            // SAFETY: the entry has just been found there.
            Some((location, entry)) => Ok(unsafe { RawOccupied::new(self, location, entry) }),
            None => Err(self),
        }
    }

    #[track_caller]
    pub fn values_mut<const N: usize>(
        &mut self,
        hashes: [u64; N],
        mut is: impl FnMut(usize, &V) -> bool,
    ) -> [Option<&mut V>; N] {
        let found = std::array::from_fn(|i| self.locate(hashes[i], |_, value| is(i, value)));
        // SAFETY: the entries have just been found.
        unsafe { self.disjoint_values(found) }
    }

    /// Finds an entry, or makes room for one.
    #[inline(always)]
    pub fn value_entry(
        &mut self,
        hash: u64,
        is: impl FnMut(&K, &V) -> bool,
        rehash: impl EntryHasher<K, V>,
    ) -> RawEntry<'_, K, V, Kind> {
        let is = RefCell::new(is);
        // SAFETY: the query is for entries of these types.
        unsafe { self.entry_by(hash, ByTest::<K, V, _>(&is, PhantomData), rehash) }
    }

    /// Makes room for an entry, whatever else has its hash. Only the integer key 0 cannot be there
    /// twice: it has one slot, and a second insert panics.
    #[inline(always)]
    pub fn vacant(
        &mut self,
        hash: u64,
        rehash: impl EntryHasher<K, V>,
    ) -> RawVacant<'_, K, V, Kind> {
        // SAFETY: the format goes to this table's inventory, which does not change between the vacancy
        // and its use.
        unsafe {
            let (format, inventory) = (Self::format(rehash), self.inventory_mut());
            inventory.catch_up(format, Some(hash));
            let vacancy = inventory.vacancy(format, hash);
            RawVacant::new(self, vacancy)
        }
    }
}
