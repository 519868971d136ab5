//! The system calls that concern the process as a whole.

use std::io;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use super::status::check;
use crate::sys::call::Resource;

/// The limit that is in force, in bytes, if there is one.
pub(crate) fn rlimit(resource: Resource) -> Option<u64> {
    let number = match resource {
        Resource::Data => libc::RLIMIT_DATA,
        #[cfg(not(target_os = "openbsd"))]
        Resource::AddressSpace => libc::RLIMIT_AS,
        #[cfg(target_os = "linux")]
        Resource::LockedMemory => libc::RLIMIT_MEMLOCK,
        #[cfg(not(target_os = "linux"))]
        _ => return None,
    };
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for writing.
    check(unsafe { libc::getrlimit(number, &mut limit) }).ok()?;
    let bytes = match resource {
        // valgrind sets this, and for its sake Linux then goes by the hard limit.
        Resource::Data if cfg!(target_os = "linux") && limit.rlim_cur == 0 => limit.rlim_max,
        _ => limit.rlim_cur,
    };
    #[allow(clippy::unnecessary_cast, reason = "the width of the field varies")]
    (bytes != libc::RLIM_INFINITY).then_some(bytes as u64)
}

#[cfg(target_os = "linux")]
pub(crate) fn memory_and_swap() -> Option<(u64, u64)> {
    // SAFETY: the struct holds only integers.
    let mut info: libc::sysinfo = unsafe { std::mem::zeroed() };
    // SAFETY: `info` is valid for writing.
    check(unsafe { libc::sysinfo(&mut info) }).ok()?;
    #[allow(clippy::unnecessary_cast, reason = "the width of the fields varies")]
    let (memory, swap, unit) = (info.totalram as u64, info.totalswap as u64, info.mem_unit.into());
    memory.checked_mul(unit).zip(swap.checked_mul(unit))
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn memory_and_swap() -> Option<(u64, u64)> {
    None
}

#[cfg(target_os = "linux")]
pub(crate) fn uptime() -> Option<Duration> {
    // SAFETY: the struct holds only integers.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    // SAFETY: `time` is valid for writing.
    check(unsafe { libc::clock_gettime(libc::CLOCK_BOOTTIME, &mut time) }).ok()?;
    Some(Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn uptime() -> Option<Duration> {
    None
}

/// Whether a file under `/proc` failed because its process ended after it was opened.
pub(crate) fn has_ended(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ESRCH)
}

/// The id of the process, and how often it and its ancestors have forked since the first call.
pub(crate) fn fork_stamp() -> u64 {
    /// 0 until the handlers are installed.
    static PROCESS: AtomicU32 = AtomicU32::new(0);
    static FORKS: AtomicU32 = AtomicU32::new(0);

    extern "C" fn count_fork() {
        FORKS.fetch_add(1, Ordering::Relaxed);
    }
    extern "C" fn note_process() {
        PROCESS.store(std::process::id(), Ordering::Relaxed);
    }

    // A lock could be inherited by a child, and never released. Threads that race here install the
    // handlers twice, which does no harm.
    if PROCESS.load(Ordering::Relaxed) == 0 {
        // SAFETY: the handlers only use atomics and `getpid`, which a child of `fork` may do.
        unsafe { libc::pthread_atfork(Some(count_fork), None, Some(note_process)) };
        note_process();
    }
    u64::from(PROCESS.load(Ordering::Relaxed)) << 32 | u64::from(FORKS.load(Ordering::Relaxed))
}
