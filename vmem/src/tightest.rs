//! The tightest limit on this process's memory.

use std::io;

use crate::cgroup;
use crate::limit::{Limit, LimitSource};
use crate::sys::{self, Resource};

/// The least of the container's limit and the process's rlimits, or `None` if there is none.
///
/// Each call reads a few small files, so it sees a container that has been resized. A cgroup
/// namespace hides the limits of its ancestors, as in an ECS task or a Slurm job, so `None` does
/// not prove that there is no limit.
///
/// ```
/// use dysect_vmem::{memory_limit, physical_memory};
///
/// let available = memory_limit()?.map(|limit| limit.bytes).or_else(physical_memory);
/// let ceiling = available.map(|bytes| bytes / 100 * 60);
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Errors
///
/// If a cgroup file cannot be read or understood, and no other mount answers. The message names the
/// file.
pub fn memory_limit() -> io::Result<Option<Limit>> {
    let cgroup = if cfg!(target_os = "linux") { cgroup::least_limit("")? } else { None };
    let rlimit = |resource: Resource, source: LimitSource| {
        sys::rlimit(resource).map(|bytes| Limit { bytes, source })
    };
    let address_space = rlimit(Resource::AddressSpace, LimitSource::AddressSpace);
    let limits = [cgroup, address_space, rlimit(Resource::Data, LimitSource::Data)];
    Ok(limits.into_iter().flatten().min_by_key(|limit| limit.bytes))
}
