//! Untyped blocks from the global allocator.

use std::alloc::{self, Layout};
use std::num::NonZero;
use std::ptr::NonNull;

use crate::ceiling::refused;
use crate::error::Error;

/// An alignment that every block from `malloc` has, so that `realloc` can resize one where it lies.
pub const BYTES_ALIGN: usize = align_of::<u64>();

fn plain(bytes: usize) -> Result<Layout, Error> {
    Layout::from_size_align(bytes, BYTES_ALIGN).map_err(|_| refused(bytes))
}

fn zeroed(layout: Layout) -> Result<NonNull<u8>, Error> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc_zeroed(layout) }).ok_or(refused(layout.size()))
}

/// Uninitialised room for a fixed number of items.
pub struct Aligned {
    start: NonNull<u8>,
    layout: Layout,
}

impl Aligned {
    pub fn new(item: Layout, count: usize) -> Result<Self, Error> {
        let bytes = item.pad_to_align().size().saturating_mul(count);
        let layout = Layout::from_size_align(bytes, item.align()).map_err(|_| refused(bytes))?;
        let start = match bytes {
            0 => NonZero::new(item.align()).map(|align| NonNull::dangling().with_addr(align)),
            // SAFETY: the size is not zero.
            _ => NonNull::new(unsafe { alloc::alloc(layout) }),
        };
        Ok(Self { start: start.ok_or(refused(bytes))?, layout })
    }

    #[inline]
    pub fn as_ptr(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    /// Gives up the room to an owner that knows its layout, and so needs only one word for it.
    pub fn into_raw(self) -> NonNull<u8> {
        std::mem::ManuallyDrop::new(self).start
    }

    /// # Safety
    ///
    /// `start` came from `into_raw` of room for one such `item`, and is not used again.
    pub unsafe fn from_raw(start: NonNull<u8>, item: Layout) -> Self {
        Self { start, layout: item.pad_to_align() }
    }
}

impl Drop for Aligned {
    fn drop(&mut self) {
        if self.layout.size() > 0 {
            // SAFETY: `new` allocated the room with this layout.
            unsafe { alloc::dealloc(self.as_ptr(), self.layout) }
        }
    }
}

/// A byte array on the heap, zeroed wherever it grows.
pub struct Bytes {
    start: NonNull<u8>,
    len: usize,
}

impl Bytes {
    pub const EMPTY: Self = Self { start: NonNull::<u64>::dangling().cast(), len: 0 };

    #[inline]
    pub fn as_ptr(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn resize(&mut self, len: usize) -> Result<(), Error> {
        let (old, new) = (plain(self.len)?, plain(len)?);
        if len == 0 {
            *self = Self::EMPTY;
        } else if self.len == 0 {
            *self = Self { start: zeroed(new)?, len };
        } else if len != self.len {
            // SAFETY: the block was allocated with `old`, and the new size is valid and not zero.
            let moved = unsafe { alloc::realloc(self.as_ptr(), old, len) };
            self.start = NonNull::new(moved).ok_or(refused(len))?;
            if let Some(added) = len.checked_sub(self.len) {
                // SAFETY: the block now ends at `len`.
                unsafe { self.start.add(self.len).write_bytes(0, added) };
            }
            self.len = len;
        }
        Ok(())
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        if self.len > 0 {
            // SAFETY: `resize` allocated the block with this layout.
            unsafe {
                alloc::dealloc(
                    self.as_ptr(),
                    Layout::from_size_align_unchecked(self.len, BYTES_ALIGN),
                )
            }
        }
    }
}
