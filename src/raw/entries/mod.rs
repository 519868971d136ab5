//! A map's entries, wherever they are: in the table, in the overflow area, in the waiting list, or, for the integer key
//! 0, in a slot of its own.
//!
//! The inventory counts them, and decides when the table resizes. It is the same for all eight
//! tables and for all types: the facade reads, writes and drops entries at the addresses that it
//! gives.

mod copy;
mod cursor;
mod grow;
mod keyed;
mod lookup;
mod order;
#[cfg(feature = "serde")]
mod packing;
mod policy;
mod sample;
mod settle;
mod sharing;
mod shrink;
mod tail;
mod tour;
mod waiting;
mod zero;

use std::mem;

pub use self::cursor::Cursor;
use self::policy::Policy;
pub use self::sharing::Progress;
pub use self::tour::Tour;
use self::waiting::Waiting;
use self::zero::ZeroSlot;
use super::bucket::{Shape, Vectors};
use super::tables::{Claim, Overflow, Position, ShortHash, Table, Tools};
use crate::ceiling::{Ceilings, Ledger};
use crate::error::Error;
use crate::hash::mixing::Random;
use crate::hash::seed::fresh_seed;
use crate::raw::settings::Settings;
use crate::raw::stats::Stats;

/// Where an entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    Slot(Position),
    Overflow(usize),
    Waiting(usize),
    Zero,
}

/// Where a new entry will go.
#[derive(Clone, Copy)]
pub enum Vacancy {
    Slot(Claim),
    Overflow(ShortHash),
    Waiting(usize),
}

pub struct Inventory<T> {
    table: T,
    overflow: Overflow,
    waiting: Waiting,
    /// Only a table with buckets has it, and one with no ceiling may not have it yet.
    zero: ZeroSlot,
    has_zero: bool,
    /// It is more than the baseline only while the table has buckets, so a lookup tests both at once.
    vectors: Vectors,
    /// Counts inserts and removals, so that each of them moves the start of an iteration.
    changes: u32,
    /// The writes until the inventory next looks for work that has been put off.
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

impl<T: Table> Inventory<T> {
    pub const EMPTY: Self = Self {
        table: T::EMPTY,
        overflow: Overflow::EMPTY,
        waiting: Waiting::NONE,
        zero: ZeroSlot::NONE,
        has_zero: false,
        vectors: Vectors::BASELINE,
        changes: 0,
        countdown: shrink::WRITES_BETWEEN_ROUNDS,
        len: 0,
        grow_at: 0,
        seed: 0,
        policy: Policy::DEFAULT,
        ledger: Ledger::UNLIMITED,
    };

    /// Gives a new inventory its settings, and the room that they ask for.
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
        if T::PAGES_ONLY {
            self.provide_zero(shape)?;
            self.trim_overflow(shape)?;
        }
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

    #[inline]
    pub fn set_limit(&mut self, bytes: usize) {
        self.ledger.set_limit(bytes);
    }

    /// Counts a call that failed for want of memory.
    pub fn note_refusal(&mut self) {
        self.ledger.note_refusal();
    }

    #[cfg(feature = "internal-checks")]
    pub fn waiting_len(&self) -> usize {
        self.waiting.len()
    }

    /// The entries in the table's slots.
    fn resident(&self) -> usize {
        self.len - self.overflow.len() - self.waiting.len() - usize::from(self.has_zero)
    }

    pub fn stats(&self, shape: &Shape) -> Stats {
        let slots = self.table.buckets() * shape.slots;
        Stats {
            entries: self.len,
            slots,
            load: (self.resident() + self.waiting.len()) as f64 / slots.max(1) as f64,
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

    /// Empties the inventory without dropping what is in it. It keeps the memory.
    pub fn forget_entries(&mut self, shape: &'static Shape) {
        if self.len > 0 {
            (0..self.overflow.len()).rev().for_each(|index| self.overflow.vacate(index));
            self.waiting.clear();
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

    /// Frees what dropping the inventory would leak. Whatever entries it has are forgotten.
    pub fn dismantle(&mut self, shape: &Shape) {
        self.has_zero = false;
        self.zero.release(shape, &mut self.ledger);
    }
}
