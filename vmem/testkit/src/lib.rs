//! What the tests need that takes unsafe code: an allocator that they can watch, and `fork`.

#![allow(unsafe_code)]

mod allocator;
#[cfg(unix)]
mod fork;

pub use allocator::{HeapMeter, Watched, failing_at, without_heap};
#[cfg(unix)]
pub use fork::fork;
