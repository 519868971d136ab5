//! What the tests need of the system: processes of their own, limits, and calls that fail on
//! demand.

use std::cell::Cell;
use std::io;
use std::process::ExitStatus;

use super::{Call, Mapping, Resource};
use crate::region::Mode;

/// Given the index of a call and its kind, the `errno` with which it is to fail.
type Rule = Box<dyn Fn(usize, Call) -> Option<i32>>;

thread_local! {
    static RULE: Cell<Option<Rule>> = const { Cell::new(None) };
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static MODE: Cell<Option<Mode>> = const { Cell::new(None) };
}

pub(super) fn intercept(call: Call) -> io::Result<()> {
    let rule = RULE.take();
    let index = CALLS.replace(CALLS.get() + 1);
    let errno = rule.as_ref().and_then(|rule| rule(index, call));
    RULE.set(rule);
    errno.map_or(Ok(()), |errno| Err(io::Error::from_raw_os_error(errno)))
}

/// Runs `work` with calls failing by `rule`, and counts the calls that it makes.
pub(crate) fn with_failures<T>(
    rule: impl Fn(usize, Call) -> Option<i32> + 'static,
    work: impl FnOnce() -> T,
) -> (T, usize) {
    RULE.set(Some(Box::new(rule)));
    CALLS.set(0);
    let result = work();
    RULE.set(None);
    (result, CALLS.get())
}

/// Makes this thread's later reservations use `mode`, where the host would allow an open one.
pub(crate) fn prefer_mode(mode: Mode) {
    MODE.set(Some(mode));
}

pub(crate) fn override_mode(mode: &mut Mode) {
    if *mode == Mode::Open {
        *mode = MODE.get().unwrap_or(Mode::Open);
    }
}

/// Runs `work` in a forked child, and panics if it does. Forking works under an emulator, where
/// starting the test program again may not.
#[track_caller]
pub(crate) fn in_child(work: impl FnOnce()) {
    assert!(status_of_child(work).success(), "the child process failed");
}

/// Runs `work` in a forked child, and says how that ended.
pub(crate) fn status_of_child(work: impl FnOnce()) -> ExitStatus {
    // A child would wait for ever on a value that another thread was caching at the fork.
    _ = (crate::page_size(), crate::huge_page_size());
    dysect_testkit::fork(work, || ())
}

/// Unmaps the first page of a mapping, as a kernel may when it fails to replace it. The mapping
/// must not be read afterwards.
pub(crate) fn unmap_first_page(mapping: &mut Mapping) {
    // SAFETY: the page is the mapping's, which lends no references.
    assert_eq!(unsafe { libc::munmap(mapping.as_ptr().as_ptr().cast(), crate::page_size()) }, 0);
}

/// Sets the soft limit, and returns whether the hard limit allowed that.
pub(crate) fn set_rlimit(resource: Resource, bytes: usize) -> bool {
    let resource = match resource {
        Resource::AddressSpace => libc::RLIMIT_AS,
        Resource::Data => libc::RLIMIT_DATA,
        Resource::LockedMemory => libc::RLIMIT_MEMLOCK,
    };
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for reading and writing.
    unsafe {
        libc::getrlimit(resource, &mut limit);
        limit.rlim_cur = bytes as libc::rlim_t;
        libc::setrlimit(resource, &limit) == 0
    }
}

/// Sets the hard limit of `ulimit -d`, under a soft limit of 0.
pub(crate) fn lower_hard_data_limit(bytes: usize) -> bool {
    let limit = libc::rlimit { rlim_cur: 0, rlim_max: bytes as libc::rlim_t };
    // SAFETY: `limit` is valid for reading.
    unsafe { libc::setrlimit(libc::RLIMIT_DATA, &limit) == 0 }
}

/// Calls `mlockall`, and returns whether it was allowed.
pub(crate) fn lock_all(flags: i32) -> bool {
    // SAFETY: locking changes no memory.
    unsafe { libc::mlockall(flags) == 0 }
}

/// Gives up root, which is exempt from `ulimit -l`, and returns whether the process is now without
/// it.
pub(crate) fn drop_privileges() -> bool {
    const NOBODY: libc::uid_t = 65534;
    // SAFETY: neither call touches memory.
    unsafe { libc::geteuid() != 0 || libc::setuid(NOBODY) == 0 }
}
