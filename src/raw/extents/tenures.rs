//! Who has each extent, in a table that any thread reads without a lock.
//!
//! The table lies in a few blocks of address space, so growing it moves nothing. It shrinks only
//! when the arena is empty.

use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize, Ordering};

use super::bins::Number;
use crate::error::Error;
use crate::primitives::atomic::AtomicU64;
use crate::primitives::{Mutex, lock};
use crate::raw::memory::{Pages, whole_pages};
use crate::vmem::{self, Tract};

/// The first number of each block, and the end of the last.
const BOUNDS: [usize; BLOCKS + 1] = [0, 1 << 12, 1 << 18, 1 << 24, 1 << 30];
const BLOCKS: usize = 4;

/// The parts of a tenure's count: the borrows, the pins, and two flags.
pub const BORROW: u64 = 1;
pub const PIN: u64 = 1 << 31;
pub const ENTRY: u64 = 1 << 62;
/// A write waits for the borrows to end, so no new one is handed out.
pub const AWAITED: u64 = 1 << 63;
pub const BORROWS: u64 = PIN - BORROW;
pub const PINS: u64 = ENTRY - PIN;

/// Whether no search for room could free an extent with this count.
pub fn is_firm(count: u64, is_of_store: bool) -> bool {
    count & PINS != 0 || is_of_store && count & ENTRY != 0
}

/// What is known about an extent. Its length and its pages change only while it has one handle.
#[derive(Default)]
pub struct Tenure {
    pub count: AtomicU64,
    pub start: AtomicPtr<u8>,
    /// The bytes of its contents.
    pub len: AtomicUsize,
    /// The pages at the start of its run that are resident.
    pub pages: AtomicU32,
    /// The holder that has it as an entry, or 0.
    pub holder: AtomicU32,
}

impl Tenure {
    /// The resident bytes of its run.
    pub fn size(&self) -> usize {
        self.pages.load(Ordering::Relaxed) as usize * vmem::page_size()
    }
}

#[derive(Default)]
pub struct Tenures {
    starts: [AtomicPtr<Tenure>; BLOCKS],
    /// The numbers below this have their tenures.
    len: AtomicUsize,
    blocks: Mutex<[Option<Tract>; BLOCKS]>,
}

/// The block of a number, and its place there.
#[inline]
fn locate(number: usize) -> (usize, usize) {
    let block = BOUNDS.iter().rposition(|&first| first <= number).unwrap_or(0);
    (block, number - BOUNDS[block])
}

impl Tenures {
    /// What a table of `len` tenures costs.
    pub fn cost(len: usize) -> usize {
        let in_block = |bounds: &[usize]| len.min(bounds[1]).saturating_sub(bounds[0]);
        BOUNDS.windows(2).map(|bounds| Pages::cost(in_block(bounds) * size_of::<Tenure>())).sum()
    }

    pub fn len(&self) -> usize {
        self.len.load(Ordering::Acquire)
    }

    #[inline]
    pub fn get(&self, number: Number) -> &Tenure {
        assert!((number as usize) < self.len());
        let (block, place) = locate(number as usize);
        // SAFETY: `grow_to` wrote this tenure before it raised the length. Its block stays in place
        // until `clear`, whose caller knows that no such reference is left.
        unsafe { &*self.starts[block].load(Ordering::Relaxed).add(place) }
    }

    pub fn grow_to(&self, len: usize) -> Result<(), Error> {
        let mut blocks = lock(&self.blocks);
        for number in self.len()..len {
            let (block, place) = locate(number);
            let bytes = (BOUNDS[block + 1] - BOUNDS[block]).saturating_mul(size_of::<Tenure>());
            let tract = match &mut blocks[block] {
                Some(tract) => tract,
                none => none.insert(Tract::reserve(bytes, bytes).map_err(Error::kernel)?),
            };
            let pages_for = |count: usize| whole_pages(count * size_of::<Tenure>());
            if pages_for(place) < pages_for(place + 1) {
                tract.commit(pages_for(place)..pages_for(place + 1)).map_err(Error::kernel)?;
            }
            let start = tract.as_ptr().cast::<Tenure>();
            // SAFETY: the place lies in committed pages, and `get` does not reach it yet.
            unsafe { start.add(place).write(Tenure::default()) };
            self.starts[block].store(start.as_ptr(), Ordering::Relaxed);
            self.len.store(number + 1, Ordering::Release);
        }
        Ok(())
    }

    /// Gives back all pages.
    ///
    /// # Safety
    ///
    /// No call of `get` may be running, and no result of one may be used again.
    pub unsafe fn clear(&self) {
        let mut blocks = lock(&self.blocks);
        self.len.store(0, Ordering::Release);
        *blocks = Default::default();
    }
}
