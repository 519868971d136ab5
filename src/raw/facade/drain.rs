//! Iterators that take entries out. Each entry leaves its slot as it is yielded, so whatever is
//! dropped, forgotten or panics, the inventory owns exactly those that are left.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::{Blueprint, RawIter, RawTable};
use crate::raw::bucket::EntryHasher;
use crate::raw::entries::{Cursor, Tour};

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    /// Takes the next entry of `tour` that `wanted` picks.
    ///
    /// # Safety
    ///
    /// The tour is this table's, as `Tour::next` requires.
    #[inline]
    unsafe fn take_next(
        &mut self,
        tour: &mut Tour,
        mut wanted: impl FnMut(&K, &mut V) -> bool,
    ) -> Option<(K, V)> {
        self.renew_types();
        // SAFETY: the tour is current. The table is borrowed exclusively, the references end with
        // the call to `wanted`, and only the entry just yielded is taken.
        unsafe {
            loop {
                let (location, entry) = self.next(tour)?;
                let (key, value) = entry.exclusive();
                if wanted(key, value) {
                    return Some(self.take(location, entry));
                }
            }
        }
    }

    pub fn extract(&mut self) -> RawExtract<'_, K, V, Kind> {
        RawExtract { tour: self.tour(), left: self.len(), table: self }
    }

    /// Looks at `slots` slots, rounded up to whole buckets. Returns whether the pass is complete.
    ///
    /// No entry moves before the end of a pass, so one that nothing disturbs sees each entry once.
    pub fn retain_step(
        &mut self,
        cursor: &mut Cursor,
        slots: usize,
        mut keep: impl FnMut(&K, &mut V) -> bool,
        rehash: impl EntryHasher<K, V>,
    ) -> bool {
        // SAFETY: both go to this table's inventory.
        let (format, shape) = unsafe { (Self::format(rehash), Self::shape()) };
        let share = slots.div_ceil(shape.slots).max(1);
        let mut buckets = share;
        while buckets > 0
            && let Some((mut tour, next)) = self.inventory().advance(cursor, shape, &mut buckets)
        {
            // SAFETY: the tour has just been made, and only it changes the table until it is over.
            unsafe {
                while self.take_next(&mut tour, |key, value| !keep(key, value)).is_some() {}
                self.inventory_mut().arrive(format, cursor, next);
            }
        }
        // SAFETY: the format is this table's.
        unsafe { self.inventory_mut() }.finish_step(format, cursor, share)
    }

    pub fn drain(&mut self) -> RawDrain<'_, K, V, Kind> {
        let mut taken = Self::new();
        taken.swap_entries(self);
        RawDrain { tour: taken.tour(), taken, home: self.into(), borrow: PhantomData }
    }

    pub fn into_entries(self) -> RawIntoIter<K, V, Kind> {
        let mut entries = RawIntoIter { table: self, tour: Tour::default(), in_tail: false };
        entries.start_tour();
        entries
    }
}

pub struct RawExtract<'a, K, V, Kind: Blueprint> {
    table: &'a mut RawTable<K, V, Kind>,
    tour: Tour,
    left: usize,
}

impl<K, V, Kind: Blueprint> RawExtract<'_, K, V, Kind> {
    #[inline]
    pub fn next_if(&mut self, mut wanted: impl FnMut(&K, &mut V) -> bool) -> Option<(K, V)> {
        let count = |key: &K, value: &mut V| {
            self.left -= 1;
            wanted(key, value)
        };
        // SAFETY: the tour is this table's, which only it has changed.
        unsafe { self.table.take_next(&mut self.tour, count) }
    }

    /// The entries not yet looked at.
    pub fn remaining(&self) -> usize {
        self.left
    }
}

/// It holds the inventory while it lives, so that forgetting it leaves an empty map, as in std. The
/// map keeps its ledger, and the leaked bytes stay charged to it.
pub struct RawDrain<'a, K, V, Kind: Blueprint> {
    taken: RawTable<K, V, Kind>,
    tour: Tour,
    /// A pointer keeps this covariant. That is sound because only an empty inventory goes back.
    home: NonNull<RawTable<K, V, Kind>>,
    borrow: PhantomData<&'a ()>,
}

// SAFETY: the pointer stands for an exclusive borrow of an inventory that holds no entries.
unsafe impl<K: Send, V: Send, Kind: Blueprint> Send for RawDrain<'_, K, V, Kind> {}
// SAFETY: as above.
unsafe impl<K: Sync, V: Sync, Kind: Blueprint> Sync for RawDrain<'_, K, V, Kind> {}

impl<K, V, Kind: Blueprint> RawDrain<'_, K, V, Kind> {
    pub fn rest(&self) -> RawIter<'_, K, V, Kind> {
        // SAFETY: the tour is this table's, which only it has changed.
        unsafe { self.taken.iter_from(self.tour.clone()) }
    }
}

impl<K, V, Kind: Blueprint> Iterator for RawDrain<'_, K, V, Kind> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        // SAFETY: the tour is this table's, which only it has changed.
        unsafe { self.taken.take_next(&mut self.tour, |_, _| true) }
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.taken.len(), Some(self.taken.len()))
    }
}

impl<K, V, Kind: Blueprint> ExactSizeIterator for RawDrain<'_, K, V, Kind> {}

impl<K, V, Kind: Blueprint> Drop for RawDrain<'_, K, V, Kind> {
    fn drop(&mut self) {
        let home = self.home;
        // The memory goes back even if a drop panics, and `clear` leaves it empty even then.
        let mut taken = scopeguard::guard(&mut self.taken, |taken| {
            // SAFETY: the map is borrowed exclusively for the life of the drain.
            let home = unsafe { &mut *home.as_ptr() };
            home.swap_entries(taken);
            // SAFETY: the shape is that of the map's types, and the inventory holds no entry.
            unsafe { home.inventory_mut().shrink_emptied(RawTable::<K, V, Kind>::shape()) };
        });
        taken.clear();
    }
}

/// Empties a large table from its end, and releases its buckets as they are done.
pub struct RawIntoIter<K, V, Kind: Blueprint> {
    table: RawTable<K, V, Kind>,
    tour: Tour,
    /// The tour covers the table's tail alone, not all that is left.
    in_tail: bool,
}

impl<K, V, Kind: Blueprint> RawIntoIter<K, V, Kind> {
    pub fn rest(&self) -> RawIter<'_, K, V, Kind> {
        let tour = if self.in_tail { self.table.tour() } else { self.tour.clone() };
        // SAFETY: the tour is new, or is the one that alone has changed the table.
        unsafe { self.table.iter_from(tour) }
    }

    fn start_tour(&mut self) {
        // SAFETY: the format goes to this table's inventory. This iterator owns the table, and only
        // tours it, takes from it and drops it.
        let tail =
            unsafe { self.table.inventory_mut().gather_tail(RawTable::<K, V, Kind>::format(())) };
        self.in_tail = tail.is_some();
        self.tour = tail.unwrap_or_else(|| self.table.tour());
    }

    #[cold]
    fn cut_tail(&mut self) {
        self.tour = Tour::default();
        // SAFETY: the tail has been emptied, and its tour is over.
        unsafe { self.table.inventory_mut().cut_tail(RawTable::<K, V, Kind>::shape()) };
        self.start_tour();
    }
}

impl<K, V, Kind: Blueprint> Default for RawIntoIter<K, V, Kind> {
    fn default() -> Self {
        RawTable::new().into_entries()
    }
}

impl<K, V, Kind: Blueprint> Iterator for RawIntoIter<K, V, Kind> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        loop {
            // SAFETY: the tour is this table's, and is made anew after each cut.
            let pair = unsafe { self.table.take_next(&mut self.tour, |_, _| true) };
            if pair.is_some() || !self.in_tail {
                return pair;
            }
            self.cut_tail();
        }
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.table.len(), Some(self.table.len()))
    }
}

impl<K, V, Kind: Blueprint> ExactSizeIterator for RawIntoIter<K, V, Kind> {}
