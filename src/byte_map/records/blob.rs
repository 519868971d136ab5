//! Entries too large for a size class. Each has a mapping of its own, so it is in one piece.

use std::sync::Arc;

use super::purse::{List, Purse, cost_of_pages};
use crate::ceiling::Charge;
use crate::error::Error;
use crate::vmem::{self, Reservation};

/// A key and its value.
pub struct Blob {
    pages: Reservation,
    len: usize,
    /// Dropped last, so that the budget gets its bytes back only when they are free.
    charge: Charge,
}

impl Blob {
    /// With its struct and its `Arc`, and its share of the page tables that lie half empty.
    fn cost(len: usize) -> usize {
        cost_of_pages(len) + 512
    }

    pub fn new(key: &[u8], value: &[u8], purse: &mut Purse) -> Result<Self, Error> {
        let (len, mut charge) = (key.len() + value.len(), purse.budget().empty_charge());
        purse.withdraw(&mut charge, Self::cost(len))?;
        let mut pages = Reservation::new(len).map_err(Error::kernel)?;
        pages.commit(0..pages.len()).map_err(Error::kernel)?;
        let mut blob = Self { pages, len, charge };
        blob.overwrite(key, value, purse);
        Ok(blob)
    }

    pub fn bytes(&self) -> &[u8] {
        self.pages.bytes(0..self.len).expect("a blob's pages are committed")
    }

    /// Takes another entry if its pages have room, and gives back those that are left over.
    fn overwrite(&mut self, key: &[u8], value: &[u8], purse: &mut Purse) -> bool {
        let len = key.len() + value.len();
        let Ok(bytes) = self.pages.bytes_mut(0..len) else { return false };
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

    /// The number that the next blob will have, for which it makes room.
    pub fn vacancy(&mut self, purse: &mut Purse) -> Result<usize, Error> {
        let hole = self.0.iter().position(Option::is_none);
        hole.map_or_else(|| self.0.reserve(1, purse).map(|()| self.0.len()), Ok)
    }

    /// Puts a blob at the vacancy.
    pub fn occupy(&mut self, number: usize, blob: Blob) {
        match self.0.get_mut(number) {
            Some(hole) => *hole = Some(Arc::new(blob)),
            None => self.0.push(Some(Arc::new(blob))),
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
