//! What the tests need that takes unsafe code: an allocator that they can watch, clocks that they
//! can shift, `fork`, and a look into the page cache.

#![allow(unsafe_code)]

mod allocator;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod clocks;
#[cfg(unix)]
mod fork;
#[cfg(target_os = "linux")]
mod page_cache;

pub use allocator::{HeapMeter, Watched, failing_at, without_heap};
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub use clocks::{move_date, read_shifted, suspend};
#[cfg(unix)]
pub use fork::fork;
#[cfg(target_os = "linux")]
pub use page_cache::cached_bytes;
