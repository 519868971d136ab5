//! Iterators that take entries out. Each entry leaves its slot as it is yielded, so whatever is
//! dropped, forgotten or panics, the store owns exactly those that are left.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::account::Account;
use super::blueprint::Blueprint;
use super::erased::Erased;
use super::iter::RawShare;
use super::raw_table::RawTable;
use super::store::Walk;

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    /// Takes the next entry of `walk` that `wanted` picks.
    ///
    /// # Safety
    ///
    /// The walk is this table's, as `Walk::next` requires.
    #[inline]
    pub(super) unsafe fn take_next(
        &mut self,
        walk: &mut Walk,
        mut wanted: impl FnMut(&K, &mut V) -> bool,
    ) -> Option<(K, V)> {
        let store = self.store.get_mut();
        // SAFETY: the walk is current. The table is borrowed exclusively, the references end with
        // the call to `wanted`, and only the entry just yielded is taken.
        unsafe {
            loop {
                let (location, entry) = walk.next(store)?;
                let (key, value) = entry.exclusive();
                if wanted(key, value) {
                    return Some(store.take(location));
                }
            }
        }
    }

    pub fn extract(&mut self) -> RawExtract<'_, K, V, Kind> {
        RawExtract { walk: Walk::new(self.store.get()), left: self.len(), table: self }
    }

    pub fn drain(&mut self) -> RawDrain<'_, K, V, Kind> {
        let store = std::mem::replace(&mut self.store, Erased::new());
        RawDrain {
            walk: Walk::new(store.get()),
            taken: RawTable { store, account: Account::DEFAULT },
            home: NonNull::from(&mut self.store),
            borrow: PhantomData,
        }
    }

    pub fn into_entries(self) -> RawIntoIter<K, V, Kind> {
        let tail = self.store.get().walk_tail();
        let in_tail = tail.is_some();
        RawIntoIter {
            walk: tail.unwrap_or_else(|| Walk::new(self.store.get())),
            in_tail,
            table: self,
        }
    }
}

pub struct RawExtract<'a, K, V, Kind: Blueprint> {
    table: &'a mut RawTable<K, V, Kind>,
    walk: Walk,
    left: usize,
}

impl<K, V, Kind: Blueprint> RawExtract<'_, K, V, Kind> {
    #[inline]
    pub fn next_if(&mut self, mut wanted: impl FnMut(&K, &mut V) -> bool) -> Option<(K, V)> {
        let count = |key: &K, value: &mut V| {
            self.left -= 1;
            wanted(key, value)
        };
        // SAFETY: the walk is this table's, which only it has changed.
        unsafe { self.table.take_next(&mut self.walk, count) }
    }

    /// The entries not yet looked at.
    pub fn remaining(&self) -> usize {
        self.left
    }
}

/// It holds the store while it lives, so that forgetting it leaves an empty map, as in std. The
/// map keeps its account, and the leaked bytes stay charged to it.
pub struct RawDrain<'a, K, V, Kind: Blueprint> {
    taken: RawTable<K, V, Kind>,
    walk: Walk,
    /// A pointer keeps this covariant. That is sound because only an empty store goes back.
    home: NonNull<Erased<K, V, Kind>>,
    borrow: PhantomData<&'a ()>,
}

// SAFETY: the pointer stands for an exclusive borrow of a store that holds no entries.
unsafe impl<K: Send, V: Send, Kind: Blueprint> Send for RawDrain<'_, K, V, Kind> {}
// SAFETY: as above.
unsafe impl<K: Sync, V: Sync, Kind: Blueprint> Sync for RawDrain<'_, K, V, Kind> {}

impl<K, V, Kind: Blueprint> RawDrain<'_, K, V, Kind> {
    pub fn rest(&self) -> impl Iterator<Item = (&K, &V)> {
        // SAFETY: the walk is this table's, which only it has changed.
        unsafe { RawShare::resume(&self.taken, self.walk.clone()) }
    }
}

impl<K, V, Kind: Blueprint> Iterator for RawDrain<'_, K, V, Kind> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        // SAFETY: the walk is this table's, which only it has changed.
        unsafe { self.taken.take_next(&mut self.walk, |_, _| true) }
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
        let mut store = scopeguard::guard(&mut self.taken.store, |store| {
            // SAFETY: the map is borrowed exclusively for the life of the drain.
            std::mem::swap(unsafe { &mut *home.as_ptr() }, store);
        });
        store.get_mut().clear();
    }
}

/// Empties a large table from its end, and releases each part as it is done.
pub struct RawIntoIter<K, V, Kind: Blueprint> {
    table: RawTable<K, V, Kind>,
    walk: Walk,
    /// The walk covers the table's tail alone, not all that is left.
    in_tail: bool,
}

impl<K, V, Kind: Blueprint> RawIntoIter<K, V, Kind> {
    pub fn rest(&self) -> impl Iterator<Item = (&K, &V)> {
        let walk = if self.in_tail { Walk::new(self.table.store.get()) } else { self.walk.clone() };
        // SAFETY: the walk is new, or is the one that alone has changed the table.
        unsafe { RawShare::resume(&self.table, walk) }
    }

    #[cold]
    fn cut_tail(&mut self) {
        let mut table = std::mem::replace(&mut self.table, RawTable::new());
        *self = Self::default();
        // SAFETY: this iterator owns the table, and only walks it, takes from it and drops it.
        unsafe { table.store.get_mut().cut_tail(&mut table.account) };
        *self = table.into_entries();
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
            // SAFETY: the walk is this table's, and is made anew after each cut.
            let pair = unsafe { self.table.take_next(&mut self.walk, |_, _| true) };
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
