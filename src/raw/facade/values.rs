//! A table of values alone, which the caller hashes and compares. Its key is `()`, so it has tags
//! whatever the values are.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ptr;

use super::{RawEntry, RawOccupied, RawTable, RawVacant, Standard};
use crate::raw::bucket::{ByValue, EntryHasher, EntryPtr, Hashing, Query};
use crate::raw::entries::Location;

// It is declared here for the cast that follows, and `hash_table` has its methods.
#[doc = include_str!("../../hash_table/README.md")]
#[repr(transparent)]
pub struct HashTable<T> {
    pub(crate) raw: RawTable<(), T, Standard>,
}

impl<T> HashTable<T> {
    #[inline]
    pub(crate) fn around(raw: &mut RawTable<(), T, Standard>) -> &mut Self {
        // SAFETY: the type is transparent, and has no invariant of its own.
        unsafe { &mut *ptr::from_mut(raw).cast() }
    }
}

/// A lookup of a value of type `V` that a closure accepts.
struct ByTest<'q, V, F>(&'q RefCell<F>, PhantomData<fn(V)>);

impl<V, F> Clone for ByTest<'_, V, F> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V, F> Copy for ByTest<'_, V, F> {}

// SAFETY: it names no integer, and is made only in this file, for a table of `V`.
unsafe impl<V, F: FnMut(&V) -> bool> Query for ByTest<'_, V, F> {
    #[inline]
    fn integer(self) -> Option<u128> {
        None
    }

    #[inline]
    unsafe fn is(self, entry: EntryPtr) -> bool {
        // SAFETY: the caller gives an entry, and the store's values are valid as `V`.
        self.0.borrow_mut()(unsafe { &*entry.value.cast() })
    }
}

impl<V> RawTable<(), V, Standard> {
    /// The format for a lookup, which in a cuckoo table hashes nothing.
    ///
    /// # Safety
    ///
    /// As for `format`.
    #[inline(always)]
    pub(super) unsafe fn lookup_format() -> impl Hashing {
        // SAFETY: passed on from the caller.
        unsafe { Self::format(ByValue(|_: &V| unreachable!("a lookup hashes no stored value"))) }
    }

    #[inline(always)]
    fn locate(&self, hash: u64, is: impl FnMut(&V) -> bool) -> Option<(Location, EntryPtr)> {
        let is = RefCell::new(is);
        let query = ByTest::<V, _>(&is, PhantomData);
        // SAFETY: the format goes to this table's store.
        let format = unsafe { Self::lookup_format() };
        self.store().find(format, hash, query, self.outgrows_cache()).ok()
    }

    #[inline(always)]
    pub fn value(&self, hash: u64, is: impl FnMut(&V) -> bool) -> Option<&V> {
        // SAFETY: the entry was found, and the table is borrowed.
        self.locate(hash, is).map(|(_, entry)| unsafe { entry.shared::<(), V>() }.1)
    }

    /// The entry, or else the table back.
    #[inline(always)]
    pub fn occupied(
        &mut self,
        hash: u64,
        is: impl FnMut(&V) -> bool,
    ) -> Result<RawOccupied<'_, (), V, Standard>, &mut Self> {
        // SAFETY: the shape goes to this table's store, which also renews the types.
        unsafe { self.store_mut().note_write(Self::shape()) };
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
        let found = std::array::from_fn(|i| self.locate(hashes[i], |value| is(i, value)));
        // SAFETY: the entries have just been found.
        unsafe { self.disjoint_values(found) }
    }

    /// Finds a value, or makes room for one.
    #[inline(always)]
    pub fn value_entry(
        &mut self,
        hash: u64,
        is: impl FnMut(&V) -> bool,
        rehash: impl EntryHasher<(), V>,
    ) -> RawEntry<'_, (), V, Standard> {
        let is = RefCell::new(is);
        // SAFETY: the query is for values of this type.
        unsafe { self.entry_by(hash, ByTest::<V, _>(&is, PhantomData), None, rehash) }
    }

    /// Makes room for a value, whatever else has its hash.
    #[inline(always)]
    pub fn vacant(
        &mut self,
        hash: u64,
        rehash: impl EntryHasher<(), V>,
    ) -> RawVacant<'_, (), V, Standard> {
        // SAFETY: the format goes to this table's store, which does not change between the site and
        // its use.
        unsafe {
            let (format, store) = (Self::format(rehash), self.store_mut());
            store.catch_up(format, Some(hash));
            let vacancy = store.vacancy(format, hash, store.site(format, hash), None);
            RawVacant::new(self, vacancy)
        }
    }
}
