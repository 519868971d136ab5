//! A view of all the buckets of one subtable.

use std::marker::PhantomData;

use super::{Bucket, Span};
use crate::raw::format::Format;
use crate::raw::scan::Mask;

/// A run of buckets, with its bounds checked.
pub struct Subtable<'a, F> {
    first: Bucket<'a, F>,
    len: usize,
}

impl<F> Clone for Subtable<'_, F> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<F> Copy for Subtable<'_, F> {}

impl<'a, F: Format> Subtable<'a, F> {
    pub const EMPTY: Self =
        Self { first: Bucket { span: Span::NONE, index: 0, memory: PhantomData }, len: 0 };

    /// # Safety
    ///
    /// As for [`Bucket::new`], for each bucket below `len`.
    #[inline]
    pub unsafe fn new(span: Span, len: usize) -> Self {
        Self { first: Bucket { span, index: 0, memory: PhantomData }, len }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    pub fn span(self) -> Span {
        self.first.span
    }

    #[inline]
    pub fn bucket(self, index: usize) -> Bucket<'a, F> {
        assert!(index < self.len);
        Bucket { index, ..self.first }
    }

    pub fn buckets(self) -> impl DoubleEndedIterator<Item = Bucket<'a, F>> + ExactSizeIterator {
        (0..self.len).map(move |index| self.bucket(index))
    }

    /// The first bucket from `index` on whose mark is clear.
    #[inline]
    pub fn first_unmarked(self, mut index: usize) -> Option<usize> {
        while index < self.len {
            // SAFETY: the bitmap has a bit for each bucket below `len`.
            let byte = unsafe { self.first.span.marks.add(index / 8).read() };
            if let Some(offset) = Mask(u32::from(!byte) >> (index % 8)).first() {
                return Some(index + offset).filter(|&found| found < self.len);
            }
            index = (index | 7) + 1;
        }
        None
    }
}
