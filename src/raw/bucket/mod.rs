//! Reads and writes the slots of one bucket.
//!
//! A slot says itself whether it is occupied, by its tag or its integer key, and every safe
//! function here checks that before it reads an entry. So an algorithm that a lying `Hash` leads
//! astray can misplace an entry, but cannot read a free slot or own an entry twice.
//!
//! Only a view with [`Exclusive`] access writes, and that takes an exclusive borrow of the table.

mod format;
pub mod key_types;
mod mark;
mod moves;
mod prefetch;
pub mod scan;
mod shape;
mod subtable;
mod tag;

use std::marker::PhantomData;
use std::num::NonZero;

pub use self::format::{
    ByValue, Dynamic, EntryHasher, Format, Hashing, KeyHasher, OfKeys, Query, Slots, Typed, Width,
};
pub use self::mark::Mark;
use self::scan::Labels;
pub use self::scan::{Found, Mask, Needles, Reading, Vectors};
pub use self::shape::{EntryPtr, MAX_SLOTS, Shape};
pub use self::subtable::{Subtable, SubtableMut};
pub use self::tag::{FINGERPRINTS, Tag};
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

impl<'a, F: Format, A: Copy> Bucket<'a, F, A> {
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

    /// The integer key or the tag of a slot, which is 0 if that is free.
    #[inline]
    pub fn read_label(self, slot: usize) -> u128 {
        let (at, bytes) = self.label(slot);
        // SAFETY: the label is one of the bucket's, and is initialised in a free slot too.
        unsafe { scan::read(at, bytes) }
    }

    #[inline]
    pub fn is_occupied(self, slot: usize) -> bool {
        self.read_label(slot) != 0
    }

    /// The tag of an occupied slot.
    #[inline]
    pub fn tag(self, slot: usize) -> Tag {
        if self.shape().has_integer_keys {
            return Tag::UNUSED;
        }
        // SAFETY: the tag is this bucket's, and is initialised in a free slot too.
        Tag(NonZero::new(unsafe { self.tag_at(slot).read() }).expect("the slot is occupied"))
    }

    /// The occupied slots that may hold what `query` is after.
    #[inline]
    pub fn matches(self, tag: Tag, query: impl Query) -> Mask {
        match query.integer() {
            Some(0) => Mask(0),
            Some(bits) => self.scan(bits),
            None if self.shape().has_integer_keys => self.occupied(),
            None => self.scan(tag.get().into()),
        }
    }

    /// Where an integer key is among three buckets, and its entry.
    #[inline(always)]
    pub fn integer_in_three(
        [a, b, c]: [Self; 3],
        bits: NonZero<u128>,
        Reading { vectors, eager }: Reading,
    ) -> Option<(Found, EntryPtr)> {
        let starts @ [first, second, third] =
            [scan::opaque(a.start()), scan::opaque(b.start()), scan::opaque(c.start())];
        starts.into_iter().for_each(|start| a.prefetch_values_at(start, eager));
        assert!(a.shape().has_integer_keys);
        // SAFETY: a bucket starts with its integer keys, which are initialised in free slots too. Any
        // scan gives a slot below eight.
        unsafe {
            let found = match F::IS_CONSTANT {
                true => scan::find_in_three(
                    [first, second, third].map(|at| at.cast_const()),
                    a.labels().1,
                    bits.get(),
                    vectors,
                ),
                false => {
                    Found::first_of(Mask::of_three([a, b, c].map(|bucket| bucket.scan(bits.get()))))
                }
            }?;
            std::hint::assert_unchecked(found.slot < MAX_SLOTS);
            Some((found, a.shape().slot_at(found.pick(starts), found.slot)))
        }
    }

    /// The occupied slots of three buckets that may hold a key, with eight bits for each. Its tag is
    /// `step` higher in each bucket than in the one before.
    ///
    /// # Safety
    ///
    /// None of those tags is 0, which free slots have, or passes 255.
    #[inline(always)]
    pub unsafe fn matches_in_three([a, b, c]: [Self; 3], needles: Needles, step: u8) -> Mask {
        if a.shape().has_integer_keys {
            return Mask::of_three([a.occupied(), b.occupied(), c.occupied()]);
        }
        let at = [a.tag_at(0).cast_const(), b.tag_at(0), c.tag_at(0)];
        // SAFETY: tags are initialised in free slots too.
        unsafe { scan::tags_in_three(at, a.slots(), needles, step) }
    }

    #[inline]
    pub fn find(self, tag: Tag, query: impl Query) -> Option<usize> {
        // SAFETY: each slot is a match.
        self.matches(tag, query).find(|&slot| unsafe { query.confirms(self.entry(slot)) })
    }

    #[inline]
    pub fn mark(self) -> Mark<'a, A> {
        // SAFETY: the bitmap has a bit for this bucket, and is borrowed as the bucket is.
        unsafe { Mark::new(self.span, self.index) }
    }

    #[inline]
    pub fn is_marked(self) -> bool {
        self.mark().is_set()
    }
}

impl<F: Hashing, A: Copy> Bucket<'_, F, A> {
    /// The hash of the key in an occupied slot.
    #[inline]
    pub fn hash(self, slot: usize) -> u64 {
        assert!(self.shape().has_integer_keys || self.is_occupied(slot));
        // SAFETY: the slot is occupied, or its key is an integer.
        unsafe { self.format.hash(self.entry(slot)) }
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
