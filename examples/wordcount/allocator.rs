//! Turns a refused allocation into this program's one-line error, where Rust would abort.
//!
//! Memory can run out at any allocation: a long word, a growing table, the sorted rows, or the very
//! message that reports it. Many of those have no fallible form, so the check is made here, once.

#![allow(unsafe_code, reason = "stable Rust has no other hook for a failed allocation")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};
use std::process;

/// How the error starts, whether the heap or the table's own pages ran out.
pub const OUT_OF_MEMORY: &str = "out of memory; allow it more, or count less text at once";

/// The system's allocator, but it ends the process when that has no block to give.
pub struct ExitOnRefusal;

/// Nothing in here may allocate.
fn granted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        // The lock is kept until the end, so that no other thread adds a line.
        let mut stderr = io::stderr().lock();
        _ = writeln!(stderr, "wordcount: {OUT_OF_MEMORY}: cannot allocate {size} bytes");
        process::exit(1);
    }
    block
}

// SAFETY: every block comes from `System` and goes back to it unchanged, and `granted` either
// returns that block or ends the process, so nothing unwinds.
unsafe impl GlobalAlloc for ExitOnRefusal {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller promises that the layout is not empty, which is all `System` asks.
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller got the block from this allocator, so `System` made it for `layout`.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: `System` made the block for `layout`, and the caller vouches for the new size.
        granted(unsafe { System.realloc(block, layout, size) }, size)
    }
}
