#![doc = include_str!("../README.md")]

mod acl;
#[allow(unsafe_code)]
mod buffer;
mod cgroup;
mod container;
mod error;
#[allow(unsafe_code)]
mod exit;
mod file;
mod heap;
mod host;
mod limit;
mod obstacle;
mod region;
#[allow(unsafe_code)]
mod reservation;
mod runs;
mod signal;
mod size;
#[allow(unsafe_code)]
mod sys;
#[cfg(all(test, target_os = "linux"))]
mod tests;
mod tightest;
mod tract;
mod usage;

#[doc(hidden)]
pub use acl::Acl;
pub use buffer::Buffer;
#[doc(hidden)]
pub use container::{Cgroup, CgroupUsage};
pub use error::Error;
#[doc(hidden)]
pub use exit::ExitOnRefusal;
pub use file::StreamedFile;
#[doc(hidden)]
pub use heap::{
    in_forked_children, limit_free_heap, sees_untouched_bytes, trim_heap, untouched_bytes,
};
#[doc(hidden)]
pub use host::installed_memory;
pub use host::{fork_stamp, huge_page_size, page_size, physical_memory, uptime};
pub use limit::{Limit, LimitSource};
pub use obstacle::ErrorKind;
pub use reservation::Reservation;
#[doc(hidden)]
pub use signal::Signal;
pub use size::{ByteSize, ParseSizeError};
pub use tightest::memory_limit;
#[doc(hidden)]
pub use tract::Tract;
pub use usage::{Usage, reset_peak};
