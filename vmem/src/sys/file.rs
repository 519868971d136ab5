//! The calls on files that std lacks. Where a system lacks one too, it does nothing.

use std::fs::File;
use std::io;
use std::ops::Range;
#[cfg(unix)]
use std::os::fd::AsRawFd;

/// Starts to write a range to the disk, and does not wait. On overlayfs it does nothing.
#[cfg(target_os = "linux")]
pub(crate) fn start_write_back(file: &File, range: Range<u64>) -> io::Result<()> {
    let (start, len) = (range.start as i64, (range.end - range.start) as i64);
    let flags = libc::SYNC_FILE_RANGE_WRITE;
    // SAFETY: it takes no pointer, and the descriptor is open.
    if unsafe { libc::sync_file_range(file.as_raw_fd(), start, len, flags) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    match error.raw_os_error() {
        Some(libc::ENOSYS | libc::EOPNOTSUPP | libc::EPERM | libc::ESPIPE | libc::EINTR) => Ok(()),
        _ => Err(error),
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn start_write_back(_: &File, _: Range<u64>) -> io::Result<()> {
    Ok(())
}

/// Drops the clean pages before `end`, or with `None` all of them.
#[cfg(target_os = "linux")]
pub(crate) fn drop_cached(file: &File, end: Option<u64>) {
    let len = end.unwrap_or(0) as i64;
    // SAFETY: it takes no pointer, the descriptor is open, and the advice changes no contents.
    unsafe { libc::posix_fadvise64(file.as_raw_fd(), 0, len, libc::POSIX_FADV_DONTNEED) };
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn drop_cached(_: &File, _: Option<u64>) {}

#[cfg(unix)]
pub(crate) fn try_lock(file: &File) -> io::Result<bool> {
    // SAFETY: it takes no pointer, and the descriptor is open.
    if unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } == 0 {
        return Ok(true);
    }
    let error = io::Error::last_os_error();
    if error.kind() == io::ErrorKind::WouldBlock { Ok(false) } else { Err(error) }
}

#[cfg(not(unix))]
pub(crate) fn try_lock(_: &File) -> io::Result<bool> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn read_acl(_: &std::path::Path) -> io::Result<Vec<u8>> {
    Ok(Vec::new())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn write_acl(_: &File, _: &[u8]) -> io::Result<()> {
    Ok(())
}
