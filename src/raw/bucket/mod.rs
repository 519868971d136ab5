//! Reads and writes the slots of one bucket.
//!
//! A slot says itself whether it is occupied, by its tag or its integer key, and every safe
//! function here checks that before it reads an entry. So an algorithm that a lying `Hash` leads
//! astray can misplace an entry, but cannot read a free slot or own an entry twice.
//!
//! Only a view with [`Exclusive`] access writes, and that takes an exclusive borrow of the table.

mod format;
pub mod key_types;
mod moves;
mod prefetch;
pub mod scan;
mod shape;
mod subtable;

use std::marker::PhantomData;

pub use self::format::{Dynamic, Format, Hashing, Query, Slots, Typed, Width};
use self::scan::Labels;
pub use self::scan::Mask;
use self::shape::tag;
pub use self::shape::{EntryPtr, MAX_SLOTS, Shape};
pub use self::subtable::{Subtable, SubtableMut};
use super::memory::Span;

/// The access of a view that only reads.
#[derive(Clone, Copy)]
pub struct Shared;

/// The access of a view that may write. Its copies alias, as those of a `&Cell` do, so no view
/// lends out a reference to an entry.
#[derive(Clone, Copy)]
pub struct Exclusive;

#[derive(Clone, Copy)]
pub struct Bucket<'a, F, A = Shared> {
    span: Span,
    index: usize,
    format: F,
    access: PhantomData<&'a A>,
}

pub type BucketMut<'a, F> = Bucket<'a, F, Exclusive>;

impl<F: Format, A: Copy> Bucket<'_, F, A> {
    /// # Safety
    ///
    /// For the view's lifetime, `span` has memory for bucket `index` in all three arrays. It
    /// belongs to the table that `format` describes, which is borrowed as `A` says.
    #[inline]
    pub unsafe fn new(span: Span, index: usize, format: F) -> Self {
        Self { span, index, format, access: PhantomData }
    }

    #[inline(always)]
    fn shape(self) -> &'static Shape {
        self.format.shape()
    }

    /// The paper's B.
    #[inline]
    pub fn slots(self) -> usize {
        self.shape().slots
    }

    /// The address of the bucket's keys and values.
    #[inline]
    pub fn start(self) -> *mut u8 {
        self.span.slots.wrapping_add(self.index * self.shape().bucket.bytes)
    }

    #[inline]
    fn tag_at(self, slot: usize) -> *mut u8 {
        self.span.tags.wrapping_add(self.index * self.slots() + (slot & (self.slots() - 1)))
    }

    /// The addresses of a slot, whether it is occupied or not.
    #[inline]
    pub fn entry(self, slot: usize) -> EntryPtr {
        // SAFETY: the bucket has memory.
        unsafe { self.shape().slot_at(self.start(), slot) }
    }

    /// What a scan reads: the integer keys, or else the tags.
    #[inline]
    fn labels(self) -> (*mut u8, Labels) {
        let shape = self.shape();
        if shape.has_integer_keys {
            (self.start(), Labels { bytes: shape.key_bytes, count: shape.slots })
        } else {
            (self.tag_at(0), Labels { bytes: 1, count: shape.slots })
        }
    }

    /// The address and the size of one slot's label.
    #[inline]
    fn label(self, slot: usize) -> (*mut u8, usize) {
        let (at, Labels { bytes, count }) = self.labels();
        (at.wrapping_add((slot & (count - 1)) * bytes), bytes)
    }

    #[inline]
    fn scan(self, needle: u128) -> Mask {
        let (at, labels) = self.labels();
        // SAFETY: integer keys and tags are initialised in free slots too.
        unsafe { F::scan(at, labels, needle) }
    }

    #[inline]
    pub fn free(self) -> Mask {
        self.scan(0)
    }

    #[inline]
    pub fn occupied(self) -> Mask {
        Mask(self.free().0 ^ ((1 << self.slots()) - 1))
    }

    #[inline]
    pub fn is_occupied(self, slot: usize) -> bool {
        let (at, bytes) = self.label(slot);
        // SAFETY: the label is one of the bucket's, and is initialised in a free slot too.
        unsafe { scan::read(at, bytes) != 0 }
    }

    /// The occupied slots that may hold what `query` is after.
    #[inline]
    pub fn matches(self, hash: u64, query: impl Query) -> Mask {
        match query.integer() {
            Some(0) => Mask(0),
            Some(bits) => self.scan(bits),
            None if self.shape().has_integer_keys => self.occupied(),
            None => self.scan(tag(hash).into()),
        }
    }

    /// The matches of three buckets, with eight bits for each.
    #[inline(always)]
    pub fn matches_in_three([a, b, c]: [Self; 3], hash: u64, query: impl Query) -> Mask {
        if let Some(bits @ 1..) = query.integer() {
            let at = [a.start().cast_const(), b.start(), c.start()];
            // SAFETY: integer keys are initialised in free slots too.
            return unsafe { scan::equal_in_three(at, a.labels().1, bits) };
        }
        Mask(
            a.matches(hash, query).0
                | b.matches(hash, query).0 << 8
                | c.matches(hash, query).0 << 16,
        )
    }

    /// Whether a match does hold what `query` is after.
    ///
    /// # Safety
    ///
    /// `slot` is one of this bucket's [`matches`](Self::matches) for `query`.
    #[inline]
    pub unsafe fn confirms(self, slot: usize, query: impl Query) -> bool {
        // SAFETY: a match is occupied.
        query.integer().is_some() || unsafe { query.is(self.entry(slot).key) }
    }

    #[inline]
    pub fn find(self, hash: u64, query: impl Query) -> Option<usize> {
        // SAFETY: each slot is a match.
        self.matches(hash, query).find(|&slot| unsafe { self.confirms(slot, query) })
    }

    #[inline]
    pub fn is_marked(self) -> bool {
        // SAFETY: the bitmap has a bit for this bucket.
        let byte = unsafe { self.span.marks.add(self.index / 8).read() };
        u32::from(byte) >> (self.index % 8) & 1 == 1
    }
}

impl<F: Hashing, A: Copy> Bucket<'_, F, A> {
    /// The hash of the key in an occupied slot.
    #[inline]
    pub fn hash(self, slot: usize) -> u64 {
        assert!(self.shape().has_integer_keys || self.is_occupied(slot));
        // SAFETY: the slot is occupied, or its key is an integer, which a free slot has too.
        unsafe { self.format.hash(self.entry(slot).key) }
    }

    /// The hashes of `slots`, by slot. Moving entries only after this keeps a panic harmless.
    #[inline]
    pub fn hashes(self, slots: Mask) -> [u64; MAX_SLOTS] {
        let mut hashes = [0; MAX_SLOTS];
        for slot in slots {
            hashes[slot % MAX_SLOTS] = self.hash(slot);
        }
        hashes
    }
}
