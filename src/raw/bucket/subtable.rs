//! A view of all the buckets of one subtable, with its bounds checked.

use std::marker::PhantomData;

use super::{Bucket, Exclusive, Format, Mask, Shared};
use crate::raw::memory::{MARKS_IN_A_WORD, Memory, Span};

#[derive(Clone, Copy)]
pub struct Subtable<'a, F, A = Shared> {
    first: Bucket<'a, F, A>,
    len: usize,
}

pub type SubtableMut<'a, F> = Subtable<'a, F, Exclusive>;

impl<'a, F: Format> Subtable<'a, F> {
    /// The first `len` buckets of subtable `index`.
    #[inline]
    pub fn of(memory: &'a impl Memory, format: F, index: usize, len: usize) -> Self {
        assert!(len <= memory.capacity(index));
        // SAFETY: the subtable has memory for that many, for as long as it is borrowed.
        unsafe { Self::new(memory.span(format.shape().bucket, index), len, format) }
    }
}

impl<'a, F: Format> SubtableMut<'a, F> {
    /// The first `len` buckets of subtable `index`.
    #[inline]
    pub fn of_mut(memory: &'a mut impl Memory, format: F, index: usize, len: usize) -> Self {
        // SAFETY: `of` has checked the bounds, and the memory is borrowed exclusively.
        unsafe { Self::new(Subtable::of(memory, format, index, len).span(), len, format) }
    }

    /// The same for two pairs of an index and a length. They may name one subtable.
    #[inline(never)]
    pub fn two_of_mut(
        memory: &'a mut impl Memory,
        format: F,
        [first, second]: [(usize, usize); 2],
    ) -> [Self; 2] {
        // SAFETY: as in `of_mut`, and exclusive views may alias.
        let view = |(index, len): (usize, usize)| unsafe {
            Self::new(Subtable::of(memory, format, index, len).span(), len, format)
        };
        [view(first), view(second)]
    }

    /// Frees every slot and clears every mark, without dropping anything.
    pub fn clear(self) {
        for bucket in self.buckets() {
            bucket.vacate_all();
            bucket.set_mark(false);
        }
    }
}

impl<'a, F: Format, A: Copy> Subtable<'a, F, A> {
    /// # Safety
    ///
    /// As for [`Bucket::new`], for each bucket below `len`.
    #[inline]
    pub unsafe fn new(span: Span, len: usize, format: F) -> Self {
        Self { first: Bucket { span, index: 0, format, access: PhantomData }, len }
    }

    #[inline]
    pub fn empty(format: F) -> Self {
        // SAFETY: it has no bucket.
        unsafe { Self::new(Span::NONE, 0, format) }
    }

    /// The same buckets, seen through another form of their format.
    #[inline]
    pub fn with_format<G: Format>(self, format: G) -> Subtable<'a, G, A> {
        // SAFETY: both formats describe this table.
        unsafe { Subtable::new(self.span(), self.len, format) }
    }

    #[inline]
    pub fn format(self) -> F {
        self.first.format
    }

    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    #[inline]
    pub fn span(self) -> Span {
        self.first.span
    }

    #[inline]
    pub fn bucket(self, index: usize) -> Bucket<'a, F, A> {
        assert!(index < self.len);
        Bucket { index, ..self.first }
    }

    pub fn buckets(self) -> impl DoubleEndedIterator<Item = Bucket<'a, F, A>> + ExactSizeIterator {
        (0..self.len).map(move |index| self.bucket(index))
    }

    /// The first bucket from `index` on whose mark is clear.
    #[inline]
    pub fn first_unmarked(self, mut index: usize) -> Option<usize> {
        while index < self.len {
            if let Some(offset) = Mask(self.bucket(index).mark().clear_from_here()).first() {
                return Some(index + offset).filter(|&found| found < self.len);
            }
            index = (index + 1).next_multiple_of(MARKS_IN_A_WORD);
        }
        None
    }
}
