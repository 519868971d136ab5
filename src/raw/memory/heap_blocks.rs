//! The paper's portable form: an array of pointers to subtables on the heap.

use super::{BucketSize, HeapBlock, INDEX_BITS, Indexed, Memory, Span, Supply};
use crate::ceiling::try_filled;
use crate::error::Error;

pub struct HeapBlocks {
    /// Allocated with the first bucket.
    blocks: Option<Box<[HeapBlock]>>,
    shift: u32,
}

impl HeapBlocks {
    #[inline]
    fn blocks(&self) -> &[HeapBlock] {
        self.blocks.as_deref().unwrap_or_default()
    }

    fn blocks_mut(&mut self) -> &mut [HeapBlock] {
        self.blocks.as_deref_mut().unwrap_or_default()
    }

    fn directory_bytes(&self) -> usize {
        self.subtables() * size_of::<HeapBlock>()
    }
}

// SAFETY: each subtable is a `HeapBlock`.
unsafe impl Memory for HeapBlocks {
    const EMPTY: Self = Self { blocks: None, shift: INDEX_BITS };

    fn open(&mut self, subtables: usize, supply: &mut Supply<'_>) -> Result<(), Error> {
        if self.blocks.is_none() {
            self.shift = INDEX_BITS - subtables.ilog2();
        }
        let mut block = HeapBlock::EMPTY;
        block.open(1, supply)
    }

    #[inline]
    fn span(&self, size: BucketSize, subtable: usize) -> Span {
        self.blocks().get(subtable).map_or(Span::NONE, |block| block.span(size, 0))
    }

    #[inline]
    fn capacity(&self, subtable: usize) -> usize {
        self.blocks().get(subtable).map_or(0, |block| block.capacity(0))
    }

    fn cost(&self, size: BucketSize, subtable: usize, buckets: usize) -> usize {
        match self.blocks().get(subtable) {
            Some(block) => block.cost(size, 0, buckets),
            None => HeapBlock::bytes_for(size, buckets).saturating_add(size_of::<HeapBlock>()),
        }
    }

    fn grow(
        &mut self,
        subtable: usize,
        buckets: usize,
        supply: &mut Supply<'_>,
    ) -> Result<(), Error> {
        if self.blocks.is_none() {
            let count = self.subtables();
            let make = || try_filled(count, || HeapBlock::EMPTY);
            self.blocks = Some(supply.ledger.spend(self.directory_bytes(), make)?);
        }
        self.blocks_mut()[subtable].grow(0, buckets, supply)
    }

    fn trim(
        &mut self,
        subtable: usize,
        buckets: usize,
        supply: &mut Supply<'_>,
    ) -> Result<(), Error> {
        self.blocks_mut().get_mut(subtable).map_or(Ok(()), |block| block.trim(0, buckets, supply))
    }

    fn release(&mut self, supply: &mut Supply<'_>) {
        let directory = if self.blocks.is_none() { 0 } else { self.directory_bytes() };
        self.blocks_mut().iter_mut().for_each(|block| block.release(supply));
        *self = Self::EMPTY;
        supply.ledger.refund(directory);
    }
}

// SAFETY: `locate` splits the index at `shift` and asks the subtable's block for its span.
unsafe impl Indexed for HeapBlocks {
    const IN_PLACE: bool = false;

    fn subtables(&self) -> usize {
        1 << (INDEX_BITS - self.shift)
    }

    fn grows_in_place(_: BucketSize) -> bool {
        false
    }

    fn shift(&self) -> u32 {
        self.shift
    }

    #[inline]
    unsafe fn locate(&self, size: BucketSize, index: usize) -> (Span, usize) {
        // SAFETY: the caller says that the subtable exists.
        let block =
            unsafe { self.blocks.as_deref().unwrap_unchecked().get_unchecked(index >> self.shift) };
        (block.span(size, 0), index & ((1 << self.shift) - 1))
    }
}
