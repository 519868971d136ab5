//! What the kernel and the C library know about the heap. These functions serve `dysect` alone, and
//! may change in any release.

use crate::host::page_size;
use crate::sys::{self, Mapping};

/// How many bytes of a range of addresses are not in memory. It is 0 if the kernel cannot tell, as
/// for a range that is no longer mapped.
///
/// It reads none of the bytes, takes no lock, allocates nothing and cannot panic.
pub fn untouched_bytes(address: usize, len: usize) -> usize {
    let in_page = page_size().wrapping_sub(1);
    let len = len & !in_page;
    sys::resident(address & !in_page, len).map_or(0, |resident| len.saturating_sub(resident))
}

/// Whether [`untouched_bytes`] sees a new mapping as untouched. It does not under gVisor, under a
/// seccomp filter that fails `mincore`, or after `mlockall`.
pub fn sees_untouched_bytes() -> bool {
    let is_seen = |page: Mapping| untouched_bytes(page.as_ptr().addr().get(), page.len()) > 0;
    Mapping::new(page_size()).is_ok_and(is_seen)
}

/// Has glibc return the free pages of its heap to the system. With another C library it does nothing.
pub fn trim_heap() {
    sys::trim_heap();
}

/// Has glibc keep at most about `bytes` free at the end of each arena from now on, and map each block
/// of half that size apart. With another C library it does nothing.
pub fn limit_free_heap(bytes: usize) {
    sys::limit_free_heap(bytes);
}

/// Has each child of a later `fork` call `handler`, while it has only one thread. That must take no lock.
pub fn in_forked_children(handler: extern "C" fn()) {
    sys::in_forked_children(handler);
}
