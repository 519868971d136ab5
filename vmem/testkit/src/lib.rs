//! What the tests need that takes unsafe code: an allocator that they can watch, a loop of allocations, clocks that they
//! can shift, `fork`, a look into the page cache, and pauses in a copy or at a system call. It also tells
//! them what they run on, and reports those that cannot run there.

#![allow(unsafe_code)]

mod allocator;
mod churn;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod clocks;
#[cfg(unix)]
mod fork;
mod host;
#[cfg(target_os = "linux")]
mod page_cache;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod pauses;

pub use allocator::{HeapMeter, Watched, failing_at, without_heap};
pub use churn::{churn, reuse};
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub use clocks::{move_date, read_shifted, suspend};
#[cfg(unix)]
pub use fork::fork;
pub use host::{is_emulated, is_foreign, is_sanitized, skip};
#[cfg(target_os = "linux")]
pub use page_cache::{cached_bytes, with_mapped};
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub use pauses::{pause_at_memory_calls, pause_in_copy};
