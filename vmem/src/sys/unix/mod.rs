//! The system calls of Unix systems.

mod mapping;
mod process;
mod status;

pub(crate) use self::mapping::{Mapping, program_is_locked};
pub(crate) use self::process::{fork_stamp, has_ended, memory_and_swap, rlimit, uptime};
