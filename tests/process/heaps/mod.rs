//! What must hold for a metered heap over any allocator.

mod growth;
mod late;
mod locks;
mod room;
mod soak;

use std::hint::black_box;

use crate::service::MIB;

const BURST: usize = 160 * MIB;

fn blocks(size: usize, bytes: usize) -> Vec<Vec<u8>> {
    black_box((0..bytes / size).map(|_| vec![1; size]).collect())
}

fn small_blocks(bytes: usize) -> Vec<Vec<u8>> {
    blocks(1000, bytes / 1024 * 1000)
}

fn resident() -> usize {
    dysect::vmem::Usage::current().unwrap().resident as usize
}

/// jemalloc and mimalloc return freed pages only after a while, and only when they are called.
fn call_the_allocator() {
    drop(black_box(vec![1_u8; 100_000]));
}

fn is_long() -> bool {
    std::env::var_os("DYSECT_LONG").is_some()
}
