//! Why there can be no budget for the process.

use std::{fmt, io};

use crate::error::{Cause, Error, ErrorKind, ProcessFault};
use crate::vmem::ByteSize;

type Show = fn(&ProcessFault, &mut fmt::Formatter<'_>) -> fmt::Result;

fn fault(kind: ErrorKind, figures: [usize; 2], cause: io::ErrorKind, show: Show) -> Error {
    Error::new(Cause::Process(ProcessFault { kind, figures, cause, show }))
}

pub fn unreadable_process(error: io::Error) -> Error {
    fault(ErrorKind::System, [0; 2], error.kind(), |fault, f| {
        write!(
            f,
            "cannot read the size of this process from /proc/self: {}; that needs Linux with \
             /proc mounted, so mount it, or use `Budget::elastic`",
            fault.cause
        )
    })
}

pub fn unreadable_cgroup(error: io::Error) -> Error {
    fault(ErrorKind::System, [0; 2], error.kind(), |fault, f| {
        write!(
            f,
            "cannot read the memory files of this process's cgroup: {}; let it read \
             /proc/self/cgroup, /proc/self/mountinfo and the cgroup's memory.* files, which are \
             usually under /sys/fs/cgroup, or use `Budget::for_process`, which needs none of them",
            fault.cause
        )
    })
}

pub fn no_thread(error: io::Error) -> Error {
    fault(ErrorKind::System, [0; 2], error.kind(), |fault, f| {
        write!(
            f,
            "cannot start the thread that watches this process: {}; allow it one more thread",
            fault.cause
        )
    })
}

pub fn already_over(limit: usize, held: usize) -> Error {
    fault(ErrorKind::Ceiling, [limit, held], io::ErrorKind::Other, |fault, f| {
        let [limit, held] = fault.figures.map(|bytes| ByteSize(bytes as u64));
        write!(
            f,
            "cannot keep this process under {limit}: it already uses {held}; give a higher limit"
        )
    })
}

pub fn second_budget() -> Error {
    fault(ErrorKind::InvalidSetting, [0; 2], io::ErrorKind::Other, |_, f| {
        f.write_str(
            "cannot make a second budget for this process: it already has one; clone that, or drop it \
             and its members first",
        )
    })
}
