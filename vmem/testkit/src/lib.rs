//! What the tests need that takes unsafe code: an allocator that they can watch, clocks that they
//! can shift, and `fork`.

#![allow(unsafe_code)]

mod allocator;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod clocks;
#[cfg(unix)]
mod fork;

pub use allocator::{HeapMeter, Watched, failing_at, without_heap};
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub use clocks::{move_date, read_shifted, suspend};
#[cfg(unix)]
pub use fork::fork;
