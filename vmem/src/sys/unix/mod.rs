//! The system calls of Unix systems.

mod mapping;
mod process;

use std::io;

pub(crate) use self::mapping::{Mapping, program_is_locked};
pub(crate) use self::process::{fork_stamp, has_ended, physical_memory, rlimit, uptime};

fn check(status: libc::c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
