//! A global allocator that counts what another hands out. The counting is safe code, in `ceiling/`.

use std::alloc::{GlobalAlloc, Layout};

use crate::ceiling::HEAP;

/// Wraps a global allocator, so that the heap cannot outrun the caches of
/// [`Budget::for_process`](crate::Budget::for_process) or
/// [`for_container`](crate::Budget::for_container).
///
/// When an allocation needs more memory than the caches have left free, it wakes the budget's thread,
/// and waits while that thread evicts. `Metered` takes no lock, evicts nothing itself, and never
/// fails an allocation. Without such a budget it only counts.
///
/// A block of 32 KiB or more counts from its allocation, touched or not, unless it is larger than
/// the whole limit. A thread that holds a lock of this crate, as in the closure of
/// [`ByteMap::read`](crate::ByteMap::read), waits when it lets go of that. Memory from C libraries,
/// stacks and mappings is not seen here, but only by the budget's measurements.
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

/// Counts a new block of `size`, of which `allocate` may write to `written` bytes. A small one that
/// fails stays counted, which is within the drift of that count, and keeps the usual path short.
#[inline(always)]
fn counted(size: usize, written: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    if HEAP.grow_quietly(size) { allocate() } else { HEAP.allocate(size, written, allocate) }
}

#[inline(always)]
fn count_out(block: *mut u8, size: usize) {
    if !HEAP.shrink_quietly(size) {
        HEAP.free(block.addr(), size);
    }
}

// SAFETY: each call goes to the inner allocator with the same arguments, and returns its result.
// The counting around it touches no block, does not allocate, and cannot unwind.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Metered<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller gives a layout that is not empty.
        counted(layout.size(), 0, || unsafe { self.0.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller gives a layout that is not empty.
        counted(layout.size(), layout.size(), || unsafe { self.0.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count_out(block, layout.size());
        // SAFETY: a block of this allocator is one of the inner allocator, with the same layout.
        unsafe { self.0.dealloc(block, layout) };
    }

    /// The inner allocator may copy a block that grows.
    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let copied = if size > layout.size() { layout.size() } else { 0 };
        count_out(block, layout.size());
        // SAFETY: the block is the inner allocator's, and the caller gives a valid size for it.
        let moved = counted(size, copied, || unsafe { self.0.realloc(block, layout, size) });
        if moved.is_null() {
            HEAP.add(block.addr(), layout.size());
        }
        moved
    }
}
