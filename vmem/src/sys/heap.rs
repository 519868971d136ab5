//! The calls that concern memory which others have mapped.

/// How many bytes of some whole pages are in memory.
#[cfg(target_os = "linux")]
pub(crate) fn resident(address: usize, len: usize) -> Option<usize> {
    // An emulator answers for its host's pages, which can be smaller than ours.
    const SMALLEST_PAGE: usize = 4096;
    const STATES: usize = 1024;
    let (page, mut states, mut pages) = (page_size::get(), [0_u8; STATES], 0);
    for offset in (0..len).step_by(STATES * SMALLEST_PAGE) {
        let len = (STATES * SMALLEST_PAGE).min(len - offset);
        let start = std::ptr::without_provenance_mut(address.checked_add(offset)?);
        // SAFETY: the kernel checks the range, and reads none of it. It writes a byte for each page,
        // and `states` has that many.
        (unsafe { libc::mincore(start, len, states.as_mut_ptr()) } == 0).then_some(())?;
        let states = states.iter().take(len.checked_div(page)?);
        pages += states.map(|&state| usize::from(state & 1)).sum::<usize>();
    }
    Some(pages * page)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn resident(_: usize, _: usize) -> Option<usize> {
    None
}

pub(crate) fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: any thread may call it at any time, and it changes no live block.
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) fn limit_free_heap(bytes: usize) {
    /// glibc raises its threshold by itself up to this, and keeps the other at half of it.
    const MOST: usize = 64 << 20;
    let bytes = bytes.min(MOST) as libc::c_int;
    // SAFETY: both are plain words that glibc only compares sizes with, and that it also changes by
    // itself while other threads allocate.
    unsafe {
        libc::mallopt(libc::M_TRIM_THRESHOLD, bytes);
        libc::mallopt(libc::M_MMAP_THRESHOLD, bytes / 2);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn limit_free_heap(_: usize) {}

#[cfg(unix)]
pub(crate) fn in_forked_children(handler: extern "C" fn()) {
    // SAFETY: the handler is a safe function that lives as long as the program.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}

#[cfg(not(unix))]
pub(crate) fn in_forked_children(_: extern "C" fn()) {}
