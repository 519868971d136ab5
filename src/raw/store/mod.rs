//! A map's entries, wherever they are: in the table, in the overflow area, or, for the integer key
//! 0, in a slot of its own.
//!
//! The store owns the entries and counts them. It is the same for all eight tables.

mod copy;
mod order;
mod resize;
mod sample;
mod walk;

use std::mem::MaybeUninit;
use std::ptr;

use equivalent::Equivalent;

pub use self::walk::Walk;
use super::account::Account;
use super::bucket::{EntryOf, EntryPtr};
use super::format::{Format, Pair, Rehash};
use super::overflow::Overflow;
use super::table::{Claim, Plan, Position, Search, Table};
use crate::error::Error;
use crate::hash::fresh_seed;
use crate::mixing::Random;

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

#[repr(C)]
pub struct Store<F: Format, T: Table<F>> {
    table: T,
    overflow: Overflow<F>,
    /// The slot of the key 0, allocated with the first buckets if keys are integers.
    zero: Option<Box<std::cell::UnsafeCell<MaybeUninit<Pair<F>>>>>,
    has_zero: bool,
    /// Counts inserts and removals, so that each of them moves the start of an iteration.
    changes: u32,
    /// When it is not 0, the table has buckets.
    len: usize,
    /// An insert that finds this many entries makes room first.
    grow_at: usize,
    /// 0 until the first insert needs one.
    seed: u64,
}

impl<F: Format, T: Table<F>> Store<F, T> {
    pub const EMPTY: Self = Self {
        table: T::EMPTY,
        overflow: Overflow::EMPTY,
        zero: None,
        has_zero: false,
        changes: 0,
        len: 0,
        grow_at: 0,
        seed: 0,
    };

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.grow_at.max(self.len)
    }

    pub fn slots(&self) -> usize {
        self.table.buckets() * F::B
    }

    pub fn overflowed(&self) -> usize {
        self.overflow.len()
    }

    /// The entries in the table's slots.
    pub fn resident(&self) -> usize {
        self.len - self.overflow.len() - usize::from(self.has_zero)
    }

    pub fn reserved_bytes(&self) -> usize {
        self.table.reserved_bytes()
    }

    #[inline]
    pub fn seed(&self) -> u64 {
        self.seed
    }

    #[inline]
    pub fn seed_for_insert(&mut self, account: &Account) -> u64 {
        #[cold]
        fn draw(account: &Account) -> u64 {
            let chosen = account.settings().seed.map(|seed| Random::new(seed).word());
            chosen.unwrap_or_else(fresh_seed).max(1)
        }
        if self.seed == 0 {
            self.seed = draw(account);
        }
        self.seed
    }

    #[inline]
    pub fn prefetch(&self, hash: u64, to_insert: bool) {
        if self.len > 0 {
            // SAFETY: a store with entries has buckets.
            unsafe { self.table.prefetch(hash, to_insert) }
        }
    }

    #[inline]
    pub fn plan(&self, hash: u64, key: &F::Key, rehash: impl Rehash<F>) -> Option<Plan> {
        // SAFETY: a store with entries has buckets.
        if self.len > 0 { unsafe { self.table.plan(hash, key, rehash) } } else { None }
    }

    #[inline(always)]
    pub fn find<Q: Equivalent<F::Key> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl Rehash<F>,
    ) -> Option<(Location, EntryOf<F>)> {
        if self.len == 0 {
            return None;
        }
        if F::as_integer(key) == Some(0) {
            return self.has_zero.then(|| (Location::Zero, self.zero_entry()));
        }
        // SAFETY: a store with entries has buckets.
        if let Some((position, entry)) = unsafe { self.table.find(hash, key, eager, rehash) } {
            return Some((Location::Slot(position), entry));
        }
        if F::has_integer_keys() && F::as_integer(key).is_none() && self.has_zero {
            let entry = self.zero_entry();
            // SAFETY: the slot of the key 0 is occupied.
            if key.equivalent(unsafe { &*entry.key }) {
                return Some((Location::Zero, entry));
            }
        }
        if self.overflow.is_empty() {
            return None;
        }
        let index = self.overflow.find(hash, key)?;
        Some((Location::Overflow(index), self.overflow.entry(index)))
    }

    /// The addresses of the slot of the key 0, whether it is occupied or not.
    #[inline]
    fn zero_entry(&self) -> EntryOf<F> {
        let pair = self.zero.as_ref().expect("a table of integers has a slot for 0").get();
        let pair = pair.cast::<Pair<F>>();
        // SAFETY: the box has the layout of a pair, and no reference is made.
        unsafe { EntryPtr { key: &raw mut (*pair).0, value: &raw mut (*pair).1 } }
    }

    /// Does what earlier removals left for a call that has a hasher. It comes before the lookup,
    /// so that a call which panics here has neither added nor removed its entry.
    #[inline]
    pub fn catch_up(&mut self, hash: u64, rehash: impl Rehash<F>, account: &mut Account) {
        self.table.sweep(hash, rehash);
        if self.len < account.shrink_at() {
            self.auto_shrink(rehash, account);
        }
    }

    /// Makes room for a key that is not in the store.
    #[inline(always)]
    pub fn vacancy(
        &mut self,
        hash: u64,
        plan: Option<Plan>,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Result<Vacancy, Error> {
        if self.len >= self.grow_at || !self.overflow.is_empty() {
            return self.vacancy_after_upkeep(hash, rehash, account);
        }
        match self.table.claim(hash, Search::Brief(plan), rehash, account) {
            Some(claim) => Ok(Vacancy::Slot(claim)),
            None => self.vacancy_after_failure(hash, rehash, account),
        }
    }

    /// # Safety
    ///
    /// `vacancy` is this store's, and the store has not changed since.
    #[inline(always)]
    pub unsafe fn insert(
        &mut self,
        vacancy: Vacancy,
        hash: u64,
        pair: Pair<F>,
    ) -> (Location, EntryOf<F>) {
        let placed = match vacancy {
            _ if F::as_integer(&pair.0) == Some(0) => (Location::Zero, self.insert_zero(pair)),
            Vacancy::Slot(claim) => {
                // SAFETY: the caller says that the claim is current.
                (Location::Slot(claim.position), unsafe { self.table.fill(claim, hash, pair) })
            }
            Vacancy::Overflow => {
                let index = self.overflow.push(hash, pair);
                (Location::Overflow(index), self.overflow.entry(index))
            }
        };
        self.len += 1;
        self.changes = self.changes.wrapping_add(1);
        placed
    }

    #[cold]
    fn insert_zero(&mut self, (key, value): Pair<F>) -> EntryOf<F> {
        assert!(!self.has_zero, "the key inserted is not equivalent to the one looked up");
        let entry = self.zero_entry();
        // SAFETY: the slot is free, so nothing refers to it.
        unsafe {
            entry.key.write(key);
            entry.value.write(value);
        }
        self.has_zero = true;
        entry
    }

    /// Moves an entry out. No other entry moves, but for the last overflowed one.
    ///
    /// # Safety
    ///
    /// The location holds an entry of this store, to which no reference is alive.
    #[inline]
    pub unsafe fn take(&mut self, location: Location) -> Pair<F> {
        let pair = match location {
            // SAFETY: the caller says that the position is in the table.
            Location::Slot(position) => unsafe { self.table.take(position) },
            Location::Overflow(index) => self.overflow.remove(index),
            Location::Zero => {
                let entry = self.zero_entry();
                self.has_zero = false;
                // SAFETY: the slot was occupied, and has just given up the entry.
                unsafe { (entry.key.read(), entry.value.read()) }
            }
        };
        self.len -= 1;
        self.changes = self.changes.wrapping_add(1);
        pair
    }

    /// Drops every entry, and keeps the memory. If a drop panics the others leak, as in std.
    pub fn clear(&mut self) {
        scopeguard::guard(self, |store| store.forget_entries()).drop_entries();
    }

    /// Takes out and drops each entry, unless dropping them does nothing.
    fn drop_entries(&mut self) {
        if std::mem::needs_drop::<Pair<F>>() {
            let mut walk = Walk::new(self);
            // SAFETY: the walk is this store's, and only the entry that it gave is taken.
            while let Some((location, _)) = unsafe { walk.next(self) } {
                // SAFETY: the walk has just found the entry there.
                drop(unsafe { self.take(location) });
            }
        }
    }

    /// Empties the store without dropping what is in it.
    fn forget_entries(&mut self) {
        if self.len > 0 {
            while let Some(last) = self.overflow.len().checked_sub(1) {
                std::mem::forget(self.overflow.remove(last));
            }
            for bucket in (0..self.table.subtables()).flat_map(|t| self.table.subtable(t).buckets())
            {
                bucket.forget_all();
                bucket.set_mark(false);
            }
            self.table.emptied();
            (self.len, self.has_zero) = (0, false);
        }
        // Refilling from a clone, in the order that the shared seed gives it, would crowd buckets.
        self.seed = 0;
    }
}

impl<F: Format, T: Table<F>> Drop for Store<F, T> {
    /// If a drop panics, the remaining entries leak, as in std, and the memory is still freed.
    fn drop(&mut self) {
        if !std::mem::needs_drop::<Pair<F>>() {
            return;
        }
        let mut walk = Walk::new(self);
        // SAFETY: the walk is this store's, which does not change.
        while let Some((location, entry)) = unsafe { walk.next(self) } {
            // The overflow area drops its own.
            if !matches!(location, Location::Overflow(_)) {
                // SAFETY: the walk gives each entry once, and nothing reads it afterwards.
                unsafe {
                    ptr::drop_in_place(entry.key);
                    ptr::drop_in_place(entry.value);
                }
            }
        }
    }
}
