//! What a table that may hold equal entries needs of an inventory: all the entries of one hash, and
//! the room that a removed one leaves.

use std::cell::Cell;

use super::{Inventory, Location, Vacancy};
use crate::raw::bucket::{EntryPtr, Format, Hashing, Query, Reading};
use crate::raw::memory::Indexed;
use crate::raw::tables::{DysectTable, Table};

/// How far a search for the entries of one hash has come.
#[derive(Clone, Copy)]
pub enum Progress {
    /// It has given this many slots.
    Slots(usize),
    /// It has given this many waiting entries.
    Waiting(usize),
    /// It has given this overflowed entry.
    Overflow(usize),
}

impl Progress {
    pub const START: Self = Self::Slots(0);
}

/// Passes over as many matches as the cell says, and takes the next. It reads no entry.
#[derive(Clone, Copy)]
struct Nth<'a>(&'a Cell<usize>);

// SAFETY: it compares no key, and names no integer.
unsafe impl Query for Nth<'_> {
    #[inline]
    fn integer(self) -> Option<u128> {
        None
    }

    #[inline]
    unsafe fn is(self, _: EntryPtr) -> bool {
        self.0.replace(self.0.get().wrapping_sub(1)) == 0
    }
}

impl<M: Indexed> Inventory<DysectTable<M, 3>> {
    /// The next entry that may have `hash`, in an inventory with tags. While the inventory does not
    /// change, no entry comes twice: a key has another tag for each choice, even if two share a
    /// bucket.
    #[inline]
    pub fn next_sharing(
        &self,
        format: impl Hashing,
        hash: u64,
        progress: &mut Progress,
    ) -> Option<EntryPtr> {
        assert!(!format.shape().has_integer_keys);
        if let Progress::Slots(given) = *progress {
            let skip = (self.len > 0).then_some(Cell::new(given))?;
            // SAFETY: an inventory with entries has buckets.
            let found = unsafe { self.table.find(format, hash, Nth(&skip), Reading::PLAIN) };
            if let Some((_, entry)) = found {
                *progress = Progress::Slots(given + 1);
                return Some(entry);
            }
            *progress = Progress::Waiting(0);
        }
        if let Progress::Waiting(given) = *progress
            && let Some(place) = self.waiting.list().and_then(|list| list.sharing(hash).nth(given))
        {
            *progress = Progress::Waiting(given + 1);
            return Some(self.waiting.entry(place));
        }
        let after = if let Progress::Overflow(index) = *progress { Some(index) } else { None };
        let index = self.overflow.next_sharing(hash, after)?;
        *progress = Progress::Overflow(index);
        Some(self.overflow.entry(index))
    }

    /// The vacancy that there will be once the entry at `location` has been vacated, in an
    /// inventory with tags. It is for an entry with the same hash.
    ///
    /// # Safety
    ///
    /// The location holds an entry of this inventory.
    #[inline]
    pub unsafe fn vacancy_under(&self, format: impl Format, location: Location) -> Vacancy {
        match location {
            // SAFETY: passed on from the caller.
            Location::Slot(at) => Vacancy::Slot(unsafe { self.table.claim_under(format, at) }),
            Location::Overflow(index) => Vacancy::Overflow(self.overflow.hash_of(index)),
            Location::Waiting(place) => Vacancy::Waiting(place),
            Location::Zero => unreachable!("an inventory with tags has no key 0"),
        }
    }
}
