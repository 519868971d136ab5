//! Turns a refused allocation into a program's one-line error, where Rust would abort.
//!
//! Many allocations have no fallible form, and stable Rust has no other hook for one that fails.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};
use std::process;

/// The system's allocator, but it prints this message and ends the process when that has no block
/// to give. This type serves `dysect`'s examples alone, and may change in any release.
#[derive(Debug)]
pub struct ExitOnRefusal(pub &'static str);

impl ExitOnRefusal {
    /// Nothing in here may allocate.
    fn granted(&self, block: *mut u8, size: usize) -> *mut u8 {
        if block.is_null() {
            // The lock is kept until the end, so that no other thread adds a line.
            let mut stderr = io::stderr().lock();
            _ = writeln!(stderr, "{}: cannot allocate {size} bytes", self.0);
            process::exit(1);
        }
        block
    }
}

// SAFETY: every block comes from `System` and goes back to it unchanged, and `granted` either
// returns that block or ends the process, so nothing unwinds.
unsafe impl GlobalAlloc for ExitOnRefusal {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller promises that the layout is not empty, which is all `System` asks.
        self.granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller got the block from this allocator, so `System` made it for `layout`.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: `System` made the block for `layout`, and the caller vouches for the new size.
        self.granted(unsafe { System.realloc(block, layout, size) }, size)
    }
}
