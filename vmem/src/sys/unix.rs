//! The system calls of Linux, and those of them that other Unix systems share.

use std::io::{self, Write};
use std::ops::Range;
use std::ptr::NonNull;

use libc::{c_int, c_void};
use memmap2::{MmapOptions, MmapRaw};

use super::{Advice, Call, Failure, Resource};
use crate::page_size;

/// A private anonymous mapping. Ranges are page-aligned offsets into it.
///
/// It lends no references, so a method that takes `&mut self` may change or hide any of its pages.
#[derive(Debug)]
pub(crate) struct Mapping(MmapRaw);

/// Makes a system call, unless a test wants it to fail.
fn attempt<T>(call: Call, bytes: usize, run: impl FnOnce() -> io::Result<T>) -> Result<T, Failure> {
    let failure =
        |error: io::Error| Failure { call, bytes, errno: error.raw_os_error().unwrap_or(0) };
    #[cfg(all(test, target_os = "linux"))]
    super::testing::intercept(call).map_err(failure)?;
    run().map_err(failure)
}

fn check(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

impl Mapping {
    /// Maps `len` readable and writable bytes, with no swap set aside.
    pub(crate) fn new(len: usize) -> Result<Self, Failure> {
        attempt(Call::Map, len, || MmapOptions::new().len(len).no_reserve_swap().map_anon())
            .map(|map| Self(map.into()))
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(crate) fn as_ptr(&self) -> NonNull<u8> {
        // SAFETY: the kernel does not choose address 0 for a mapping.
        unsafe { NonNull::new_unchecked(self.0.as_mut_ptr()) }
    }

    /// The address of `range`, which must lie in the mapping.
    fn address(&self, range: &Range<usize>) -> *mut c_void {
        assert!(range.start <= range.end && range.end <= self.len());
        self.0.as_mut_ptr().wrapping_add(range.start).cast()
    }

    /// Makes a call that takes an address and a length, and returns 0 on success.
    fn call(
        &self,
        call: Call,
        range: Range<usize>,
        run: impl FnOnce(*mut c_void, usize) -> c_int,
    ) -> Result<(), Failure> {
        attempt(call, range.len(), || check(run(self.address(&range), range.len())))
    }

    /// Makes the pages readable and writable, or neither.
    pub(crate) fn protect(&mut self, range: Range<usize>, usable: bool) -> Result<(), Failure> {
        let access = if usable { libc::PROT_READ | libc::PROT_WRITE } else { libc::PROT_NONE };
        // SAFETY: the range is ours, and nothing borrows it.
        self.call(Call::Protect, range, |at, len| unsafe { libc::mprotect(at, len, access) })
    }

    /// Puts new, inaccessible pages in the place of the old.
    ///
    /// A system may fail after it has unmapped the old ones. Any thread's next mapping can then take
    /// the hole, so it can be neither used, repaired nor unmapped, and the process aborts.
    pub(crate) fn replace(&mut self, range: Range<usize>) -> Result<(), Failure> {
        let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANON;
        #[cfg(target_os = "linux")]
        let flags = flags | libc::MAP_NORESERVE;
        let replaced = self.call(Call::Replace, range.clone(), |at, len| {
            // SAFETY: the range is ours and nothing borrows it. A hole left in it is checked for.
            let mapped = unsafe { libc::mmap(at, len, libc::PROT_NONE, flags, -1, 0) };
            c_int::from(mapped == libc::MAP_FAILED)
        });
        if replaced.is_err() && self.sync_fails_with(range, 0, libc::ENOMEM) {
            _ = writeln!(io::stderr(), "dysect-vmem: a failed mmap unmapped pages that are in use");
            std::process::abort();
        }
        replaced
    }

    pub(crate) fn lock(&mut self, range: Range<usize>) -> Result<(), Failure> {
        // SAFETY: the range is ours, and locking does not change its contents.
        self.call(Call::Lock, range, |at, len| unsafe { libc::mlock(at, len) })
    }

    pub(crate) fn unlock(&mut self, range: Range<usize>) -> Result<(), Failure> {
        // SAFETY: the range is ours, and unlocking does not change its contents.
        self.call(Call::Unlock, range, |at, len| unsafe { libc::munlock(at, len) })
    }

    /// Whether any page of the range is locked.
    pub(crate) fn is_locked(&self, range: Range<usize>) -> bool {
        cfg!(target_os = "linux") && self.sync_fails_with(range, libc::MS_INVALIDATE, libc::EBUSY)
    }

    /// `msync` does nothing to anonymous memory, but its errors tell the state of a range.
    fn sync_fails_with(&self, range: Range<usize>, flags: c_int, errno: c_int) -> bool {
        let (at, flags) = (self.address(&range), libc::MS_ASYNC | flags);
        // SAFETY: anonymous memory has no file to be reloaded from, and a hole is only an error.
        let status = unsafe { libc::msync(at, range.len(), flags) };
        check(status).is_err_and(|error| error.raw_os_error() == Some(errno))
    }

    /// How many bytes of the range are in memory.
    pub(crate) fn resident(&self, range: Range<usize>) -> Result<usize, Failure> {
        // An emulator answers for its host's pages, which can be smaller than ours.
        const SMALLEST_PAGE: usize = 4096;
        let mut states = [0u8; 4096];
        let step = states.len() * SMALLEST_PAGE;
        let mut pages = 0;
        for start in range.clone().step_by(step) {
            let len = step.min(range.end - start);
            // SAFETY: the range is ours, and `states` has a byte for each of its pages.
            self.call(Call::Resident, start..start + len, |at, len| unsafe {
                libc::mincore(at.cast(), len, states.as_mut_ptr().cast())
            })?;
            pages += states[..len / page_size()].iter().filter(|&&state| state & 1 != 0).count();
        }
        Ok(pages * page_size())
    }

    /// Writes `byte` to the start of each page, which must be usable.
    pub(crate) fn touch(&mut self, range: Range<usize>, byte: u8) {
        let start = self.address(&range).cast::<u8>();
        for offset in (0..range.len()).step_by(page_size()) {
            // SAFETY: the byte is ours and nothing borrows it. On a guarded page this would trap.
            unsafe { start.add(offset).write_volatile(byte) };
        }
    }

    /// The byte at `offset`, whose page must be usable.
    pub(crate) fn peek(&self, offset: usize) -> u8 {
        // SAFETY: the byte is ours and initialised. On a guarded page this would trap.
        unsafe { self.address(&(offset..offset + 1)).cast::<u8>().read_volatile() }
    }

    /// Copies a range, which must be usable in both mappings, to the same offset.
    pub(crate) fn copy_from(&mut self, source: &Self, range: Range<usize>) {
        let (from, to) = (source.address(&range).cast::<u8>(), self.address(&range).cast::<u8>());
        // SAFETY: the range lies in both mappings, which are distinct, and nothing borrows ours.
        unsafe { to.copy_from_nonoverlapping(from, range.len()) };
    }
}

#[cfg(target_os = "linux")]
impl Mapping {
    /// Grows the mapping, and moves it if need be.
    pub(crate) fn remap(&mut self, len: usize) -> Result<(), Failure> {
        let options = memmap2::RemapOptions::new().may_move(true);
        // SAFETY: an anonymous mapping has no file whose end it could pass, and nothing borrows it.
        attempt(Call::Remap, len - self.len(), || unsafe { self.0.remap(len, options) })
    }

    /// Frees the pages, which read as zero afterwards.
    pub(crate) fn discard(&mut self, range: Range<usize>) -> Result<(), Failure> {
        assert!(range.end <= self.len());
        // SAFETY: the range is ours, and nothing borrows it.
        attempt(Call::Discard, range.len(), || unsafe {
            self.0.unchecked_advise_range(
                memmap2::UncheckedAdvice::DontNeed,
                range.start,
                range.len(),
            )
        })
    }

    pub(crate) fn advise(&mut self, range: Range<usize>, advice: Advice) -> Result<(), Failure> {
        // memmap2 lacks this advice, and libc has it for glibc alone.
        const MADV_COLLAPSE: c_int = 25;
        let call = Call::Advise(advice);
        let advice = match advice {
            Advice::Dump => memmap2::Advice::DoDump,
            Advice::NoDump => memmap2::Advice::DontDump,
            Advice::Huge => memmap2::Advice::HugePage,
            Advice::NoHuge => memmap2::Advice::NoHugePage,
            Advice::Populate => memmap2::Advice::PopulateWrite,
            Advice::Collapse => {
                // SAFETY: the range is ours, and collapsing does not change its contents.
                let collapse = |at, len| unsafe { libc::madvise(at, len, MADV_COLLAPSE) };
                return self.call(call, range, collapse);
            }
        };
        assert!(range.end <= self.len());
        attempt(call, range.len(), || self.0.advise_range(advice, range.start, range.len()))
    }
}

#[cfg(not(target_os = "linux"))]
impl Mapping {
    pub(crate) fn remap(&mut self, _: usize) -> Result<(), Failure> {
        Err(Failure::missing(Call::Remap))
    }

    /// Elsewhere `MADV_DONTNEED` is a hint that need not free or zero anything.
    pub(crate) fn discard(&mut self, _: Range<usize>) -> Result<(), Failure> {
        Err(Failure::missing(Call::Discard))
    }

    pub(crate) fn advise(&mut self, _: Range<usize>, advice: Advice) -> Result<(), Failure> {
        Err(Failure::missing(Call::Advise(advice)))
    }
}

/// The soft limit in bytes, if there is one.
pub(crate) fn rlimit(resource: Resource) -> Option<u64> {
    let resource = match resource {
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
    check(unsafe { libc::getrlimit(resource, &mut limit) }).ok()?;
    #[allow(clippy::unnecessary_cast, reason = "the width of the field varies")]
    (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as u64)
}

#[cfg(target_os = "linux")]
pub(crate) fn physical_memory() -> Option<u64> {
    // SAFETY: the struct holds only integers.
    let mut info: libc::sysinfo = unsafe { std::mem::zeroed() };
    // SAFETY: `info` is valid for writing.
    check(unsafe { libc::sysinfo(&mut info) }).ok()?;
    #[allow(clippy::unnecessary_cast, reason = "the width of the fields varies")]
    (info.totalram as u64 + info.totalswap as u64).checked_mul(info.mem_unit.into())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn physical_memory() -> Option<u64> {
    None
}
