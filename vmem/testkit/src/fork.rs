//! Runs part of a test in a forked child.

use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitStatus;

/// Forks, runs `child` in the child and `parent` in the parent, and says how the child ended.
///
/// The child has one thread, so it must not wait for anything that another thread may hold.
pub fn fork(child: impl FnOnce(), parent: impl FnOnce()) -> ExitStatus {
    // SAFETY: the child uses only the allocator, which the C library keeps usable, and its own
    // data.
    let id = unsafe { libc::fork() };
    assert!(id >= 0, "cannot fork: {}", io::Error::last_os_error());
    if id == 0 {
        // The harness would capture the message in memory that the parent never sees.
        panic::set_hook(Box::new(|info| _ = writeln!(io::stderr(), "{info}")));
        let failed = panic::catch_unwind(AssertUnwindSafe(child)).is_err();
        // SAFETY: this ends the child without running the parent's exit handlers.
        unsafe { libc::_exit(failed.into()) };
    }
    parent();
    let mut status = 0;
    // SAFETY: `status` is valid for writing.
    assert_eq!(unsafe { libc::waitpid(id, &mut status, 0) }, id);
    ExitStatus::from_raw(status)
}
