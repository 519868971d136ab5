//! What a process uses, as Linux reports it under `/proc`.

use std::{fs, io};

use crate::sys;

const OWN_STATUS: &str = "/proc/self/status";

/// The memory that a process uses, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// What is in memory now.
    pub resident: u64,
    /// The most that has been resident since the start, or since [`reset_peak`]. The kernel keeps
    /// it with counters that can lag by some hundreds of KiB, and on some kernels by tens of MB if
    /// there are hundreds of processors.
    pub peak: u64,
    /// The page tables, which count toward a cgroup's limit but not toward `resident`.
    pub page_tables: u64,
    /// All that is mapped, committed or not: the virtual size in `top`.
    pub address_space: u64,
}

impl Usage {
    /// Reads this process's figures, without allocating.
    ///
    /// `resident` is exact, because the kernel walks the page tables for it. That takes time in
    /// proportion to the resident size.
    ///
    /// # Errors
    ///
    /// If `/proc` cannot be read, as elsewhere than on Linux.
    pub fn current() -> io::Result<Self> {
        let mut usage = Self::from_status(OWN_STATUS)?;
        // Kernels before 4.14 and some sandboxes lack this file, and then the counter stands.
        if let Some(exact) = read_field("/proc/self/smaps_rollup", "Rss") {
            usage.resident = exact;
            usage.peak = usage.peak.max(exact);
        }
        Ok(usage)
    }

    /// Reads the figures of any process, in O(1) and without holding it up.
    ///
    /// `resident` comes from the kernel's counters, so it can lag as `peak` does.
    ///
    /// # Errors
    ///
    /// [`NotFound`](io::ErrorKind::NotFound) if there is no such process, it has exited, or it is a
    /// kernel thread. Another error if `/proc` cannot be read.
    pub fn of(pid: u32) -> io::Result<Self> {
        Self::from_status(&format!("/proc/{pid}/status")).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot read the memory use of process {pid}: {error}"),
            )
        })
    }

    pub(crate) fn from_status(path: &str) -> io::Result<Self> {
        require_linux()?;
        let mut usage = Self::default();
        sys::read_lines(path, |line| match parse_field(line) {
            Some(("VmRSS", bytes)) => usage.resident = bytes,
            Some(("VmHWM", bytes)) => usage.peak = bytes,
            Some(("VmPTE", bytes)) => usage.page_tables = bytes,
            Some(("VmSize", bytes)) => usage.address_space = bytes,
            _ => {}
        })
        .map_err(|error| {
            if sys::has_ended(&error) { io::ErrorKind::NotFound.into() } else { error }
        })?;
        if usage.address_space == 0 {
            return Err(io::ErrorKind::NotFound.into());
        }
        usage.peak = usage.peak.max(usage.resident);
        Ok(usage)
    }

    /// One size from this process's status file.
    pub(crate) fn status_field(name: &str) -> Option<u64> {
        read_field(OWN_STATUS, name)
    }
}

/// Lowers this process's [`peak`](Usage::peak) to its present resident size.
///
/// # Errors
///
/// If `/proc/self/clear_refs` cannot be written, as elsewhere than on Linux.
pub fn reset_peak() -> io::Result<()> {
    require_linux()?;
    fs::write("/proc/self/clear_refs", "5")
}

fn require_linux() -> io::Result<()> {
    if cfg!(target_os = "linux") { Ok(()) } else { Err(io::ErrorKind::Unsupported.into()) }
}

fn read_field(path: &str, name: &str) -> Option<u64> {
    let mut found = None;
    let visit = |line: &str| {
        found = found.or(parse_field(line).filter(|field| field.0 == name).map(|field| field.1));
    };
    sys::read_lines(path, visit).ok()?;
    found
}

/// Splits a line such as `VmRSS:  12 kB` into the name and the bytes.
fn parse_field(line: &str) -> Option<(&str, u64)> {
    let (name, value) = line.split_once(':')?;
    let kibibytes: u64 = value.strip_suffix("kB")?.trim_ascii().parse().ok()?;
    Some((name, kibibytes.checked_mul(1024)?))
}
