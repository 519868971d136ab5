//! The paper's portable form: an array of pointers to subtables on the heap.

use super::{Block, INDEX_BITS, Lanes, Memory, try_reserve};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::bucket::Span;
use crate::raw::format::Format;

#[repr(C)]
pub struct Blocks<F: Format> {
    /// Allocated with the first bucket.
    blocks: Vec<Block<F>>,
    shift: u32,
}

impl<F: Format> Blocks<F> {
    fn directory_bytes(&self) -> usize {
        self.lanes() * size_of::<Block<F>>()
    }
}

// SAFETY: each lane is a `Block`.
unsafe impl<F: Format> Memory<F> for Blocks<F> {
    const EMPTY: Self = Self { blocks: Vec::new(), shift: INDEX_BITS };

    fn open(&mut self, lanes: usize, account: &Account) -> Result<(), Error> {
        if self.blocks.is_empty() {
            self.shift = INDEX_BITS - lanes.ilog2();
        }
        let mut block: Block<F> = Block::EMPTY;
        block.open(1, account)
    }

    #[inline]
    fn span(&self, lane: usize) -> Span {
        self.blocks.get(lane).map_or(Span::NONE, |block| block.span(0))
    }

    #[inline]
    fn capacity(&self, lane: usize) -> usize {
        self.blocks.get(lane).map_or(0, |block| block.capacity(0))
    }

    fn cost(&self, lane: usize, buckets: usize) -> usize {
        match self.blocks.get(lane) {
            Some(block) => block.cost(0, buckets),
            None => Block::<F>::EMPTY.cost(0, buckets).saturating_add(size_of::<Block<F>>()),
        }
    }

    fn grow(&mut self, lane: usize, buckets: usize, account: &mut Account) -> Result<(), Error> {
        if self.blocks.is_empty() {
            let lanes = self.lanes();
            account.spend(self.directory_bytes(), || try_reserve(&mut self.blocks, lanes))?;
            self.blocks.resize_with(lanes, || Block::EMPTY);
        }
        self.blocks[lane].grow(0, buckets, account)
    }

    fn trim(&mut self, lane: usize, buckets: usize, account: &mut Account) {
        if let Some(block) = self.blocks.get_mut(lane) {
            block.trim(0, buckets, account);
        }
    }

    fn release(&mut self, account: &mut Account) {
        let directory = if self.blocks.is_empty() { 0 } else { self.directory_bytes() };
        self.blocks.iter_mut().for_each(|block| block.release(account));
        *self = Self::EMPTY;
        account.refund(directory);
    }
}

// SAFETY: `locate` splits the index at `shift` and asks the lane's block for its span.
unsafe impl<F: Format> Lanes<F> for Blocks<F> {
    const IN_PLACE: bool = false;

    fn lanes(&self) -> usize {
        1 << (INDEX_BITS - self.shift)
    }

    fn grows_in_place(&self) -> bool {
        false
    }

    fn lane_shift(&self) -> u32 {
        self.shift
    }

    #[inline]
    unsafe fn locate(&self, index: usize) -> (Span, usize) {
        // SAFETY: the caller says that the lane exists.
        let block = unsafe { self.blocks.get_unchecked(index >> self.shift) };
        (block.span(0), index & ((1 << self.shift) - 1))
    }
}
