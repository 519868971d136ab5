//! What an inventory does for one entry: finding it, making room for it, and counting it in and
//! out.

use super::{Inventory, Location, Vacancy};
use crate::error::Error;
use crate::raw::bucket::{EntryPtr, Format, Hashing, Query, Shape};
use crate::raw::tables::{Claim, Search, Table, Tools};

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
    pub fn prefetch_further(&self, format: impl Hashing, hash: u64, query: impl Query) {
        if let Some(site) = self.site(format, hash) {
            // SAFETY: the site is current.
            unsafe { self.table.prefetch_further(format, site, query, !T::TAKES_WAITING) }
        }
    }

    #[inline(always)]
    pub fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        eager: bool,
    ) -> Option<(Location, EntryPtr)> {
        if let Some(0) = query.integer() {
            rarely();
            return self.find_zero(format.shape());
        }
        let site = self.site(format, hash)?;
        // SAFETY: the site is current.
        if let Some((position, entry)) = unsafe { self.table.find(format, site, query, eager) } {
            return Some((Location::Slot(position), entry));
        }
        if format.shape().has_integer_keys
            && query.integer().is_none()
            && let Some((location, entry)) = self.find_zero(format.shape())
            // SAFETY: the slot of the key 0 is occupied.
            && unsafe { query.is(entry) }
        {
            return Some((location, entry));
        }
        let may_wait =
            T::TAKES_WAITING && self.waiting.list().is_some_and(|list| list.may_have(hash));
        if !may_wait && self.overflow.is_empty() {
            return None;
        }
        // The call returns no more than fits two registers, which keeps the usual paths short.
        let index = self.find_outside(hash, query)?;
        Some(match index.checked_sub(self.overflow.len()) {
            Some(place) => (Location::Waiting(place), self.waiting.entry(place)),
            None => (Location::Overflow(index), self.overflow.entry(index)),
        })
    }

    /// Searches the overflow area and the waiting list, whose places are numbered after it.
    #[cold]
    #[inline(never)]
    fn find_outside(&self, hash: u64, query: impl Query) -> Option<usize> {
        match self
            .waiting
            .list()
            .filter(|_| T::TAKES_WAITING)
            .and_then(|list| list.find(hash, query))
        {
            Some(place) => Some(self.overflow.len() + place),
            None => self.overflow.find(hash, query).map(|(index, _)| index),
        }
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
    ) -> Result<Vacancy, Error> {
        let quick = site.and_then(|site| match self.has_list() {
            true => self.offer(hash),
            // SAFETY: passed on from the caller.
            false => unsafe { self.claim(format, site) }.map(Vacancy::Slot),
        });
        quick.map_or_else(|| self.slow_vacancy(format, hash, site.is_some()), Ok)
    }

    #[inline(always)]
    fn has_list(&self) -> bool {
        T::TAKES_WAITING && self.waiting.list().is_some()
    }

    /// The rest of `vacancy`, out of line. The quick way `was_tried` unless the inventory is empty.
    #[inline(never)]
    fn slow_vacancy(
        &mut self,
        format: impl Hashing,
        hash: u64,
        was_tried: bool,
    ) -> Result<Vacancy, Error> {
        if was_tried
            && self.has_list()
            && let Some(vacancy) = self.offer_after_turn(format, hash)
        {
            return Ok(vacancy);
        }
        self.make_room(Tools::of(&format), hash, was_tried && !self.has_list())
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
    pub(super) unsafe fn claim(&mut self, format: impl Hashing, site: T::Site) -> Option<Claim> {
        if !self.is_calm() {
            return None;
        }
        let (search, settings) = (Search::OneMove, self.policy.settings());
        // SAFETY: passed on from the caller.
        unsafe { self.table.claim(format, site, search, settings, &mut self.ledger) }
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
            Location::Overflow(index) => self.overflow.vacate(index),
            Location::Waiting(place) => {
                self.waiting.list_mut().into_iter().for_each(|list| list.vacate(place))
            }
            Location::Zero => self.has_zero = false,
        }
        self.len -= 1;
        self.changes = self.changes.wrapping_add(1);
        self.wake_if_sparse();
    }
}
