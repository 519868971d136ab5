//! The extended attribute in which Linux keeps a file's ACL. No bytes stand for no ACL.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

const NAME: &CStr = c"system.posix_acl_access";

pub(crate) fn read_acl(path: &Path) -> io::Result<Vec<u8>> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    let read = |buffer: &mut [u8]| {
        let start = buffer.as_mut_ptr().cast();
        // SAFETY: both strings end in NUL, and the kernel writes no more than the buffer's length.
        length_of(unsafe { libc::getxattr(path.as_ptr(), NAME.as_ptr(), start, buffer.len()) })
    };
    // An empty buffer asks for the length.
    let mut acl = vec![0; read(&mut [])?];
    if !acl.is_empty() {
        let len = read(&mut acl)?;
        acl.truncate(len);
    }
    Ok(acl)
}

pub(crate) fn write_acl(file: &File, acl: &[u8]) -> io::Result<()> {
    let descriptor = file.as_raw_fd();
    if acl.is_empty() {
        // SAFETY: the name ends in NUL, and the borrow of the file keeps the descriptor open.
        let result = unsafe { libc::fremovexattr(descriptor, NAME.as_ptr()) };
        return length_of(result as isize).map(drop);
    }
    // SAFETY: the name ends in NUL, and the kernel reads only the bytes of the slice.
    match unsafe { libc::fsetxattr(descriptor, NAME.as_ptr(), acl.as_ptr().cast(), acl.len(), 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// What a call has just returned, where a missing ACL or a file system without any counts as 0.
fn length_of(result: isize) -> io::Result<usize> {
    if let Ok(len) = usize::try_from(result) {
        return Ok(len);
    }
    let error = io::Error::last_os_error();
    match error.raw_os_error() {
        Some(libc::ENODATA | libc::EOPNOTSUPP) => Ok(0),
        _ => Err(error),
    }
}
