//! The slot of the integer key 0, which in a bucket would stand for a free slot.

use std::ptr::NonNull;

use crate::ceiling::Ledger;
use crate::error::Error;
use crate::raw::bucket::{EntryPtr, Shape};
use crate::raw::memory::Aligned;

/// Room for one pair. It is one word, so it cannot free itself: its inventory calls `release`.
pub struct ZeroSlot(Option<NonNull<u8>>);

impl ZeroSlot {
    pub const NONE: Self = Self(None);

    pub fn is_allocated(&self) -> bool {
        self.0.is_some()
    }

    /// Makes the room, if keys are integers.
    pub fn allocate(&mut self, shape: &Shape, ledger: &mut Ledger) -> Result<(), Error> {
        if shape.has_integer_keys && self.0.is_none() {
            let room = ledger.spend(shape.pair.size(), || Aligned::new(shape.pair, 1))?;
            self.0 = Some(room.into_raw());
        }
        Ok(())
    }

    /// Its addresses, whether it is occupied or not.
    #[inline]
    pub fn entry(&self, shape: &Shape) -> EntryPtr {
        shape.pair_at(self.0.expect("the slot for the key 0 has been allocated").as_ptr(), 0)
    }

    pub fn release(&mut self, shape: &Shape, ledger: &mut Ledger) {
        if let Some(start) = self.0.take() {
            // SAFETY: `allocate` made the room, for the one shape that its inventory is given.
            drop(unsafe { Aligned::from_raw(start, shape.pair) });
            ledger.refund(shape.pair.size());
        }
    }
}
