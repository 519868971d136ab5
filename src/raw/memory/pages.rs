//! Growable memory that never calls the global allocator, and knows what it costs.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::{ptr, slice};

use super::column::whole_pages;
use crate::error::Error;
use crate::vmem::{self, Buffer};

/// A buffer of up to this length reserves at most 1 MiB, so two of them share a page table.
const SHARING_BYTES: usize = 512 << 10;

/// What the page tables of `bytes` take: a word of eight bytes for each page.
#[inline]
pub fn page_tables(bytes: usize) -> usize {
    bytes >> (vmem::page_size().trailing_zeros() - 3)
}

/// What the page tables for the untouched end of a mapping of `reserved` bytes take. With pages of
/// 4 KiB that is one table. A larger table covers so much that neighbouring mappings share it.
pub fn end_page_tables(reserved: usize) -> usize {
    page_tables(reserved.max(2 << 20)).min(vmem::page_size())
}

/// Zeroed pages that grow and shrink at their end.
pub struct Pages {
    buffer: Buffer,
    /// The bytes that have page tables. Releasing a page leaves its table in place.
    touched: usize,
    footprint: usize,
}

impl Pages {
    pub const EMPTY: Self = Self { buffer: Buffer::new(), touched: 0, footprint: 0 };

    /// The most that `bytes` of new pages cost.
    pub fn cost(bytes: usize) -> usize {
        Self::EMPTY.growth(bytes)
    }

    /// The bytes that it costs the process, with its page tables.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.footprint
    }

    /// What growing to `bytes` adds to the footprint.
    pub fn growth(&self, bytes: usize) -> usize {
        self.footprint_at(whole_pages(bytes)).saturating_sub(self.footprint)
    }

    fn footprint_at(&self, len: usize) -> usize {
        let touched = len.max(self.touched);
        let sharers = if touched <= SHARING_BYTES { 2 } else { 1 };
        let tables = page_tables(touched) + end_page_tables(touched) / sharers;
        if len == 0 { 0 } else { len.saturating_add(tables) }
    }

    /// The bytes that are committed. Unlike the slice's method, it makes no reference to them.
    #[inline]
    pub fn len(&self) -> usize {
        self.buffer.len()
    }

    /// Commits or releases pages, so that it has `bytes` rounded up. An error changes nothing.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Error> {
        let result = self.buffer.resize(bytes).map_err(Error::kernel);
        self.touched = self.touched.max(self.len()).min(self.buffer.reserved());
        self.footprint = self.footprint_at(self.len());
        result
    }

    /// The start, for an owner that lends out raw pointers.
    #[inline]
    pub(super) fn start(&self) -> *mut u8 {
        self.buffer.as_ptr().as_ptr()
    }
}

impl Deref for Pages {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.buffer.as_slice()
    }
}

impl DerefMut for Pages {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.buffer.as_mut_slice()
    }
}

/// A vector in pages of its own.
pub struct PageVec<T> {
    /// They start with `len` initialised items, and are never read as bytes.
    pages: Pages,
    len: usize,
    owns: PhantomData<T>,
}

impl<T> PageVec<T> {
    pub const EMPTY: Self = {
        assert!(align_of::<T>() <= 4096 && size_of::<T>() > 0);
        Self { pages: Pages::EMPTY, len: 0, owns: PhantomData }
    };

    pub fn footprint(&self) -> usize {
        self.pages.footprint()
    }

    pub fn capacity(&self) -> usize {
        self.pages.len() / size_of::<T>()
    }

    /// What room for `count` items adds to the footprint.
    pub fn growth(&self, count: usize) -> usize {
        if count <= self.capacity() { 0 } else { self.pages.growth(count * size_of::<T>()) }
    }

    /// Grows or shrinks to the fewest pages that hold `count` items, and those that it has.
    pub fn set_capacity(&mut self, count: usize) -> Result<(), Error> {
        let bytes = count.max(self.len).saturating_mul(size_of::<T>());
        self.pages.resize(bytes)
    }

    /// Adds an item, for which there must be room.
    pub fn push(&mut self, item: T) {
        assert!(self.len < self.capacity());
        // SAFETY: the place lies within the committed pages, and is aligned since they are.
        unsafe { self.pages.start().cast::<T>().add(self.len).write(item) };
        self.len += 1;
    }

    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: this was the last item, and the shorter length gives it up.
        Some(unsafe { self.pages.start().cast::<T>().add(self.len).read() })
    }
}

impl<T> Deref for PageVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the pages start with `len` items, and even an empty buffer starts at a page.
        unsafe { slice::from_raw_parts(self.pages.start().cast(), self.len) }
    }
}

impl<T> DerefMut for PageVec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the vector is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.pages.start().cast(), self.len) }
    }
}

impl<T> Drop for PageVec<T> {
    fn drop(&mut self) {
        // SAFETY: the items are initialised, and only their pages are dropped afterwards.
        unsafe { ptr::drop_in_place::<[T]>(&mut **self) }
    }
}
