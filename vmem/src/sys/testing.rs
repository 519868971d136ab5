//! The system calls that only the tests make.

use super::{Mapping, Resource};

/// Unmaps the first page of a mapping, as a kernel may when it fails to replace it. The mapping
/// must not be read afterwards.
pub(crate) fn unmap_first_page(mapping: &mut Mapping) {
    // SAFETY: the page is the mapping's, which lends no references.
    assert_eq!(unsafe { libc::munmap(mapping.as_ptr().as_ptr().cast(), page_size::get()) }, 0);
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
