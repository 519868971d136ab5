//! The error of a reservation: what was asked, what stood in the way, and what to do.

use std::ops::Range;
use std::{fmt, io};

use crate::obstacle::{ErrorKind, Obstacle};
use crate::size::ByteSize;

/// Why a [`Reservation`](crate::Reservation) refused a request.
///
/// Its message names the request, the cause and the remedy. Neither making nor printing it
/// allocates.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Error {
    request: Request,
    kind: ErrorKind,
    errno: i32,
    /// The range asked for. A request for a size starts at 0.
    start: usize,
    end: usize,
    /// The limit, length or page size that the request ran into.
    bound: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Reserve,
    Enlarge,
    Commit,
    Release,
    Inspect,
    Borrow,
}

impl Error {
    #[cold]
    pub(crate) fn refused(request: Request, bytes: usize, obstacle: Obstacle) -> Self {
        let Obstacle { kind, limit, errno } = obstacle;
        Self { request, kind, errno, start: 0, end: bytes, bound: limit }
    }

    #[cold]
    pub(crate) fn bad_range(
        request: Request,
        range: &Range<usize>,
        kind: ErrorKind,
        bound: usize,
    ) -> Self {
        Self { request, kind, errno: 0, start: range.start, end: range.end, bound: bound as u64 }
    }

    /// What stood in the way.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The `errno` of the system call that failed, if one did.
    pub fn raw_os_error(&self) -> Option<i32> {
        (self.errno != 0).then_some(self.errno)
    }

    fn is_bad_range(&self) -> bool {
        matches!(
            self.kind,
            ErrorKind::OutOfBounds | ErrorKind::Misaligned | ErrorKind::NotCommitted
        )
    }

    fn write_request(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, object) = match self.request {
            Request::Reserve => ("reserve", "address space"),
            Request::Enlarge => ("enlarge a reservation to", "address space"),
            Request::Commit => ("commit", "memory"),
            Request::Release => ("release", "memory"),
            Request::Inspect => ("count the resident pages in", "address space"),
            Request::Borrow => ("borrow", "memory"),
        };
        if self.is_bad_range() {
            write!(f, "cannot {verb} bytes {}..{}: ", self.start, self.end)
        } else {
            write!(f, "cannot {verb} {} of {object}: ", ByteSize(self.end as u64))
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const RAISE: &str = "ask for less, or raise that limit";
        self.write_request(f)?;
        let (bound, limit) = (self.bound, ByteSize(self.bound));
        match self.kind {
            ErrorKind::OutOfBounds if self.start > self.end => {
                f.write_str("the range ends before it starts; swap its ends")
            }
            ErrorKind::OutOfBounds => {
                write!(f, "the reservation has only {bound} bytes; stay within it, or enlarge it")
            }
            ErrorKind::Misaligned => {
                write!(f, "pages have {bound} bytes; round both ends to a multiple of that")
            }
            ErrorKind::NotCommitted => f.write_str("not all of them are committed; commit them first"),
            ErrorKind::AddressSpace => f.write_str(
                "the process has no free range that large; ask for less, or drop other reservations",
            ),
            ErrorKind::AddressSpaceLimit => {
                write!(f, "the process is limited to {limit} (ulimit -v); {RAISE}")
            }
            ErrorKind::DataLimit => {
                write!(f, "the process is limited to {limit} of data (ulimit -d); {RAISE}")
            }
            ErrorKind::LockedMemoryLimit => {
                write!(f, "the process is limited to {limit} of locked memory (ulimit -l); {RAISE}")
            }
            ErrorKind::MappingLimit => write!(
                f,
                "the process is limited to {bound} mappings (vm.max_map_count); \
                 keep fewer separate ranges, or raise that limit"
            ),
            ErrorKind::StrictOvercommit => f.write_str(
                "strict overcommit (vm.overcommit_memory=2) has no memory left to promise; \
                 ask for less, add swap, or raise vm.overcommit_ratio",
            ),
            ErrorKind::OutOfMemory => f.write_str("memory has run out; free some and try again"),
            ErrorKind::Unsupported => {
                f.write_str("this system does not support reservations; use the heap instead")
            }
            // The message of an `io::Error` would allocate, and that of its kind does not.
            ErrorKind::Other => write!(
                f,
                "the system refused ({}, os error {}); check what the process's sandbox allows",
                io::Error::from_raw_os_error(self.errno).kind(),
                self.errno
            ),
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}(\"{self}\")", self.kind)
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            _ if error.is_bad_range() => io::ErrorKind::InvalidInput,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::Other => io::Error::from_raw_os_error(error.errno).kind(),
            _ => io::ErrorKind::OutOfMemory,
        };
        Self::new(kind, error)
    }
}
