//! An entry that has been found, or room that has been made for one. Both borrow the table
//! exclusively, which keeps them valid.

use std::panic::RefUnwindSafe;

use super::{Blueprint, RawTable, Standard};
use crate::error::{Error, InsertError};
use crate::raw::bucket::{EntryPtr, Format, key_types};
use crate::raw::entries::{Location, Vacancy};

pub enum RawEntry<'a, K, V, Kind: Blueprint> {
    Occupied(RawOccupied<'a, K, V, Kind>),
    Vacant(RawVacant<'a, K, V, Kind>),
}

pub struct RawOccupied<'a, K, V, Kind: Blueprint> {
    table: &'a mut RawTable<K, V, Kind>,
    location: Location,
    entry: EntryPtr,
}

// SAFETY: the addresses point into the table, so this is no more than the reference to it.
unsafe impl<K: Send, V: Send, Kind: Blueprint> Send for RawOccupied<'_, K, V, Kind> {}
// SAFETY: as above.
unsafe impl<K: Sync, V: Sync, Kind: Blueprint> Sync for RawOccupied<'_, K, V, Kind> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, Kind: Blueprint> RefUnwindSafe
    for RawOccupied<'_, K, V, Kind>
{
}

impl<'a, K, V, Kind: Blueprint> RawOccupied<'a, K, V, Kind> {
    /// # Safety
    ///
    /// `table` has an entry at `location`, with the addresses `entry`, and has renewed
    /// its types.
    #[inline]
    pub(super) unsafe fn new(
        table: &'a mut RawTable<K, V, Kind>,
        location: Location,
        entry: EntryPtr,
    ) -> Self {
        Self { table, location, entry }
    }

    #[inline]
    pub fn key(&self) -> &K {
        // SAFETY: the entry is there while the table is borrowed.
        unsafe { self.entry.shared::<K, V>() }.0
    }

    #[inline]
    pub fn get(&self) -> &V {
        // SAFETY: the entry is there while the table is borrowed.
        unsafe { self.entry.shared::<K, V>() }.1
    }

    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        // SAFETY: the entry is there, and is reached only through `self`.
        unsafe { self.entry.exclusive::<K, V>() }.1
    }

    #[inline]
    pub fn into_pair(self) -> (&'a K, &'a mut V) {
        // SAFETY: the entry is there, and the references take over the borrow of the table.
        unsafe { self.entry.exclusive() }
    }

    #[inline]
    pub fn into_mut(self) -> &'a mut V {
        self.into_pair().1
    }

    /// Exchanges the key for an equal one.
    #[inline]
    pub fn replace_key(&mut self, key: K) -> K {
        // Equal integers cannot be told apart, and an unequal one could mark the slot as free.
        if key_types::is_integer::<K>() {
            return key;
        }
        // SAFETY: the entry is there, and is reached only through `self`.
        unsafe { self.entry.key.cast::<K>().replace(key) }
    }

    #[inline]
    pub fn remove(self) -> (K, V) {
        // SAFETY: the entry is there, and references to it ended with `self`.
        unsafe { self.table.take(self.location, self.entry) }
    }

    #[inline]
    pub fn into_table(self) -> &'a mut RawTable<K, V, Kind> {
        self.table
    }
}

impl<'a, V> RawOccupied<'a, (), V, Standard> {
    /// Takes the value out, and keeps its place for another with the same hash.
    #[inline]
    pub fn vacate(self) -> (V, RawVacant<'a, (), V, Standard>) {
        // SAFETY: the entry is there, references to it ended with `self`, and the format goes to
        // this table's inventory. Taking the entry makes the vacancy, and the types have been
        // renewed.
        unsafe {
            let format = RawTable::<(), V, Standard>::format(());
            let vacancy = self.table.inventory().vacancy_under(format, self.location);
            let ((), value) = self.table.take(self.location, self.entry);
            (value, RawVacant::new(self.table, Ok(vacancy)))
        }
    }
}

#[cfg(feature = "cache")]
impl<V> RawVacant<'_, (), V, Standard> {
    /// Inserts what `make` gives, and calls it only if there is room.
    #[inline(always)]
    pub fn fill(self, make: impl FnOnce() -> V) -> Result<(), Error> {
        let (vacancy, value) = (self.vacancy?, make());
        // SAFETY: as in `insert`. The key is no integer, and `make` cannot reach the table.
        unsafe {
            let format = RawTable::<(), V, Standard>::format(());
            self.table.inventory_as_it_is().occupy(format, vacancy, false).1.write((), value);
        }
        Ok(())
    }
}

/// At a ceiling it remembers the refusal until it is asked to insert.
pub struct RawVacant<'a, K, V, Kind: Blueprint> {
    table: &'a mut RawTable<K, V, Kind>,
    vacancy: Result<Vacancy, Error>,
}

impl<'a, K, V, Kind: Blueprint> RawVacant<'a, K, V, Kind> {
    /// # Safety
    ///
    /// `vacancy` is the last thing that `table` made, and it has renewed its types.
    #[inline]
    pub(super) unsafe fn new(
        table: &'a mut RawTable<K, V, Kind>,
        vacancy: Result<Vacancy, Error>,
    ) -> Self {
        Self { table, vacancy }
    }

    #[inline]
    pub fn into_table(self) -> &'a mut RawTable<K, V, Kind> {
        self.table
    }

    #[inline(always)]
    pub fn insert(
        self,
        key: K,
        value: V,
    ) -> Result<RawOccupied<'a, K, V, Kind>, InsertError<K, V>> {
        let is_zero = matches!(key_types::as_integer::<K, K>(&key), Some(0));
        // SAFETY: the format goes to this table's inventory, which has been borrowed since the
        // vacancy was made, and the entry is written at once.
        unsafe {
            let format = RawTable::<K, V, Kind>::format(());
            let vacancy = self.vacancy.and_then(|vacancy| match is_zero {
                true => {
                    self.table.inventory_as_it_is().provide_zero(format.shape()).map(|()| vacancy)
                }
                false => Ok(vacancy),
            });
            let vacancy = match vacancy {
                Ok(vacancy) => vacancy,
                Err(error) => {
                    self.table.note_refusal();
                    return Err(InsertError::new(error, key, value));
                }
            };
            let (location, entry) =
                self.table.inventory_as_it_is().occupy(format, vacancy, is_zero);
            entry.write(key, value);
            Ok(RawOccupied::new(self.table, location, entry))
        }
    }
}
