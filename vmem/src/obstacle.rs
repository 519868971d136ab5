//! Works out which limit made a system call fail, since nearly all of them give `ENOMEM`.
//!
//! Nothing here allocates: the allocator is likely to be up against the same limit.

use std::io;

use crate::host::{self, page_size};
use crate::sys::{self, Advice, Call, Failure, Mapping, Resource};
use crate::usage::Usage;

/// How near a limit counts as reaching it, in pages or mappings. A failed request has already given
/// back its scratch page, and other threads move the figures too.
const MARGIN: u64 = 8;

/// The cause of an [`Error`](crate::Error).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The range is reversed, or ends beyond the reservation.
    OutOfBounds,
    /// The range does not start and end at multiples of the page size.
    Misaligned,
    /// Part of the range is not committed.
    NotCommitted,
    /// The address space has no free range of that size.
    AddressSpace,
    /// The process has reached `ulimit -v` (`RLIMIT_AS`).
    AddressSpaceLimit,
    /// The process has reached `ulimit -d` (`RLIMIT_DATA`).
    DataLimit,
    /// The process locks its memory, and has reached `ulimit -l` (`RLIMIT_MEMLOCK`).
    LockedMemoryLimit,
    /// The process has as many mappings as `vm.max_map_count` allows.
    MappingLimit,
    /// The host does not overcommit (`vm.overcommit_memory=2`), and has promised all its memory.
    StrictOvercommit,
    /// The kernel or the global allocator has no memory left.
    OutOfMemory,
    /// This system lacks a call that the request needs.
    Unsupported,
    /// The system refused for another reason: see [`raw_os_error`](crate::Error::raw_os_error).
    Other,
}

/// What stood in the way of a request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Obstacle {
    pub(crate) kind: ErrorKind,
    /// The value of the limit, for the kinds that have one.
    pub(crate) limit: u64,
    /// 0 if no system call failed.
    pub(crate) errno: i32,
}

impl Obstacle {
    pub(crate) const ADDRESS_SPACE: Self =
        Self { kind: ErrorKind::AddressSpace, limit: 0, errno: 0 };
    pub(crate) const HEAP: Self = Self { kind: ErrorKind::OutOfMemory, limit: 0, errno: 0 };
}

impl From<Failure> for Obstacle {
    #[cold]
    fn from(failure: Failure) -> Self {
        let (kind, limit) = diagnose(failure);
        Self { kind, limit, errno: failure.errno }
    }
}

#[inline(never)]
fn diagnose(failure: Failure) -> (ErrorKind, u64) {
    use io::ErrorKind::{InvalidInput, OutOfMemory, PermissionDenied, Unsupported, WouldBlock};
    let maps = matches!(failure.call, Call::Map | Call::Remap);
    let locks = match (failure.call, failure.kind()) {
        (_, Unsupported) => return (ErrorKind::Unsupported, 0),
        (Call::Map | Call::Remap | Call::Replace, WouldBlock) => true,
        (Call::Lock, OutOfMemory | PermissionDenied) => exhausted_map_count().is_none(),
        (Call::Advise(Advice::Populate), OutOfMemory) => return (ErrorKind::OutOfMemory, 0),
        (_, OutOfMemory | WouldBlock) => false,
        // valgrind and `mremap` say this of a size that could never fit.
        (_, InvalidInput) if maps => false,
        _ => return (ErrorKind::Other, 0),
    };
    if locks && let Some(limit) = sys::rlimit(Resource::LockedMemory) {
        return (ErrorKind::LockedMemoryLimit, limit);
    }

    let charges = matches!(failure.call, Call::Map | Call::Protect);
    if maps && let Some(limit) = passed(Resource::AddressSpace, "VmSize", failure.bytes) {
        (ErrorKind::AddressSpaceLimit, limit)
    } else if charges && let Some(limit) = passed(Resource::Data, "VmData", failure.bytes) {
        (ErrorKind::DataLimit, limit)
    } else if let Some(limit) = exhausted_map_count() {
        (ErrorKind::MappingLimit, limit)
    } else if charges && host::strict_overcommit() {
        (ErrorKind::StrictOvercommit, 0)
    } else if maps {
        (ErrorKind::AddressSpace, 0)
    } else {
        (ErrorKind::OutOfMemory, 0)
    }
}

/// Whether `bytes` more would pass the limit of `resource`, which the status file's `field` counts.
#[inline(never)]
fn passed(resource: Resource, field: &str, bytes: usize) -> Option<u64> {
    let wanted = (bytes as u64).saturating_add(MARGIN * page_size() as u64);
    let used = || Usage::status_field(field).unwrap_or(0);
    sys::rlimit(resource).filter(|&limit| used().saturating_add(wanted) > limit)
}

/// `vm.max_map_count`, if the process has reached it.
///
/// It tries to make a few mappings. Counting those that are there takes the kernel 0.1 s.
#[inline(never)]
fn exhausted_map_count() -> Option<u64> {
    let (page, pages) = (page_size(), MARGIN as usize + 1);
    let is_refused = |failure: Failure| failure.kind() == io::ErrorKind::OutOfMemory;
    let is_exhausted = match Mapping::new(pages * page) {
        Ok(mut probe) => (1..pages)
            .step_by(2)
            .any(|odd| probe.protect(odd * page..(odd + 1) * page, false).is_err_and(is_refused)),
        Err(failure) => {
            is_refused(failure)
                && !host::strict_overcommit()
                && passed(Resource::AddressSpace, "VmSize", failure.bytes).is_none()
                && passed(Resource::Data, "VmData", failure.bytes).is_none()
        }
    };
    is_exhausted.then(|| host::read_number("/proc/sys/vm/max_map_count"))?
}
