//! A global allocator that counts what each thread holds, and fails on demand.
//!
//! The books are kept for each thread, so tests that run side by side do not disturb each other.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr;

thread_local! {
    static HELD: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
    /// Counts down to the request that fails. Zero means that none will.
    static UNTIL_FAILURE: Cell<usize> = const { Cell::new(0) };
    static ALL_FAIL: Cell<bool> = const { Cell::new(false) };
}

/// The system's allocator, watched. Install it with `#[global_allocator]`.
#[derive(Debug)]
pub struct Watched;

/// Passes a request for `bytes` on to the system, unless it must fail.
fn request(bytes: usize, system: impl FnOnce() -> *mut u8) -> *mut u8 {
    if ALL_FAIL.get() || UNTIL_FAILURE.replace(UNTIL_FAILURE.get().saturating_sub(1)) == 1 {
        return ptr::null_mut();
    }
    let block = system();
    if !block.is_null() {
        HELD.set(HELD.get().wrapping_add_unsigned(bytes));
        PEAK.set(PEAK.get().max(HELD.get()));
    }
    block
}

fn give_back(bytes: usize) {
    HELD.set(HELD.get().wrapping_sub_unsigned(bytes));
}

// SAFETY: every block comes from `System` and returns to it with the caller's layout. A null result
// is always allowed, and the counters neither allocate nor unwind.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller vouches for the layout.
        request(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller vouches for the layout.
        request(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // Both blocks count toward the peak, since an allocator is free to copy.
        // SAFETY: the caller vouches for the block, its layout and the new size.
        let moved = request(bytes, || unsafe { System.realloc(block, layout, bytes) });
        if !moved.is_null() {
            give_back(layout.size());
        }
        moved
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        give_back(layout.size());
        // SAFETY: the caller vouches that the block came from this allocator with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Measures what this thread allocates from a starting point. A thread uses one meter at a time.
#[derive(Debug)]
pub struct HeapMeter {
    start: isize,
}

impl HeapMeter {
    /// Starts from zero, and forgets the thread's earlier peak.
    pub fn start() -> Self {
        PEAK.set(HELD.get());
        Self { start: HELD.get() }
    }

    /// The bytes allocated and not freed since the start.
    pub fn held(&self) -> usize {
        usize::try_from(HELD.get() - self.start).unwrap_or(0)
    }

    /// The most that [`held`](Self::held) has been.
    pub fn peak(&self) -> usize {
        usize::try_from(PEAK.get() - self.start).unwrap_or(0)
    }
}

/// Runs `work` while this thread's `nth` request for memory fails, counting from 1.
///
/// The flag says whether `work` came as far as that request.
pub fn failing_at<T>(nth: usize, work: impl FnOnce() -> T) -> (T, bool) {
    UNTIL_FAILURE.set(nth);
    let result = work();
    (result, UNTIL_FAILURE.replace(0) == 0)
}

/// Runs `work` while every request of this thread for memory fails.
pub fn without_heap<T>(work: impl FnOnce() -> T) -> T {
    ALL_FAIL.set(true);
    let result = work();
    ALL_FAIL.set(false);
    result
}
