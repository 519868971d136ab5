//! What a system call asks for, and how it fails.

use std::io;

/// A system call that can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(unix), allow(dead_code))]
pub(crate) enum Call {
    Map,
    Remap,
    Unmap,
    Replace,
    Protect,
    Advise(Advice),
    Discard,
    Lock,
    Unlock,
    Resident,
}

/// Advice that leaves the contents of the pages alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Advice {
    Dump,
    NoDump,
    Huge,
    NoHuge,
    Collapse,
    Populate,
}

/// A limit that `getrlimit` reports.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Resource {
    AddressSpace,
    Data,
    LockedMemory,
}

/// A call that failed, the bytes that it asked for, and its `errno`: 0 if this system has no such
/// call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Failure {
    pub(crate) call: Call,
    pub(crate) bytes: usize,
    pub(crate) errno: i32,
}

impl Failure {
    #[cfg(not(target_os = "linux"))]
    pub(super) fn missing(call: Call) -> Self {
        Self { call, bytes: 0, errno: 0 }
    }

    pub(crate) fn kind(self) -> io::ErrorKind {
        match self.errno {
            0 => io::ErrorKind::Unsupported,
            errno => io::Error::from_raw_os_error(errno).kind(),
        }
    }

    /// Whether the system lacks the call, or a sandbox forbids it.
    pub(crate) fn is_missing(self) -> bool {
        match self.kind() {
            io::ErrorKind::Unsupported | io::ErrorKind::PermissionDenied => true,
            io::ErrorKind::InvalidInput => matches!(self.call, Call::Advise(_)),
            _ => false,
        }
    }
}
