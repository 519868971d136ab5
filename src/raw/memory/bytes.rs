//! Allocation from the global allocator that fails with an error instead of an abort.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use crate::error::{Cause, Error};

fn refused(asked: usize) -> Error {
    Error::new(Cause::Allocator { asked })
}

/// Bytes with no alignment, for which `realloc` can grow a block where it lies.
fn unaligned(bytes: usize) -> Result<Layout, Error> {
    Layout::array::<u8>(bytes).map_err(|_| refused(bytes))
}

fn zeroed(layout: Layout) -> Result<NonNull<u8>, Error> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc_zeroed(layout) }).ok_or(refused(layout.size()))
}

pub fn try_box<T>(value: T) -> Result<Box<T>, Error> {
    let at = zeroed(Layout::new::<T>())?.cast::<T>();
    // SAFETY: the global allocator gave this memory for `T`'s layout, as `Box` requires.
    unsafe {
        at.write(value);
        Ok(Box::from_raw(at.as_ptr()))
    }
}

pub fn try_reserve<T>(vector: &mut Vec<T>, additional: usize) -> Result<(), Error> {
    (vector.try_reserve_exact(additional))
        .map_err(|_| refused(additional.saturating_mul(size_of::<T>())))
}

/// A byte array on the heap, zeroed wherever it grows.
pub struct Bytes {
    start: NonNull<u8>,
    len: usize,
}

impl Bytes {
    pub const EMPTY: Self = Self { start: NonNull::dangling(), len: 0 };

    pub fn as_ptr(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn resize(&mut self, len: usize) -> Result<(), Error> {
        let (old, new) = (unaligned(self.len)?, unaligned(len)?);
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
            unsafe { alloc::dealloc(self.as_ptr(), Layout::from_size_align_unchecked(self.len, 1)) }
        }
    }
}
