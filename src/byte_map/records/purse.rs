//! What a shard's records hold of the map's limit, and lists that are paid for from it.

use std::ops::{Deref, DerefMut};

use crate::ceiling::{Budget, Charge, try_reserve};
use crate::error::Error;
use crate::vmem;

/// Page tables take 1/512 of their pages, and the rest of this share is for those of the index.
const PAGE_TABLE_SHARE: usize = 384;

/// What an allocator adds to each block.
const BLOCK_HEADER_BYTES: usize = 16;

/// What pages cost, with their page tables.
pub fn cost_of_pages(bytes: usize) -> usize {
    let pages = bytes.next_multiple_of(vmem::page_size());
    pages + pages / PAGE_TABLE_SHARE
}

/// Freed bytes become credit, which pays before the budget is asked. So no other thread can take
/// the room that a call has made.
pub struct Purse {
    spent: Charge,
    credit: Charge,
}

impl Purse {
    pub fn new(budget: &Budget) -> Self {
        Self { spent: budget.empty_charge(), credit: budget.empty_charge() }
    }

    #[inline]
    pub fn budget(&self) -> &Budget {
        self.credit.budget()
    }

    pub fn credit(&self) -> usize {
        self.credit.bytes()
    }

    /// Asks the budget for what the credit lacks of `bytes`.
    fn cover(&mut self, bytes: usize) -> Result<(), Error> {
        self.credit.resize(self.credit().max(bytes))
    }

    /// Pays `bytes`, then runs `allocate`. If either fails, nothing is spent.
    pub fn spend(
        &mut self,
        bytes: usize,
        allocate: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.cover(bytes)?;
        allocate()?;
        self.credit.pass_to(&mut self.spent, bytes);
        Ok(())
    }

    pub fn refund(&mut self, bytes: usize) {
        self.spent.pass_to(&mut self.credit, bytes);
    }

    /// Adds `bytes` to a charge that is kept elsewhere.
    pub fn withdraw(&mut self, into: &mut Charge, bytes: usize) -> Result<(), Error> {
        self.cover(bytes)?;
        self.credit.pass_to(into, bytes);
        Ok(())
    }

    pub fn deposit(&mut self, from: &mut Charge, bytes: usize) {
        from.pass_to(&mut self.credit, bytes);
    }

    /// Returns the credit to the budget.
    #[inline]
    pub fn settle(&mut self) {
        if self.credit() > 0 {
            _ = self.credit.resize(0);
        }
    }
}

/// A vector that grows and shrinks in short steps, and whose capacity is paid for.
pub struct List<T>(Vec<T>);

impl<T> List<T> {
    pub const EMPTY: Self = Self(Vec::new());

    fn cost(capacity: usize) -> usize {
        if capacity == 0 { 0 } else { capacity * size_of::<T>() + BLOCK_HEADER_BYTES }
    }

    /// The items that it keeps room for beyond its length. More would spare copies, and waste more.
    fn margin(&self) -> usize {
        (self.len() / 8).clamp(4, 256)
    }

    #[inline]
    pub fn reserve(&mut self, more: usize, purse: &mut Purse) -> Result<(), Error> {
        if self.len() + more <= self.0.capacity() {
            return Ok(());
        }
        let more = more + self.margin();
        let cost = Self::cost(self.len() + more) - Self::cost(self.0.capacity());
        purse.spend(cost, || try_reserve(&mut self.0, more))
    }

    /// Adds an item, for which there must be room.
    pub fn push(&mut self, item: T) {
        debug_assert!(self.len() < self.0.capacity());
        self.0.push(item);
    }

    pub fn pop(&mut self, purse: &mut Purse) -> Option<T> {
        let (item, before) = (self.0.pop(), self.0.capacity());
        if self.is_empty() || before > self.len() + 3 * self.margin() {
            self.0.shrink_to(if self.is_empty() { 0 } else { self.len() + self.margin() });
            purse.refund(Self::cost(before) - Self::cost(self.0.capacity()));
        }
        item
    }

    pub fn clear(&mut self, purse: &mut Purse) {
        purse.refund(Self::cost(std::mem::take(&mut self.0).capacity()));
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for List<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}
