//! The status that most calls of the C library return.

use std::io;

/// A status other than 0 means that the call has failed, and has set `errno`.
pub(super) fn check(status: libc::c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
