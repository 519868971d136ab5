//! Every system call, behind one interface for each family of systems.
//!
//! # What is assumed of Linux
//!
//! | Call | Assumption |
//! |---|---|
//! | `mmap` | Private anonymous pages start as zero. `MAP_NORESERVE` waives the overcommit charge except in strict mode. `ulimit -d` counts writable private pages, and `ulimit -v` all of them. After `mlockall(MCL_FUTURE)` a new mapping is locked, and faulted in unless it is `PROT_NONE`; `EAGAIN` then means `ulimit -l` |
//! | `mmap(MAP_FIXED)` | Replaces the range in one step, which drops its pages, advice and overcommit charge. Limits are checked before the old pages go, but a later failure may leave the range unmapped |
//! | `mprotect` | Making pages writable charges them. `ENOMEM` means that charge or `vm.max_map_count` |
//! | `mremap` | Growing moves page tables, not data, and the new part takes the advice, protection and lock of the old. `EFAULT` means that the range is several kernel mappings, as it can be in a forked child. A failure changes nothing, but may unmap the target of `MREMAP_FIXED`. Huge pages stay whole only if the distance moved is a multiple of their size |
//! | `MADV_DONTNEED` | Frees the pages at once, and they read as zero afterwards. `EINVAL` on locked pages. Some emulators report success and do nothing, so this is tried once on a scratch page |
//! | `MADV_POPULATE_WRITE` | Faults pages in without changing them. `EINVAL` before Linux 5.14 |
//! | `MADV_NOHUGEPAGE` | Keeps faults and `khugepaged` from making huge pages, and leaves existing ones whole |
//! | `MADV_COLLAPSE` | Keeps the contents, and is refused under `MADV_NOHUGEPAGE`. `EINVAL` before Linux 6.1 |
//! | `madvise` | Advice on part of a mapping splits it, which fails with `EAGAIN` at `vm.max_map_count`. Like neighbours merge again if they share the kernel's record of anonymous pages (`anon_vma`) |
//! | `msync` | Does nothing to anonymous memory. It gives `ENOMEM` if part of the range is unmapped, and with `MS_INVALIDATE` `EBUSY` if part is locked |
//! | `mlock` | Faults the range in. `ENOMEM` or `EPERM` means `ulimit -l` or `vm.max_map_count`. Locks do not nest |
//! | `mincore` | Writes a byte for each page, whose lowest bit says whether it is resident. A page that was only read counts as resident, and under gVisor every page does |
//! | `munmap` | Fails with `ENOMEM` only if it would split a mapping at `vm.max_map_count` |
//! | `sync_file_range` | Starts to write dirty pages, or waits for them. It makes nothing durable, and an error that it reports is not reported again |
//! | `POSIX_FADV_DONTNEED` | Drops clean pages of a file from the page cache. A length of 0 means all of them |
//! | `flock` | The lock belongs to the open file, so it excludes other threads too, and ends with the process |
//! | `fsetxattr`, `fremovexattr` | Setting a file's ACL also sets its mode, and removing it leaves the mode. While a file has one, the group's bits of the mode bound every user and group that it names |
//! | `futex` | A wait returns at once if the word has changed, and a wake ends every wait on that address |
//! | `fork` | The child's mappings never merge with each other again, though the parts of one do |

#[cfg(target_os = "linux")]
mod acl;
mod call;
mod file;
mod futex;
mod heap;
#[cfg(all(test, target_os = "linux"))]
pub(crate) mod injection;
mod lines;
#[cfg(all(test, target_os = "linux"))]
pub(crate) mod testing;
#[cfg(unix)]
mod unix;
#[cfg(not(unix))]
mod unsupported;

#[cfg(target_os = "linux")]
pub(crate) use self::acl::{read_acl, write_acl};
pub(crate) use self::call::{Advice, Call, Failure, Resource};
pub(crate) use self::file::{drop_cached, start_write_back, try_lock};
#[cfg(not(target_os = "linux"))]
pub(crate) use self::file::{read_acl, write_acl};
pub(crate) use self::futex::{wait, wake_all};
pub(crate) use self::heap::{in_forked_children, limit_free_heap, resident, trim_heap};
pub(crate) use self::lines::{read_lines, reread_lines};
pub(crate) use self::os::{
    Mapping, fork_stamp, has_ended, memory_and_swap, program_is_locked, rlimit, uptime,
};
#[cfg(unix)]
use self::unix as os;
#[cfg(not(unix))]
use self::unsupported as os;
