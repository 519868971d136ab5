//! What an inventory does for one entry: finding it, making room for it, and counting it in and
//! out.

use super::{Inventory, Location, Vacancy};
use crate::error::Error;
use crate::raw::bucket::{EntryPtr, Format, Hashing, Query, Shape};
use crate::raw::tables::{Claim, Plan, Search, Table, Tools};

/// An entry, or else the table's site for its hash, if the table was looked at.
type Lookup<T> = Result<(Location, EntryPtr), Option<<T as Table>::Site>>;

/// Tells the compiler to lay the calling branch out of the way.
#[cold]
#[inline(always)]
fn rarely() {}

impl<T: Table> Inventory<T> {
    /// The table's site for `hash`, unless the inventory is empty.
    #[inline(always)]
    pub fn site(&self, format: impl Format, hash: u64) -> Option<T::Site> {
        // SAFETY: an inventory with entries has buckets.
        if self.len > 0 { Some(unsafe { self.table.site(format, hash) }) } else { None }
    }

    #[inline]
    pub fn prefetch(&self, format: impl Format, hash: u64, eager: bool) {
        if let Some(site) = self.site(format, hash) {
            // SAFETY: the site is current.
            unsafe { self.table.prefetch(format, site, eager) }
        }
    }

    #[inline]
    pub fn plan(&self, format: impl Hashing, hash: u64, query: impl Query) -> Option<Plan> {
        // SAFETY: the site is current.
        unsafe { self.table.plan(format, self.site(format, hash)?, query) }
    }

    #[inline(always)]
    pub fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        eager: bool,
    ) -> Lookup<T> {
        if let Some(0) = query.integer() {
            rarely();
            return self.find_zero(format.shape()).ok_or(None);
        }
        let site = self.site(format, hash).ok_or(None)?;
        // SAFETY: the site is current.
        if let Some((position, entry)) = unsafe { self.table.find(format, site, query, eager) } {
            return Ok((Location::Slot(position), entry));
        }
        if format.shape().has_integer_keys
            && query.integer().is_none()
            && let Some((location, entry)) = self.find_zero(format.shape())
            // SAFETY: the slot of the key 0 is occupied.
            && unsafe { query.is(entry) }
        {
            return Ok((location, entry));
        }
        if self.overflow.is_empty() {
            return Err(Some(site));
        }
        rarely();
        let (index, entry) = self.overflow.find(hash, query).ok_or(None)?;
        Ok((Location::Overflow(index), entry))
    }

    #[inline]
    fn find_zero(&self, shape: &Shape) -> Option<(Location, EntryPtr)> {
        if self.has_zero { Some((Location::Zero, self.zero.entry(shape))) } else { None }
    }

    /// Makes room for a new entry.
    ///
    /// # Safety
    ///
    /// The site, if there is one, is this inventory's for `hash`, and the inventory has not changed
    /// since.
    #[inline(always)]
    pub unsafe fn vacancy(
        &mut self,
        format: impl Hashing,
        hash: u64,
        site: Option<T::Site>,
        plan: Option<Plan>,
    ) -> Result<Vacancy, Error> {
        if let Some(site) = site
            // SAFETY: passed on from the caller.
            && let Some(claim) = unsafe { self.claim(format, site, plan) }
        {
            return Ok(Vacancy::Slot(claim));
        }
        self.vacancy_after_upkeep(format, hash, site.is_some())
    }

    /// Whether an insert needs neither growth nor a look at the overflow area.
    #[inline(always)]
    pub(super) fn is_calm(&self) -> bool {
        self.len < self.grow_at && self.overflow.is_empty()
    }

    /// The usual way to a slot. It is out of line, so that a program has one copy for each type of
    /// map, and it calls nothing, so that its loop keeps the table's fields in registers.
    ///
    /// # Safety
    ///
    /// The site is current.
    #[inline(never)]
    unsafe fn claim(
        &mut self,
        format: impl Hashing,
        site: T::Site,
        plan: Option<Plan>,
    ) -> Option<Claim> {
        if !self.is_calm() {
            return None;
        }
        let (search, settings) = (Search::OneMove(plan), self.policy.settings());
        // SAFETY: passed on from the caller.
        unsafe { self.table.claim(format, site, search, settings, &mut self.ledger) }
    }

    #[cold]
    #[inline(never)]
    fn vacancy_after_upkeep(
        &mut self,
        format: impl Hashing,
        hash: u64,
        was_tried: bool,
    ) -> Result<Vacancy, Error> {
        self.make_room(Tools::of(&format), hash, was_tried)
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
        let placed = match vacancy {
            // SAFETY: passed on from the caller.
            _ if is_zero => (Location::Zero, unsafe { self.occupy_zero(format.shape()) }),
            Vacancy::Slot(claim) => {
                // SAFETY: passed on from the caller.
                (Location::Slot(claim.position()), unsafe { self.table.occupy(format, claim) })
            }
            Vacancy::Overflow(hash) => {
                // SAFETY: passed on from the caller.
                let (index, entry) = unsafe { self.overflow.push(hash) };
                (Location::Overflow(index), entry)
            }
        };
        self.len += 1;
        self.changes = self.changes.wrapping_add(1);
        placed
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
            Location::Overflow(index) => self.overflow.vacate(index),
            Location::Zero => self.has_zero = false,
        }
        self.len -= 1;
        self.changes = self.changes.wrapping_add(1);
        self.wake_if_sparse();
    }
}
