//! The chunks that a shard's records lie in.
//!
//! Those in use are always the first: when one is freed, the last moves into its place. So the pool
//! can give pages back from its end.

use super::deadlines::Deadlines;
use super::purse::{List, Purse, cost_of_pages};
use crate::error::Error;
use crate::vmem::{self, Buffer};

/// Each size class wastes half a chunk, and a record that crosses into the next is read in pieces.
pub const CHUNK: usize = 4096;

/// The pool commits and releases a share of its size at a time, within these bytes. It trades
/// system calls against spare pages.
const STEP_SHARE: usize = 512;
const STEP_BYTES: [usize; 2] = [4 * CHUNK, 16 * CHUNK];

/// The class that has a chunk, and the place of the chunk in its list.
#[derive(Clone, Copy)]
pub struct Owner(u32);

impl Owner {
    pub const PLACES: usize = 1 << 23;

    pub fn new(class: usize, place: usize) -> Self {
        Self((class * Self::PLACES + place) as u32)
    }

    pub fn class(self) -> usize {
        self.0 as usize / Self::PLACES
    }

    pub fn place(self) -> usize {
        self.0 as usize % Self::PLACES
    }
}

pub struct Pool {
    pages: Buffer,
    /// One for each chunk in use.
    owners: List<Owner>,
    pub deadlines: Deadlines,
}

impl Pool {
    pub const EMPTY: Self =
        Self { pages: Buffer::new(), owners: List::EMPTY, deadlines: Deadlines::EMPTY };

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.pages.as_slice()
    }

    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.pages.as_mut_slice()
    }

    pub fn owner(&self, chunk: usize) -> Owner {
        self.owners[chunk]
    }

    #[inline]
    fn used(&self) -> usize {
        self.owners.len() * CHUNK
    }

    /// The bytes that are committed and not in use.
    #[inline]
    pub fn spare(&self) -> usize {
        self.pages.len() - self.used()
    }

    fn step(&self) -> usize {
        (self.used() / STEP_SHARE).clamp(STEP_BYTES[0], STEP_BYTES[1]).max(vmem::page_size())
    }

    /// Makes room for `count` more chunks.
    pub fn reserve(&mut self, count: usize, purse: &mut Purse) -> Result<(), Error> {
        self.owners.reserve(count, purse)?;
        self.deadlines.reserve(count, purse)?;
        let needed = self.used() + count * CHUNK;
        if needed <= self.pages.len() {
            return Ok(());
        }
        self.grow(needed + self.step(), purse).or_else(|_| self.grow(needed, purse))
    }

    fn grow(&mut self, bytes: usize, purse: &mut Purse) -> Result<(), Error> {
        let cost = cost_of_pages(bytes) - cost_of_pages(self.pages.len());
        purse.spend(cost, || self.pages.resize(bytes).map_err(Error::kernel))
    }

    /// Takes a chunk, for which there must be room.
    pub fn take(&mut self, owner: Owner) -> u32 {
        self.owners.push(owner);
        self.deadlines.push();
        self.owners.len() as u32 - 1
    }

    /// Frees a chunk. If another has moved there, it returns the owner of that.
    pub fn free(&mut self, chunk: usize, purse: &mut Purse) -> Option<Owner> {
        let (owner, bound) = (self.owners.pop(purse)?, self.deadlines.pop(purse));
        let last = self.used();
        *self.owners.get_mut(chunk)? = owner;
        self.deadlines.set(chunk, bound);
        self.bytes_mut().copy_within(last..last + CHUNK, chunk * CHUNK);
        Some(owner)
    }

    /// Gives back pages if many are spare. It keeps some, so that a steady map makes no system
    /// call.
    pub fn trim(&mut self, purse: &mut Purse) {
        if self.spare() > 3 * self.step() {
            self.shrink(self.used() + self.step(), purse);
        }
    }

    pub fn release_spare(&mut self, purse: &mut Purse) {
        self.shrink(self.used(), purse);
    }

    pub fn clear(&mut self, purse: &mut Purse) {
        self.owners.clear(purse);
        self.deadlines.clear(purse);
        self.release_spare(purse);
    }

    fn shrink(&mut self, bytes: usize, purse: &mut Purse) {
        let before = cost_of_pages(self.pages.len());
        // Pages that the system does not take back stay spare.
        if cost_of_pages(bytes) < before && self.pages.resize(bytes).is_ok() {
            purse.refund(before - cost_of_pages(bytes));
        }
    }
}
