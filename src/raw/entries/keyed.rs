//! What an inventory does for one entry: making room for it, and counting it in and out.

use super::{Inventory, Location, Vacancy};
use crate::error::Error;
use crate::raw::bucket::{EntryPtr, Format, Hashing, Shape};
use crate::raw::tables::{Claim, Search, Table, Tools};

impl<T: Table> Inventory<T> {
    /// Makes room for a new entry.
    #[inline(always)]
    pub fn vacancy(&mut self, format: impl Hashing, hash: u64) -> Result<Vacancy, Error> {
        let quick = match self.has_list() {
            true => self.offer(hash),
            false => self.claim(format, hash).map(Vacancy::Slot),
        };
        quick.map_or_else(|| self.slow_vacancy(format, hash), Ok)
    }

    #[inline(always)]
    fn has_list(&self) -> bool {
        T::TAKES_WAITING && self.waiting.list().is_some()
    }

    /// The rest of `vacancy`, out of line.
    #[inline(never)]
    fn slow_vacancy(&mut self, format: impl Hashing, hash: u64) -> Result<Vacancy, Error> {
        if self.has_list()
            && let Some(vacancy) = self.offer_after_turn(format, hash)
        {
            return Ok(vacancy);
        }
        self.make_room(Tools::of(&format), hash, !self.has_list())
    }

    /// Whether an insert needs neither growth nor a look at the overflow area.
    #[inline(always)]
    pub(super) fn is_calm(&self) -> bool {
        self.len < self.grow_at && self.overflow.is_empty()
    }

    /// The usual way to a slot. It is out of line, so that a program has one copy for each type of
    /// map, and it calls nothing, so that its loop keeps the table's fields in registers.
    #[inline(never)]
    pub(super) fn claim(&mut self, format: impl Hashing, hash: u64) -> Option<Claim> {
        if self.len == 0 || !self.is_calm() {
            return None;
        }
        let (search, settings) = (Search::OneMove, self.policy.settings());
        // SAFETY: an inventory with entries has buckets.
        unsafe { self.table.claim(format, hash, search, settings, &mut self.ledger) }
    }

    /// Counts a new entry, and returns where it goes. The key 0 goes to its own slot.
    ///
    /// # Safety
    ///
    /// `vacancy` is this inventory's, and the inventory has not changed since. The caller writes
    /// the entry before the inventory is used again, and `is_zero` says whether its key is the
    /// integer 0.
    #[inline(always)]
    pub unsafe fn occupy(
        &mut self,
        format: impl Format,
        vacancy: Vacancy,
        is_zero: bool,
    ) -> (Location, EntryPtr) {
        // SAFETY: passed on from the caller.
        let placed = unsafe {
            if is_zero {
                (Location::Zero, self.occupy_zero(format.shape()))
            } else {
                self.fill(format, vacancy)
            }
        };
        self.len += 1;
        self.changes = self.changes.wrapping_add(1);
        placed
    }

    /// As `occupy`, for an entry that is counted already.
    ///
    /// # Safety
    ///
    /// As for `occupy`.
    #[inline(always)]
    pub(super) unsafe fn fill(
        &mut self,
        format: impl Format,
        vacancy: Vacancy,
    ) -> (Location, EntryPtr) {
        // SAFETY: passed on from the caller. A vacancy in the list comes from the list.
        unsafe {
            match vacancy {
                Vacancy::Slot(claim) => {
                    (Location::Slot(claim.position()), self.table.occupy(format, claim))
                }
                Vacancy::Overflow(hash) => {
                    let (index, entry) = self.overflow.push(hash);
                    (Location::Overflow(index), entry)
                }
                Vacancy::Waiting(place) => {
                    let list = self.waiting.list_mut().unwrap_unchecked();
                    list.occupy(place);
                    (Location::Waiting(place), list.pair(format.shape(), place))
                }
            }
        }
    }

    /// # Safety
    ///
    /// The caller writes the entry before the inventory is used again.
    #[cold]
    unsafe fn occupy_zero(&mut self, shape: &Shape) -> EntryPtr {
        assert!(!self.has_zero, "the key inserted is not equivalent to the one looked up");
        let entry = self.zero.entry(shape);
        self.has_zero = true;
        entry
    }

    /// Forgets an entry that the caller has moved out. No other entry moves, but for the last
    /// overflowed one.
    ///
    /// # Safety
    ///
    /// The location holds an entry of this inventory.
    #[inline]
    pub unsafe fn vacate(&mut self, format: impl Format, location: Location) {
        match location {
            // SAFETY: the caller says that the slot is occupied.
            Location::Slot(position) => unsafe { self.table.vacate(format, position) },
            _ => self.vacate_outside(location),
        }
        self.len -= 1;
        self.changes = self.changes.wrapping_add(1);
        self.wake_if_sparse();
    }

    #[cold]
    #[inline(never)]
    fn vacate_outside(&mut self, location: Location) {
        match (location, self.waiting.list_mut()) {
            (Location::Overflow(index), _) => self.overflow.vacate(index),
            (Location::Waiting(place), Some(list)) => list.vacate(place),
            _ => self.has_zero = false,
        }
    }
}
