//! A map's entries, wherever they are: in the table, in the overflow area, or, for the integer key
//! 0, in a slot of its own.
//!
//! The store counts them, and decides when the table resizes. It is the same for all eight tables
//! and for all types: the facade reads, writes and drops entries at the addresses that it gives.

mod copy;
mod cursor;
mod grow;
mod order;
mod policy;
mod sample;
mod shrink;
mod tail;
mod tour;
mod zero;

use std::mem;

pub use self::cursor::Cursor;
use self::policy::Policy;
pub use self::tour::Tour;
use self::zero::ZeroSlot;
use super::bucket::{EntryPtr, Format, Hashing, Query, Shape};
use super::tables::{Claim, Overflow, Plan, Position, Search, Table, Tools};
use crate::ceiling::{Ceilings, Ledger};
use crate::error::Error;
use crate::mixing::Random;
use crate::seed::fresh_seed;
use crate::settings::Settings;
use crate::stats::Stats;

/// Where an entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    Slot(Position),
    Overflow(usize),
    Zero,
}

/// Where a new entry will go.
#[derive(Clone, Copy)]
pub enum Vacancy {
    Slot(Claim),
    Overflow,
}

pub struct Store<T> {
    table: T,
    overflow: Overflow,
    /// Allocated with the first buckets.
    zero: ZeroSlot,
    has_zero: bool,
    /// Counts inserts and removals, so that each of them moves the start of an iteration.
    changes: u32,
    /// The writes until the store next looks for work that has been put off.
    countdown: u16,
    /// When it is not 0, the table has buckets.
    len: usize,
    /// An insert that finds this many entries makes room first.
    grow_at: usize,
    /// 0 until the first insert needs one.
    seed: u64,
    policy: Policy,
    /// Dropped last, so that a budget gets its bytes back only when they are free.
    ledger: Ledger,
}

impl<T: Table> Store<T> {
    pub const EMPTY: Self = Self {
        table: T::EMPTY,
        overflow: Overflow::EMPTY,
        zero: ZeroSlot::NONE,
        has_zero: false,
        changes: 0,
        countdown: shrink::WRITES_BETWEEN_ROUNDS,
        len: 0,
        grow_at: 0,
        seed: 0,
        policy: Policy::DEFAULT,
        ledger: Ledger::UNLIMITED,
    };

    /// Gives a new store its settings, and the room that they ask for.
    pub fn configure(
        &mut self,
        shape: &'static Shape,
        settings: Settings,
        ceilings: Ceilings,
    ) -> Result<(), Error> {
        settings.check()?;
        let (entries, tools) = (settings.capacity, Tools::without_hasher(shape));
        (self.policy, self.ledger) = (Policy::new(settings)?, Ledger::new(ceilings)?);
        self.open(tools)?;
        self.reserve(tools, entries)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.grow_at.max(self.len)
    }

    #[inline]
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Counts a call that failed for want of memory.
    pub fn note_refusal(&mut self) {
        self.ledger.note_refusal();
    }

    /// The entries in the table's slots.
    fn resident(&self) -> usize {
        self.len - self.overflow.len() - usize::from(self.has_zero)
    }

    pub fn stats(&self, shape: &Shape) -> Stats {
        let slots = self.table.buckets() * shape.slots;
        Stats {
            entries: self.len,
            slots,
            load: self.resident() as f64 / slots.max(1) as f64,
            committed_bytes: self.ledger.held(),
            peak_bytes: self.ledger.peak(),
            reserved_bytes: self.table.reserved_bytes(),
            overflowed: self.overflow.len(),
        }
    }

    #[inline]
    pub fn seed(&self) -> u64 {
        self.seed
    }

    #[inline]
    pub fn seed_for_insert(&mut self) -> u64 {
        #[cold]
        fn draw(policy: &Policy) -> u64 {
            let chosen = policy.settings().seed.map(|seed| Random::new(seed).word());
            chosen.unwrap_or_else(fresh_seed).max(1)
        }
        if self.seed == 0 {
            self.seed = draw(&self.policy);
        }
        self.seed
    }

    #[inline]
    pub fn prefetch(&self, format: impl Format, hash: u64, to_insert: bool) {
        if self.len > 0 {
            // SAFETY: a store with entries has buckets.
            unsafe { self.table.prefetch(format, hash, to_insert) }
        }
    }

    #[inline]
    pub fn plan(&self, format: impl Hashing, hash: u64, query: impl Query) -> Option<Plan> {
        // SAFETY: a store with entries has buckets.
        if self.len > 0 { unsafe { self.table.plan(format, hash, query) } } else { None }
    }

    #[inline(always)]
    pub fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        eager: bool,
    ) -> Option<(Location, EntryPtr)> {
        if self.len == 0 {
            return None;
        }
        if let Some(0) = query.integer() {
            return self.find_zero(format.shape());
        }
        // SAFETY: a store with entries has buckets.
        if let Some((position, entry)) = unsafe { self.table.find(format, hash, query, eager) } {
            return Some((Location::Slot(position), entry));
        }
        if format.shape().has_integer_keys
            && query.integer().is_none()
            && let Some((location, entry)) = self.find_zero(format.shape())
            // SAFETY: the slot of the key 0 is occupied.
            && unsafe { query.is(entry.key) }
        {
            return Some((location, entry));
        }
        if self.overflow.is_empty() {
            return None;
        }
        let (index, entry) = self.overflow.find(hash, query)?;
        Some((Location::Overflow(index), entry))
    }

    #[inline]
    fn find_zero(&self, shape: &Shape) -> Option<(Location, EntryPtr)> {
        if self.has_zero { Some((Location::Zero, self.zero.entry(shape))) } else { None }
    }

    /// Makes room for a key that is not in the store. It is out of line, so that a program has one
    /// copy for each type of map, wherever it inserts.
    #[inline(never)]
    pub fn vacancy(
        &mut self,
        format: impl Hashing,
        hash: u64,
        plan: Option<Plan>,
    ) -> Result<Vacancy, Error> {
        let search = match self.len < self.grow_at && self.overflow.is_empty() {
            true => Search::Brief(plan),
            false => self.upkeep(Tools::of(&{ format }), hash)?,
        };
        match self.table.claim(format, hash, search, self.policy.settings(), &mut self.ledger) {
            Some(claim) => Ok(Vacancy::Slot(claim)),
            None => self.vacancy_after_failure(Tools::of(&{ format }), hash, search),
        }
    }

    /// Counts a new entry, and returns where it goes. The key 0 goes to its own slot.
    ///
    /// # Safety
    ///
    /// `vacancy` is this store's, and the store has not changed since. The caller writes the entry
    /// before the store is used again, and `is_zero` says whether its key is the integer 0.
    #[inline(always)]
    pub unsafe fn occupy(
        &mut self,
        format: impl Format,
        vacancy: Vacancy,
        hash: u64,
        is_zero: bool,
    ) -> (Location, EntryPtr) {
        let placed = match vacancy {
            // SAFETY: passed on from the caller.
            _ if is_zero => (Location::Zero, unsafe { self.occupy_zero(format.shape()) }),
            Vacancy::Slot(claim) => {
                // SAFETY: passed on from the caller.
                (Location::Slot(claim.position()), unsafe {
                    self.table.occupy(format, claim, hash)
                })
            }
            Vacancy::Overflow => {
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
    /// The caller writes the entry before the store is used again.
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
    /// The location holds an entry of this store.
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

    /// Empties the store without dropping what is in it. It keeps the memory.
    pub fn forget_entries(&mut self, shape: &'static Shape) {
        if self.len > 0 {
            (0..self.overflow.len()).rev().for_each(|index| self.overflow.vacate(index));
            self.table.clear(shape);
            (self.len, self.has_zero) = (0, false);
        }
        // Refilling from a clone, in the order that the shared seed gives it, would crowd buckets.
        self.seed = 0;
    }

    /// Exchanges entries and memory with `other`. Each keeps its settings and its ledger.
    pub fn swap_entries(&mut self, other: &mut Self) {
        mem::swap(self, other);
        mem::swap(&mut self.policy, &mut other.policy);
        mem::swap(&mut self.ledger, &mut other.ledger);
    }

    /// Frees what dropping the store would leak. Whatever entries it has are forgotten.
    pub fn dismantle(&mut self, shape: &Shape) {
        self.has_zero = false;
        self.zero.release(shape, &mut self.ledger);
    }
}
