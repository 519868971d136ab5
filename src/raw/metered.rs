//! A global allocator that counts what another hands out. The counting is safe code, in `ceiling/`.

use std::alloc::{GlobalAlloc, Layout};

use crate::ceiling::HEAP;

/// Wraps a global allocator, so that the heap cannot outrun the caches of
/// [`Budget::for_process`](crate::Budget::for_process) or
/// [`for_container`](crate::Budget::for_container).
///
/// It counts live bytes. When an allocation needs more memory than the caches have left free, it
/// wakes the budget's thread, and waits for at most two seconds while that thread evicts. `Metered`
/// takes no lock, evicts nothing itself, and never fails an allocation. Without such a budget it
/// only counts.
///
/// A block of 32 KiB or more counts from its allocation, touched or not, unless it is larger than
/// the whole limit. A thread never waits while it holds a lock of this crate, as in the closure of
/// [`ByteMap::read`](crate::ByteMap::read). Memory from C libraries, stacks and mappings is not
/// seen here, but only by the budget's readings.
///
/// # Examples
///
/// ```
/// use std::alloc::System;
///
/// #[global_allocator]
/// static HEAP: dysect::Metered<System> = dysect::Metered::new(System);
/// # assert_eq!(vec![7; 100_000].len(), 100_000);
/// ```
#[derive(Debug, Default)]
pub struct Metered<A>(A);

impl<A> Metered<A> {
    /// Wraps `allocator`, such as [`std::alloc::System`], jemalloc or mimalloc.
    pub const fn new(allocator: A) -> Self {
        Self(allocator)
    }
}

/// Counts a new block of `size`. A small one that fails stays counted, which is within the drift of
/// that count, and keeps the usual path short.
#[inline(always)]
fn counted(size: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    if HEAP.grow_quietly(size) {
        return allocate();
    }
    HEAP.grow(size);
    let block = allocate();
    if block.is_null() {
        HEAP.shrink(size);
    }
    block
}

/// Counts out a block of `size` that `free` ends.
#[inline(always)]
fn uncounted(size: usize, free: impl FnOnce()) {
    if HEAP.shrink_quietly(size) {
        return free();
    }
    free();
    HEAP.shrink(size);
}

// SAFETY: each call goes to the inner allocator with the same arguments, and returns its result.
// The counting around it touches no block, does not allocate, and cannot unwind.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Metered<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller gives a layout that is not empty.
        counted(layout.size(), || unsafe { self.0.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller gives a layout that is not empty.
        counted(layout.size(), || unsafe { self.0.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: a block of this allocator is one of the inner allocator, with the same layout.
        uncounted(layout.size(), || unsafe { self.0.dealloc(block, layout) });
    }

    /// The inner allocator may copy the block, so both sizes count until it is done.
    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if size > layout.size() {
            HEAP.enlarge(size);
        }
        // SAFETY: the block is the inner allocator's, and the caller gives a valid size for it.
        let moved = counted(size, || unsafe { self.0.realloc(block, layout, size) });
        if !moved.is_null() {
            uncounted(layout.size(), || ());
        }
        moved
    }
}
