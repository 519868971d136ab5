//! The system calls on a mapping: those of Linux, and those of them that other Unix systems share.

use std::io::{self, Write};
use std::ops::Range;
use std::ptr::{self, NonNull};

use libc::{c_int, c_void};
use page_size::get as page_size;

use super::status::check;
use crate::sys::call::{Advice, Call, Failure};

const USABLE: c_int = libc::PROT_READ | libc::PROT_WRITE;

/// A private anonymous mapping. Ranges are page-aligned offsets into it.
///
/// It lends no references, so a method that takes `&mut self` may change or hide any of its pages.
#[derive(Debug)]
pub(crate) struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: it owns its pages, which any thread may use or unmap, and changes them only under `&mut`.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

/// Makes a system call, unless a test wants it to fail.
fn attempt<T>(call: Call, bytes: usize, run: impl FnOnce() -> io::Result<T>) -> Result<T, Failure> {
    let failure =
        |error: io::Error| Failure { call, bytes, errno: error.raw_os_error().unwrap_or(0) };
    #[cfg(all(test, target_os = "linux"))]
    crate::sys::injection::intercept(call).map_err(failure)?;
    run().map_err(failure)
}

fn check_address(address: *mut c_void) -> io::Result<NonNull<u8>> {
    let mapped = NonNull::new(address.cast()).filter(|_| address != libc::MAP_FAILED);
    mapped.ok_or_else(io::Error::last_os_error)
}

/// The flags of every mapping: private, anonymous, and with no swap set aside.
fn map_flags() -> c_int {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
    #[cfg(target_os = "linux")]
    let flags = flags | libc::MAP_NORESERVE;
    flags
}

/// `msync` changes no private page, but its errors tell the state of a range.
fn sync_fails_with(at: *mut c_void, len: usize, flags: c_int, errno: c_int) -> bool {
    // SAFETY: the callers' pages are anonymous, or else read-only and on Linux, where none is
    // reloaded from its file. A hole is only an error.
    let status = unsafe { libc::msync(at, len, libc::MS_ASYNC | flags) };
    check(status).is_err_and(|error| error.raw_os_error() == Some(errno))
}

fn has_locked_page(at: *mut c_void, len: usize) -> bool {
    cfg!(target_os = "linux") && sync_fails_with(at, len, libc::MS_INVALIDATE, libc::EBUSY)
}

/// Whether `mlockall(MCL_CURRENT)` is in force, which locks the program's constants too.
pub(crate) fn program_is_locked() -> bool {
    static CONSTANT: u8 = 1;
    let page = (&raw const CONSTANT).map_addr(|address| address & !(page_size() - 1));
    has_locked_page(page.cast_mut().cast(), 1)
}

impl Mapping {
    /// Maps `len` readable and writable bytes.
    pub(crate) fn new(len: usize) -> Result<Self, Failure> {
        Self::map(len, USABLE)
    }

    fn map(len: usize, access: c_int) -> Result<Self, Failure> {
        // SAFETY: with no address given, the kernel picks a range that nothing uses.
        let map = || unsafe { libc::mmap(ptr::null_mut(), len, access, map_flags(), -1, 0) };
        Ok(Self { start: attempt(Call::Map, len, || check_address(map()))?, len })
    }

    /// Cuts off both ends, and leaves `len` bytes at a multiple of `align`. It must have room for
    /// them wherever it lies.
    pub(crate) fn align(&mut self, len: usize, align: usize) -> Result<(), Failure> {
        let head = self.start.addr().get().wrapping_neg() % align;
        self.truncate(head + len)?;
        // SAFETY: the head lies in the mapping, which gives it up.
        unsafe {
            self.unmap(0..head)?;
            (self.start, self.len) = (self.start.add(head), len);
        }
        Ok(())
    }

    /// Gives back the address space from `len` on.
    pub(crate) fn truncate(&mut self, len: usize) -> Result<(), Failure> {
        assert!(len <= self.len);
        // SAFETY: the mapping gives up the range in the next line.
        unsafe { self.unmap(len..self.len) }?;
        self.len = len;
        Ok(())
    }

    /// Hands the pages from `at` on to a mapping of their own. The kernel is not told.
    pub(crate) fn split_off(&mut self, at: usize) -> Self {
        assert!(0 < at && at < self.len && at.is_multiple_of(page_size()));
        // SAFETY: the offset lies within the mapping.
        let rest = Self { start: unsafe { self.start.add(at) }, len: self.len - at };
        self.len = at;
        rest
    }

    /// Takes over the pages of the mapping that follows this one.
    pub(crate) fn append(&mut self, next: Self) {
        assert_eq!(self.start.as_ptr().wrapping_add(self.len), next.start.as_ptr());
        self.len += std::mem::ManuallyDrop::new(next).len;
    }

    /// # Safety
    ///
    /// If it succeeds, the range must stop being part of the mapping.
    unsafe fn unmap(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if range.is_empty() {
            return Ok(());
        }
        // SAFETY: the range is ours, nothing borrows it, and the caller will not use it again.
        self.call(Call::Unmap, range, |at, len| unsafe { libc::munmap(at, len) })
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn as_ptr(&self) -> NonNull<u8> {
        self.start
    }

    /// The address of `range`, which must lie in the mapping.
    fn address(&self, range: &Range<usize>) -> *mut c_void {
        assert!(range.start <= range.end && range.end <= self.len());
        self.start.as_ptr().wrapping_add(range.start).cast()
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
    #[inline(never)]
    pub(crate) fn protect(&mut self, range: Range<usize>, usable: bool) -> Result<(), Failure> {
        let access = if usable { USABLE } else { libc::PROT_NONE };
        // SAFETY: the range is ours, and nothing borrows it.
        self.call(Call::Protect, range, |at, len| unsafe { libc::mprotect(at, len, access) })
    }

    /// Puts new, inaccessible pages in the place of the old.
    ///
    /// A system may fail after it has unmapped the old ones. Any thread's next mapping can then
    /// take the hole, so it can be neither used, repaired nor unmapped, and the process aborts.
    pub(crate) fn replace(&mut self, range: Range<usize>) -> Result<(), Failure> {
        let flags = libc::MAP_FIXED | map_flags();
        let replaced = self.call(Call::Replace, range.clone(), |at, len| {
            // SAFETY: the range is ours and nothing borrows it. A hole left in it is checked for.
            let mapped = unsafe { libc::mmap(at, len, libc::PROT_NONE, flags, -1, 0) };
            c_int::from(mapped == libc::MAP_FAILED)
        });
        if replaced.is_err() && sync_fails_with(self.address(&range), range.len(), 0, libc::ENOMEM)
        {
            _ = io::stderr()
                .write_all(b"dysect-vmem: a failed mmap unmapped pages that are in use\n");
            std::process::abort();
        }
        replaced
    }

    #[inline(never)]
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
        has_locked_page(self.address(&range), range.len())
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

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the mapping is not used again.
        if unsafe { libc::munmap(self.start.as_ptr().cast(), self.len) } != 0 {
            // The kernel has merged it with its neighbours, and has no mapping left for a split.
            _ = self.discard(0..self.len);
        }
    }
}

#[cfg(target_os = "linux")]
impl Mapping {
    /// Grows the mapping, and moves it if need be: to a multiple of `align` where that is possible.
    pub(crate) fn remap(&mut self, len: usize, align: Option<usize>) -> Result<(), Failure> {
        if let Some(align) = align {
            // SAFETY: the flags name no target.
            let must_move = match unsafe { self.remap_with(len, 0, ptr::null_mut()) } {
                Ok(()) if self.start.addr().get().is_multiple_of(align) => return Ok(()),
                Ok(()) => true,
                Err(failure) => failure.errno == libc::ENOMEM,
            };
            if must_move {
                self.move_aligned(len, align);
            }
        }
        if self.len == len {
            return Ok(());
        }
        // SAFETY: the flags name no target.
        unsafe { self.remap_with(len, libc::MREMAP_MAYMOVE, ptr::null_mut()) }
    }

    /// Grows into an aligned range that is set aside first, or else stays as it is.
    ///
    /// A failure may or may not have unmapped that range, and another thread may have taken its
    /// place. So its address space is lost, which is allowed to happen once.
    fn move_aligned(&mut self, len: usize, align: usize) {
        use std::sync::atomic::{AtomicBool, Ordering};
        static HAS_FAILED: AtomicBool = AtomicBool::new(false);
        if !HAS_FAILED.load(Ordering::Relaxed)
            && let Ok(mut target) = Self::map(len.saturating_add(align), libc::PROT_NONE)
            && target.align(len, align).is_ok()
        {
            let target = std::mem::ManuallyDrop::new(target).start.as_ptr();
            let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
            // SAFETY: the target has `len` bytes, and has been given up.
            let moved = unsafe { self.remap_with(len, flags, target) };
            HAS_FAILED.fetch_or(moved.is_err(), Ordering::Relaxed);
        }
    }

    /// # Safety
    ///
    /// With `MREMAP_FIXED`, `target` is a mapping of `len` bytes that has been given up.
    unsafe fn remap_with(
        &mut self,
        len: usize,
        flags: c_int,
        target: *mut u8,
    ) -> Result<(), Failure> {
        let (at, old) = (self.address(&(0..self.len)), self.len);
        // SAFETY: both ranges are ours, and nothing borrows them. A failure leaves the first alone.
        let remap = || unsafe { libc::mremap(at, old, len, flags, target) };
        self.start = attempt(Call::Remap, len - old, || check_address(remap()))?;
        self.len = len;
        Ok(())
    }

    /// Frees the pages, which read as zero afterwards.
    #[inline(never)]
    pub(crate) fn discard(&mut self, range: Range<usize>) -> Result<(), Failure> {
        // SAFETY: the range is ours, and nothing borrows it.
        let discard = |at, len| unsafe { libc::madvise(at, len, libc::MADV_DONTNEED) };
        self.call(Call::Discard, range, discard)
    }

    #[inline(never)]
    pub(crate) fn advise(&mut self, range: Range<usize>, advice: Advice) -> Result<(), Failure> {
        // libc has these two for some C libraries only.
        const MADV_POPULATE_WRITE: c_int = 23;
        const MADV_COLLAPSE: c_int = 25;
        let code = match advice {
            Advice::Dump => libc::MADV_DODUMP,
            Advice::NoDump => libc::MADV_DONTDUMP,
            Advice::Huge => libc::MADV_HUGEPAGE,
            Advice::NoHuge => libc::MADV_NOHUGEPAGE,
            Advice::Populate => MADV_POPULATE_WRITE,
            Advice::Collapse => MADV_COLLAPSE,
        };
        // SAFETY: the range is ours, and none of this advice changes its contents.
        self.call(Call::Advise(advice), range, |at, len| unsafe { libc::madvise(at, len, code) })
    }
}

#[cfg(not(target_os = "linux"))]
impl Mapping {
    pub(crate) fn remap(&mut self, _: usize, _: Option<usize>) -> Result<(), Failure> {
        Err(Failure::missing(Call::Remap))
    }

    /// Elsewhere `MADV_DONTNEED` is a hint that need not free or zero anything.
    #[inline(never)]
    pub(crate) fn discard(&mut self, _: Range<usize>) -> Result<(), Failure> {
        Err(Failure::missing(Call::Discard))
    }

    #[inline(never)]
    pub(crate) fn advise(&mut self, _: Range<usize>, advice: Advice) -> Result<(), Failure> {
        Err(Failure::missing(Call::Advise(advice)))
    }
}
