//! Facts about the machine. None of them allocates.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use crate::sys::{self, Mapping, Resource};

/// The size of a page in bytes: the unit in which memory is committed and released.
#[inline]
pub fn page_size() -> usize {
    page_size::get()
}

/// The size of a transparent huge page in bytes, or `None` if the host has none or says `never`.
///
/// The first call reads the host's setting, and later calls repeat its answer.
#[inline(never)]
pub fn huge_page_size() -> Option<usize> {
    static SIZE: OnceLock<Option<usize>> = OnceLock::new();
    *SIZE.get_or_init(|| {
        let mut enabled = false;
        let setting = "/sys/kernel/mm/transparent_hugepage/enabled";
        sys::read_lines(setting, |line| enabled = !line.ends_with("[never]")).ok()?;
        let size = read_number("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size")?;
        usize::try_from(size).ok().filter(|&size| enabled && size > page_size())
    })
}

/// The machine's memory plus its swap space in bytes, or `None` elsewhere than on Linux.
///
/// A container may allow much less: see [`memory_limit`](crate::memory_limit).
#[inline(never)]
pub fn physical_memory() -> Option<u64> {
    sys::memory_and_swap().and_then(|(memory, swap)| memory.checked_add(swap))
}

/// The same without the swap space. This function serves `dysect` alone, and may change in any release.
pub fn installed_memory() -> Option<u64> {
    sys::memory_and_swap().map(|(memory, _)| memory)
}

/// A number that changes in both processes at each `fork`, and that differs between them.
///
/// Whoever keeps state that a fork spoils, such as a seed or huge pages, can compare it with an
/// earlier one. Only the first call makes a system call. It does not see a fork that bypasses the C
/// library.
#[inline]
pub fn fork_stamp() -> u64 {
    sys::fork_stamp()
}

/// The time on a clock that never goes back, ignores changes of the date, and counts a suspend.
///
/// On Linux that is the time since the machine started. Elsewhere it is std's `Instant` from the
/// first call on, which may stand still in a suspend.
#[inline(never)]
pub fn uptime() -> Duration {
    static START: OnceLock<Instant> = OnceLock::new();
    sys::uptime().unwrap_or_else(|| START.get_or_init(Instant::now).elapsed())
}

/// The size of a huge page, if it is small and a mapping of `len` bytes can hold one.
#[inline(never)]
pub(crate) fn huge_alignment(len: usize) -> Option<usize> {
    /// With larger pages they reach 512 MiB, and aligning to those would waste address space.
    const MOST: usize = 2 << 20;
    (len >= MOST).then(huge_page_size).flatten().filter(|&size| size <= MOST)
}

/// Whether writable address space counts toward some limit, even while it is not committed.
#[inline(never)]
pub(crate) fn charges_for_address_space() -> bool {
    let is_limited = |resource: Resource| sys::rlimit(resource).is_some();
    cfg!(target_os = "linux")
        && (strict_overcommit() || is_limited(Resource::AddressSpace) || is_limited(Resource::Data))
}

/// Whether the kernel charges for writable pages whether or not they are touched.
#[inline(never)]
pub(crate) fn strict_overcommit() -> bool {
    static STRICT: OnceLock<bool> = OnceLock::new();
    *STRICT.get_or_init(|| read_number("/proc/sys/vm/overcommit_memory") == Some(2))
}

/// Whether discarded pages read as zero. qemu-user before 7.1 reports success and keeps them.
#[inline(never)]
pub(crate) fn discard_zeroes(scratch: &mut Mapping) -> bool {
    static ZEROES: OnceLock<bool> = OnceLock::new();
    if let Some(&known) = ZEROES.get() {
        return known;
    }
    scratch.touch(0..page_size(), 1);
    // A refusal may pass, so only an answer is remembered.
    scratch.discard(0..page_size()).is_ok() && *ZEROES.get_or_init(|| scratch.peek(0) == 0)
}

/// Reads a kernel file that holds one number.
#[inline(never)]
pub(crate) fn read_number(path: &str) -> Option<u64> {
    let mut number = None;
    sys::read_lines(path, |line| number = line.trim_ascii().parse().ok()).ok()?;
    number
}
