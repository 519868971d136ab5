//! Iterators that leave the entries where they are.

use std::marker::PhantomData;

use super::{Blueprint, RawTable};
use crate::raw::bucket::EntryPtr;
use crate::raw::entries::{Location, Tour};

/// A tour together with the table that it is over. It has no table if it came from `default`.
struct Borrowed<'a, K, V, Kind: Blueprint> {
    table: Option<&'a RawTable<K, V, Kind>>,
    tour: Tour,
}

impl<'a, K, V, Kind: Blueprint> Borrowed<'a, K, V, Kind> {
    #[inline(always)]
    fn next(&mut self) -> Option<EntryPtr> {
        // SAFETY: the tour is this table's, which is borrowed.
        unsafe { self.table?.next(&mut self.tour) }.map(|(_, entry)| entry)
    }

    #[inline]
    fn fold<A>(self, state: A, visit: impl FnMut(A, EntryPtr) -> A) -> A {
        match self.table {
            // SAFETY: the tour is this table's, which is borrowed.
            Some(table) => unsafe {
                self.tour.fold(table.inventory(), RawTable::<K, V, Kind>::format(()), state, visit)
            },
            None => state,
        }
    }
}

/// Some of a table's entries, by shared reference.
pub struct RawShare<'a, K, V, Kind: Blueprint>(Borrowed<'a, K, V, Kind>);

impl<'a, K, V, Kind: Blueprint> RawShare<'a, K, V, Kind> {
    /// # Safety
    ///
    /// The tour is this table's, as `Tour::next` requires.
    unsafe fn resume(table: &'a RawTable<K, V, Kind>, tour: Tour) -> Self {
        Self(Borrowed { table: Some(table), tour })
    }

    #[cfg(feature = "rayon")]
    pub fn split(mut self) -> (Self, Option<Self>) {
        let other = self.0.tour.split().map(|tour| Self(Borrowed { table: self.0.table, tour }));
        (self, other)
    }
}

impl<K, V, Kind: Blueprint> Clone for RawShare<'_, K, V, Kind> {
    fn clone(&self) -> Self {
        Self(Borrowed { table: self.0.table, tour: self.0.tour.clone() })
    }
}

impl<K, V, Kind: Blueprint> Default for RawShare<'_, K, V, Kind> {
    fn default() -> Self {
        Self(Borrowed { table: None, tour: Tour::default() })
    }
}

impl<'a, K, V, Kind: Blueprint> Iterator for RawShare<'a, K, V, Kind> {
    type Item = (&'a K, &'a V);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the table is borrowed for `'a`.
        self.0.next().map(|entry| unsafe { entry.shared() })
    }

    #[inline]
    fn fold<A, F: FnMut(A, Self::Item) -> A>(self, state: A, mut visit: F) -> A {
        // SAFETY: the table is borrowed for `'a`.
        self.0.fold(state, |state, entry| visit(state, unsafe { entry.shared() }))
    }
}

/// Some of a table's entries, with their values by exclusive reference. The table is borrowed
/// exclusively, though it is held as shared, which keeps this covariant in `K`.
pub struct RawShareMut<'a, K, V, Kind: Blueprint> {
    share: RawShare<'a, K, V, Kind>,
    values: PhantomData<&'a mut V>,
}

impl<K, V, Kind: Blueprint> RawShareMut<'_, K, V, Kind> {
    #[cfg(feature = "rayon")]
    pub fn split(self) -> (Self, Option<Self>) {
        let wrap = |share| Self { share, values: PhantomData };
        let (first, second) = self.share.split();
        (wrap(first), second.map(wrap))
    }
}

// SAFETY: it gives keys by shared reference, and each value to one share alone.
unsafe impl<K: Sync, V: Send, Kind: Blueprint> Send for RawShareMut<'_, K, V, Kind> {}

impl<K, V, Kind: Blueprint> Default for RawShareMut<'_, K, V, Kind> {
    fn default() -> Self {
        Self { share: RawShare::default(), values: PhantomData }
    }
}

impl<'a, K, V, Kind: Blueprint> Iterator for RawShareMut<'a, K, V, Kind> {
    type Item = (&'a K, &'a mut V);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the table is borrowed exclusively for `'a`, and each entry comes once.
        self.share.0.next().map(|entry| unsafe { entry.exclusive() })
    }

    #[inline]
    fn fold<A, F: FnMut(A, Self::Item) -> A>(self, state: A, mut visit: F) -> A {
        // SAFETY: the table is borrowed exclusively for `'a`, and each entry comes once.
        self.share.0.fold(state, |state, entry| visit(state, unsafe { entry.exclusive() }))
    }
}

/// An iterator over all of a table's entries, which therefore knows how many are left.
#[derive(Clone, Default)]
pub struct Counted<I> {
    entries: I,
    left: usize,
}

impl<I: Iterator> Iterator for Counted<I> {
    type Item = I::Item;

    #[inline(always)]
    fn next(&mut self) -> Option<I::Item> {
        let entry = self.entries.next()?;
        self.left = self.left.wrapping_sub(1);
        Some(entry)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }

    #[inline]
    fn fold<A, F: FnMut(A, I::Item) -> A>(self, state: A, visit: F) -> A {
        self.entries.fold(state, visit)
    }
}

impl<I: Iterator> ExactSizeIterator for Counted<I> {}

pub type RawIter<'a, K, V, Kind> = Counted<RawShare<'a, K, V, Kind>>;

/// As `Counted<RawShareMut>`, but the only iterator over its table, which changes what may be sent.
pub struct RawIterMut<'a, K, V, Kind: Blueprint>(Counted<RawShareMut<'a, K, V, Kind>>);

// SAFETY: it stands for an exclusive borrow of the table, so no other thread reaches the keys. This
// is the bound of std's iterator.
unsafe impl<K: Send, V: Send, Kind: Blueprint> Send for RawIterMut<'_, K, V, Kind> {}

impl<K, V, Kind: Blueprint> RawIterMut<'_, K, V, Kind> {
    /// The entries still to come. None of them has been handed out.
    pub fn rest(&self) -> RawIter<'_, K, V, Kind> {
        Counted { entries: self.0.entries.share.clone(), left: self.0.left }
    }
}

impl<K, V, Kind: Blueprint> Default for RawIterMut<'_, K, V, Kind> {
    fn default() -> Self {
        Self(Counted::default())
    }
}

impl<'a, K, V, Kind: Blueprint> Iterator for RawIterMut<'a, K, V, Kind> {
    type Item = (&'a K, &'a mut V);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }

    #[inline]
    fn fold<A, F: FnMut(A, Self::Item) -> A>(self, state: A, visit: F) -> A {
        self.0.fold(state, visit)
    }
}

impl<K, V, Kind: Blueprint> ExactSizeIterator for RawIterMut<'_, K, V, Kind> {}

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    #[inline]
    pub(super) fn tour(&self) -> Tour {
        // SAFETY: the shape goes to this table's inventory.
        Tour::new(self.inventory(), unsafe { Self::shape() })
    }

    /// # Safety
    ///
    /// The tour is this table's, as `Tour::next` requires.
    #[inline(always)]
    pub(super) unsafe fn next(&self, tour: &mut Tour) -> Option<(Location, EntryPtr)> {
        // SAFETY: passed on from the caller. The format goes to this table's inventory.
        unsafe { tour.next(self.inventory(), Self::format(())) }
    }

    #[inline]
    pub fn share(&self) -> RawShare<'_, K, V, Kind> {
        // SAFETY: the tour is new.
        unsafe { RawShare::resume(self, self.tour()) }
    }

    #[inline]
    pub fn share_mut(&mut self) -> RawShareMut<'_, K, V, Kind> {
        self.renew_types();
        // SAFETY: the tour is new.
        RawShareMut { share: unsafe { RawShare::resume(self, self.tour()) }, values: PhantomData }
    }

    #[inline]
    pub fn iter(&self) -> RawIter<'_, K, V, Kind> {
        Counted { left: self.len(), entries: self.share() }
    }

    /// All the entries, which are those that `tour` has yet to give.
    ///
    /// # Safety
    ///
    /// The tour is this table's, as `Tour::next` requires.
    pub(super) unsafe fn iter_from(&self, tour: Tour) -> RawIter<'_, K, V, Kind> {
        // SAFETY: passed on from the caller.
        Counted { left: self.len(), entries: unsafe { RawShare::resume(self, tour) } }
    }

    #[inline]
    pub fn iter_mut(&mut self) -> RawIterMut<'_, K, V, Kind> {
        RawIterMut(Counted { left: self.len(), entries: self.share_mut() })
    }
}
