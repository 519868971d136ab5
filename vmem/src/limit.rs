//! The tightest limit on this process's memory.

use std::{fmt, io};

use crate::cgroup;
use crate::sys::{self, Resource};

/// A limit on the memory of this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limit {
    /// The whole allowance, not what is left of it. A cgroup's is shared by all its processes.
    pub bytes: u64,
    /// What imposes it.
    pub source: LimitSource,
}

/// What imposes a [`Limit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LimitSource {
    /// `memory.max` or `memory.high` of the process's cgroup or of an ancestor. Past the
    /// first the kernel kills a process, and past the second it only slows it down.
    CgroupV2,
    /// `memory.limit_in_bytes` of the process's cgroup or of an ancestor.
    CgroupV1,
    /// `ulimit -v` (`RLIMIT_AS`), which counts reserved bytes as well as committed ones.
    AddressSpace,
    /// `ulimit -d` (`RLIMIT_DATA`).
    Data,
}

impl fmt::Display for LimitSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::CgroupV2 => "cgroup v2",
            Self::CgroupV1 => "cgroup v1",
            Self::AddressSpace => "ulimit -v",
            Self::Data => "ulimit -d",
        })
    }
}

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
