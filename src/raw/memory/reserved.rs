//! Memory that grows in place: subtable i starts at `u / T * i` of a reservation of u bytes.
//!
//! A map with no fixed reservation is a heap block while it is small, and so makes no system call.
//! Beyond that it has a single subtable, whose reservation follows its size without a copy.

use super::heap_block::relocate;
use super::large::Large;
use super::{BucketSize, HeapBlock, INDEX_BITS, Indexed, Memory, SMALL_BYTES, Span, Supply};
use crate::ceiling::Boxed;
use crate::error::Error;
use crate::vmem;

/// A subtable is committed ahead by this share of its size, within `AHEAD_BYTES`. It trades system
/// calls against the constant in the memory bound.
const AHEAD_SHARE: usize = 16;
const AHEAD_BYTES: [usize; 2] = [SMALL_BYTES / 4, SMALL_BYTES];

pub struct Reserved {
    /// That of subtable 0, which saves a lookup from asking which backing there is.
    span: Span,
    backing: Backing,
}

enum Backing {
    Small(HeapBlock),
    Large(Boxed<Large>),
}

/// A mapping is aligned to a page and no more, so types aligned further stay on the heap.
fn can_map(size: BucketSize) -> bool {
    size.align <= 4096 || size.align <= vmem::page_size()
}

fn fits_block(size: BucketSize, buckets: usize) -> bool {
    buckets.saturating_mul(size.with_tags()) <= SMALL_BYTES || !can_map(size)
}

/// Moves the buckets of `block` to a reservation with room for more.
fn leave(
    block: &mut HeapBlock,
    buckets: usize,
    supply: &mut Supply<'_>,
) -> Result<Boxed<Large>, Error> {
    let size = supply.size;
    supply.ledger.admits(Large::first_cost(size, buckets))?;
    let mut large = Large::movable(size)?;
    if let Err(error) = large.grow(0, buckets, supply) {
        Large::free(large, supply.ledger);
        return Err(error);
    }
    // SAFETY: the reservation has more buckets than the block, which is freed next.
    unsafe { relocate(size, block.checked_span(size), large.span(0), block.capacity(0)) };
    block.release(supply);
    Ok(large)
}

impl Reserved {
    #[inline]
    fn large(&self) -> Option<&Large> {
        match &self.backing {
            Backing::Small(_) => None,
            Backing::Large(large) => Some(large),
        }
    }

    /// Moves the first `buckets` buckets of a movable reservation to a block, and unmaps it.
    fn return_to_heap(&mut self, buckets: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        let (size, kept, mut block) =
            (supply.size, buckets.min(self.capacity(0)), HeapBlock::EMPTY);
        block.grow(0, kept, supply)?;
        // SAFETY: both have that many buckets, and the reservation is freed next.
        unsafe { relocate(size, self.span, block.span(size, 0), kept) };
        if let Backing::Large(large) = std::mem::replace(&mut self.backing, Backing::Small(block)) {
            Large::free(large, supply.ledger);
        }
        self.refresh_span(size);
        Ok(())
    }

    fn refresh_span(&mut self, size: BucketSize) {
        self.span = match &self.backing {
            Backing::Small(block) => block.span(size, 0),
            Backing::Large(large) => large.span(0),
        };
    }
}

// SAFETY: the memory is a `HeapBlock`, or three columns that are zeroed as they grow and have grown
// to `capacity`. Subtables do not overlap, as `Large::grow` checks. `span` is refreshed after each
// call that may move them, whether that succeeds or not.
unsafe impl Memory for Reserved {
    const EMPTY: Self = Self { span: Span::NONE, backing: Backing::Small(HeapBlock::EMPTY) };

    fn open(&mut self, subtables: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        let unused = self.large().is_none() && self.capacity(0) == 0;
        // Pages would waste much of a tiny reservation, so that is only a ceiling.
        match supply.ledger.reservation() {
            Some(bytes) if unused && bytes > SMALL_BYTES && can_map(supply.size) => {
                self.backing = Backing::Large(Large::fixed(supply.size, bytes, subtables)?);
                self.refresh_span(supply.size);
            }
            _ => {}
        }
        Ok(())
    }

    #[inline]
    fn span(&self, _: BucketSize, subtable: usize) -> Span {
        match self.large() {
            Some(large) if subtable > 0 => large.span(subtable),
            _ => self.span,
        }
    }

    #[inline]
    fn capacity(&self, subtable: usize) -> usize {
        match &self.backing {
            Backing::Small(block) => block.capacity(0),
            Backing::Large(large) => large.capacity(subtable),
        }
    }

    fn cost(&self, size: BucketSize, subtable: usize, buckets: usize) -> usize {
        match &self.backing {
            Backing::Large(large) => large.cost(subtable, buckets),
            Backing::Small(block) if fits_block(size, buckets) => block.cost(size, 0, buckets),
            Backing::Small(_) => Large::first_cost(size, buckets),
        }
    }

    fn grow(
        &mut self,
        subtable: usize,
        buckets: usize,
        supply: &mut Supply<'_>,
    ) -> Result<(), Error> {
        if buckets <= self.capacity(subtable) {
            return Ok(());
        }
        let size = supply.size;
        let result = match &mut self.backing {
            Backing::Large(large) => {
                let [least, most] = AHEAD_BYTES.map(|bytes| bytes / size.table_bytes(1));
                let ahead = (buckets / AHEAD_SHARE).clamp(least, most);
                // Only a small step goes ahead: after a large one, other subtables may need the
                // room. A subtable of DySECT stops at a power of two for a long time.
                let ahead = if buckets - large.capacity(subtable) <= ahead { ahead } else { 0 };
                let ample = (buckets + ahead).min(buckets.next_power_of_two());
                large
                    .grow(subtable, ample, supply)
                    .or_else(|_| large.grow(subtable, buckets, supply))
            }
            Backing::Small(block) if fits_block(size, buckets) => block.grow(0, buckets, supply),
            Backing::Small(block) => {
                leave(block, buckets, supply).map(|large| self.backing = Backing::Large(large))
            }
        };
        self.refresh_span(size);
        result
    }

    fn trim(
        &mut self,
        subtable: usize,
        buckets: usize,
        supply: &mut Supply<'_>,
    ) -> Result<(), Error> {
        let trimmed = match &mut self.backing {
            Backing::Large(large) => large.trim(subtable, buckets, supply.ledger),
            Backing::Small(block) => block.trim(0, buckets, supply),
        };
        self.refresh_span(supply.size);
        // It leaves the heap only at twice this size, which keeps it from thrashing.
        if supply.size.is_small(buckets) && self.large().is_some_and(|large| !large.is_fixed()) {
            return self.return_to_heap(buckets, supply);
        }
        trimmed
    }

    fn tend(&mut self, supply: &Supply<'_>) {
        if let Backing::Large(large) = &mut self.backing {
            large.tend(supply);
        }
    }

    fn release(&mut self, supply: &mut Supply<'_>) {
        (0..self.subtables()).for_each(|subtable| _ = self.trim(subtable, 0, supply));
    }

    fn reserved_bytes(&self) -> usize {
        self.large().map_or(0, Large::reserved)
    }
}

// SAFETY: in each column, subtables lie exactly `1 << shift` buckets apart, so an index counts from
// the start of subtable 0.
unsafe impl Indexed for Reserved {
    const IN_PLACE: bool = true;

    fn subtables(&self) -> usize {
        self.large().map_or(1, Large::subtables)
    }

    fn grows_in_place(size: BucketSize) -> bool {
        can_map(size)
    }

    fn shift(&self) -> u32 {
        self.large().map_or(INDEX_BITS, Large::shift)
    }

    #[inline]
    unsafe fn locate(&self, _: BucketSize, index: usize) -> (Span, usize) {
        (self.span, index)
    }
}
