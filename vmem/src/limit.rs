//! A limit on this process's memory, and what imposes it.

use std::fmt;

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
