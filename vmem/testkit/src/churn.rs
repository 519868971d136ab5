//! Loops of allocations and frees, through an allocator that need not be the global one.

use std::alloc::{GlobalAlloc, Layout};
use std::hint::black_box;

/// Makes `count` allocations of 16 to 264 bytes, of which the last 32 are live at a time.
#[inline(never)]
pub fn churn(allocator: &impl GlobalAlloc, count: usize) {
    let mut live: [Option<(*mut u8, Layout)>; 32] = [None; 32];
    for turn in 0..count + live.len() {
        if let Some((block, layout)) = live[turn % 32].take() {
            // SAFETY: this allocator gave the block for this layout, and it is freed once.
            unsafe { allocator.dealloc(block, layout) };
        }
        if turn < count {
            let layout = Layout::array::<u64>(2 + turn * 7 % 31).expect("it is small");
            // SAFETY: the layout is not empty.
            let block = black_box(unsafe { allocator.alloc(layout) });
            assert!(!block.is_null());
            live[turn % 32] = Some((block, layout));
        }
    }
}

/// Allocates a block of `size` and frees it, `count` times.
#[inline(never)]
pub fn reuse(allocator: &impl GlobalAlloc, size: usize, count: usize) {
    let layout = Layout::array::<u8>(size.max(1)).expect("it fits in memory");
    for _ in 0..count {
        // SAFETY: the layout is not empty.
        let block = black_box(unsafe { allocator.alloc(layout) });
        assert!(!block.is_null());
        // SAFETY: this allocator gave the block for this layout, and it is freed once.
        unsafe { allocator.dealloc(block, layout) };
    }
}
