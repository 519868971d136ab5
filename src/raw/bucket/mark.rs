//! One bit of a subtable's bitmap.

use std::marker::PhantomData;

use super::Exclusive;
use crate::raw::memory::{MARKS_IN_A_WORD, Span};

#[derive(Clone, Copy)]
pub struct Mark<'a, A> {
    word: *mut u32,
    bit: u32,
    access: PhantomData<&'a A>,
}

impl<A> Mark<'_, A> {
    /// # Safety
    ///
    /// For the view's lifetime the bitmap of `span` has bit `index`, and is borrowed as `A` says.
    #[inline(always)]
    pub unsafe fn new(span: Span, index: usize) -> Self {
        let word = span.marks.cast::<u32>().wrapping_add(index / MARKS_IN_A_WORD);
        Self { word, bit: (index % MARKS_IN_A_WORD) as u32, access: PhantomData }
    }

    #[inline(always)]
    fn read(&self) -> u32 {
        // SAFETY: a bitmap is whole words.
        unsafe { self.word.read_unaligned() }
    }

    #[inline(always)]
    pub fn is_set(&self) -> bool {
        self.read() >> self.bit & 1 == 1
    }

    /// The marks from this one to the end of its word that are clear, one bit each.
    #[inline]
    pub fn clear_from_here(self) -> u32 {
        !self.read() >> self.bit
    }
}

impl Mark<'_, Exclusive> {
    #[inline(always)]
    fn write(self, word: u32) {
        // SAFETY: a bitmap is whole words, and no reference to it is alive.
        unsafe { self.word.write_unaligned(word) }
    }

    #[inline(always)]
    pub fn set(self, marked: bool) {
        self.write(self.read() & !(1 << self.bit) | u32::from(marked) << self.bit);
    }

    /// As `set` for a mark that is clear, in fewer instructions.
    #[inline(always)]
    pub fn set_if(self, marked: bool) {
        self.write(self.read() | u32::from(marked) << self.bit);
    }
}
