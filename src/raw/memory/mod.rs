//! Where buckets live: reserved address space, or the heap.
//!
//! Memory has room for some number of buckets in each subtable. They are zeroed when they are
//! added, and keep their contents when it grows. It knows their size, and nothing of what they
//! hold.

mod bytes;
mod column;
mod heap_block;
mod heap_blocks;
mod huge;
mod large;
mod paged;
mod pages;
mod reserved;
mod size;

use std::ptr;

pub use self::bytes::Aligned;
pub use self::column::whole_pages;
pub use self::heap_block::HeapBlock;
pub use self::heap_blocks::HeapBlocks;
pub use self::paged::Paged;
pub use self::pages::{PageVec, Pages, end_page_tables, page_tables};
pub use self::reserved::Reserved;
pub use self::size::{BucketSize, CACHE_LINE, MARKS_IN_A_WORD, SMALL_BYTES, peak_cost};
use crate::ceiling::Ledger;
use crate::error::Error;
use crate::raw::settings::Settings;

/// The bits of a bucket's index: all that one 32-bit choice gives, where addresses are that wide.
pub const INDEX_BITS: u32 = if usize::BITS >= 64 { 32 } else { 27 };
pub const MAX_BUCKETS: usize = 1 << INDEX_BITS;

/// Where the three arrays of a subtable start.
#[derive(Clone, Copy)]
pub struct Span {
    pub slots: *mut u8,
    pub tags: *mut u8,
    /// One bit for each bucket, set while it is full. The bitmap is small enough to stay in
    /// cache, so a search can ask without touching the bucket.
    pub marks: *mut u8,
}

impl Span {
    pub const NONE: Self =
        Self { slots: ptr::null_mut(), tags: ptr::null_mut(), marks: ptr::null_mut() };
}

/// What memory needs in order to change its size.
pub struct Supply<'a> {
    size: BucketSize,
    settings: &'a Settings,
    ledger: &'a mut Ledger,
}

impl<'a> Supply<'a> {
    /// # Safety
    ///
    /// It goes only to memory that is always given this `size`.
    pub unsafe fn new(size: BucketSize, settings: &'a Settings, ledger: &'a mut Ledger) -> Self {
        Self { size, settings, ledger }
    }
}

/// It does not store the size of a bucket, which keeps a small map small. Each call brings it.
///
/// # Safety
///
/// If every call has brought the same size, `span` has memory for `capacity` buckets in all three
/// arrays, and for twice as many marks unless its subtable cannot be that large. That is aligned
/// and at first zeroed, until the next call that takes `&mut self`. Subtables do not overlap. After
/// `grow` succeeds, and after `trim`, the capacity is at least the `buckets` given, and the buckets
/// below both keep their contents. Marks beyond them may hold anything, so whoever adds a bucket
/// sets its mark.
pub unsafe trait Memory: Sized {
    const EMPTY: Self;

    /// Makes the reservation that the ledger asks for, for that many subtables, unless it is there.
    fn open(&mut self, subtables: usize, supply: &mut Supply<'_>) -> Result<(), Error>;

    fn span(&self, size: BucketSize, subtable: usize) -> Span;

    fn capacity(&self, subtable: usize) -> usize;

    /// The most that `grow` charges at any moment.
    fn cost(&self, size: BucketSize, subtable: usize, buckets: usize) -> usize;

    fn grow(
        &mut self,
        subtable: usize,
        buckets: usize,
        supply: &mut Supply<'_>,
    ) -> Result<(), Error>;

    /// Gives back what lies beyond `buckets`, which must be empty. After an error it
    /// holds more than it needs, and the same call can be made again.
    fn trim(
        &mut self,
        subtable: usize,
        buckets: usize,
        supply: &mut Supply<'_>,
    ) -> Result<(), Error>;

    /// Does a bounded step of upkeep, which moves no bucket.
    fn tend(&mut self, _supply: &Supply<'_>) {}

    /// Gives back everything but a fixed reservation.
    fn release(&mut self, supply: &mut Supply<'_>);

    fn reserved_bytes(&self) -> usize {
        0
    }
}

/// Memory for all of DySECT's subtables, in which one index names a bucket:
/// `subtable << shift() | bucket`.
///
/// # Safety
///
/// `locate` agrees with `span` for each index whose subtable has that capacity.
pub unsafe trait Indexed: Memory {
    /// Whether a subtable grows without being copied.
    const IN_PLACE: bool;

    /// Whether it never calls the global allocator, however small the table is.
    const PAGES_ONLY: bool = false;

    fn subtables(&self) -> usize;

    /// Whether growth past the small size leaves the buckets where they are.
    fn grows_in_place(size: BucketSize) -> bool;

    fn shift(&self) -> u32;

    /// Three arrays, and the bucket's place in them.
    ///
    /// # Safety
    ///
    /// The index's subtable exists.
    unsafe fn locate(&self, size: BucketSize, index: usize) -> (Span, usize);
}
