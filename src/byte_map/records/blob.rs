//! Entries too large for a size class. Each has a mapping of its own, so it is in one piece.

use std::sync::Arc;

use super::purse::{List, Purse, cost_of_pages};
use crate::ceiling::{Budget, Charge};
use crate::error::Error;
use crate::vmem::{self, Reservation};

/// A blob's struct and its `Arc`, and its share of the page tables that lie half empty.
const FIXED_BYTES: usize = 512;

/// A key and its value.
pub struct Blob {
    pages: Reservation,
    len: usize,
    /// Dropped last, so that the budget gets its bytes back only when they are free.
    charge: Charge,
}

impl Blob {
    pub fn cost(len: usize) -> usize {
        cost_of_pages(len) + FIXED_BYTES
    }

    /// About the most bytes that `cost` pays for, and rather fewer.
    pub fn longest_within(cost: usize) -> usize {
        (cost - cost / 256).saturating_sub(vmem::page_size() + FIXED_BYTES)
    }

    pub fn empty(budget: &Budget) -> Result<Self, Error> {
        let pages = Reservation::new(0).map_err(Error::kernel)?;
        Ok(Self { pages, len: 0, charge: budget.empty_charge() })
    }

    pub fn new(key: &[u8], value: &[u8], purse: &mut Purse) -> Result<Self, Error> {
        let (len, mut blob) = (key.len() + value.len(), Self::empty(purse.budget())?);
        let mut pay = |charge: &mut Charge, bytes: usize| purse.withdraw(charge, bytes);
        blob.extend(&[key, value], len, &mut pay)?;
        Ok(blob)
    }

    /// Appends `parts`, on the way to `whole` bytes. It has `pay` add their cost to its charge, and
    /// takes no memory for what has yet to come.
    pub fn extend(
        &mut self,
        parts: &[&[u8]],
        whole: usize,
        pay: &mut dyn FnMut(&mut Charge, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let len = self.len + parts.iter().map(|part| part.len()).sum::<usize>();
        let missing = Self::cost(len) - self.charge.bytes();
        pay(&mut self.charge, missing)?;
        if len > self.pages.len() {
            self.pages.enlarge(whole.min(len.saturating_mul(2))).map_err(Error::kernel)?;
        }
        let fresh = self.pages.committed()..len.next_multiple_of(vmem::page_size());
        self.pages.commit(fresh).map_err(Error::kernel)?;
        for part in parts {
            let range = self.len..self.len + part.len();
            self.pages.bytes_mut(range).map_err(Error::kernel)?.copy_from_slice(part);
            self.len += part.len();
        }
        Ok(())
    }

    pub fn bytes(&self) -> &[u8] {
        self.pages.bytes(0..self.len).expect("a blob's pages are committed")
    }

    /// Takes another entry if its pages have room, and gives back those that are left over.
    fn overwrite(&mut self, key: &[u8], value: &[u8], purse: &mut Purse) -> bool {
        let len = key.len() + value.len();
        let fits = Self::cost(len) <= Self::cost(self.len);
        let (true, Ok(bytes)) = (fits, self.pages.bytes_mut(0..len)) else { return false };
        bytes[..key.len()].copy_from_slice(key);
        bytes[key.len()..].copy_from_slice(value);
        self.len = len;
        if self.pages.release(len.next_multiple_of(vmem::page_size())..self.pages.len()).is_ok() {
            let surplus = self.charge.bytes() - Self::cost(len);
            purse.deposit(&mut self.charge, surplus);
        }
        true
    }
}

/// A pass may hold on to a blob for a while after its entry has gone.
pub struct Blobs(List<Option<Arc<Blob>>>);

impl Blobs {
    pub const EMPTY: Self = Self(List::EMPTY);

    pub fn get(&self, number: usize) -> &Arc<Blob> {
        self.0[number].as_ref().expect("a record names a blob that is there")
    }

    pub fn cost(&self) -> usize {
        self.0.iter().flatten().map(|blob| Blob::cost(blob.len)).sum()
    }

    /// The number that the next blob will have, for which it makes room.
    pub fn vacancy(&mut self, purse: &mut Purse) -> Result<usize, Error> {
        let hole = self.0.iter().position(Option::is_none);
        hole.map_or_else(|| self.0.reserve(1, purse).map(|()| self.0.len()), Ok)
    }

    /// Puts a blob at the vacancy.
    pub fn occupy(&mut self, number: usize, blob: Arc<Blob>) {
        match self.0.get_mut(number) {
            Some(hole) => *hole = Some(blob),
            None => self.0.push(Some(blob)),
        }
    }

    /// Says whether it could: the blob must be large enough, and no pass may hold it.
    pub fn overwrite(
        &mut self,
        number: usize,
        key: &[u8],
        value: &[u8],
        purse: &mut Purse,
    ) -> bool {
        let blob = self.0[number].as_mut().and_then(Arc::get_mut);
        blob.is_some_and(|blob| blob.overwrite(key, value, purse))
    }

    pub fn remove(&mut self, number: usize, purse: &mut Purse) {
        if let Some(Blob { pages, mut charge, .. }) =
            self.0[number].take().and_then(Arc::into_inner)
        {
            drop(pages);
            let bytes = charge.bytes();
            purse.deposit(&mut charge, bytes);
        }
        while self.0.last().is_some_and(Option::is_none) {
            self.0.pop(purse);
        }
    }

    pub fn clear(&mut self, purse: &mut Purse) {
        self.0.clear(purse);
    }
}
