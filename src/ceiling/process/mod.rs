//! One limit for the whole process.
//!
//! A thread, the *watcher*, measures what the process holds, and gives the members of the budget
//! what is left. With `Metered`, a heap that outruns the measurements wakes the watcher and waits
//! for it.
//!
//! | File | Job |
//! |---|---|
//! | `watcher` | The thread, and the budget that it serves |
//! | `control` | Sets the members' goals and the heap's allowance |
//! | `trim` | When glibc should return what it keeps |
//! | `census` | One measurement of the whole process |
//! | `gauge` | Reads the size of the process or of its cgroups |
//! | `heap` | The counters of `Metered` |
//! | `gate` | Where a heap waits for room |
//! | `blocks` | The large blocks that may still be untouched |
//! | `regions` | The ranges of addresses that are new to the heap |
//! | `plan` | Works out the room for the members |

mod blocks;
mod census;
mod control;
mod faults;
mod gate;
mod gauge;
mod heap;
mod plan;
mod regions;
mod trim;
mod watcher;

use self::gauge::Gauge;
pub use self::heap::HEAP;
use super::budget::Budget;
use crate::error::Error;

impl Budget {
    /// An [elastic](Self::elastic) budget that keeps the memory of the whole process under
    /// `limit`. Its caches fill whatever is free, give way when anything else needs it, and fill it
    /// again afterwards.
    ///
    /// A thread measures it every 15 to 25 ms, and ends when the budget and its members are dropped.
    /// That keeps up with memory that grows by about 100 MB a second. Install
    /// [`Metered`](crate::Metered) so that the heap cannot outrun it. [The
    /// manual](crate::manual::budgets) says what is guaranteed.
    ///
    /// # Errors
    ///
    /// | [`ErrorKind`](crate::ErrorKind) | When |
    /// |---|---|
    /// | `Ceiling` | The process already holds more than `limit` |
    /// | `InvalidSetting` | The process has such a budget already: clone that one |
    /// | `System` | `/proc` cannot be read, as elsewhere than on Linux, or no thread can be started |
    ///
    /// # Examples
    ///
    /// ```
    /// # if cfg!(target_os = "linux") {
    /// let budget = dysect::Budget::for_process(256 << 20)?;
    /// let cache = dysect::ByteMap::builder().budget(budget.clone()).evict(true).build()?;
    /// cache.insert("tea", "green")?;
    /// assert!(budget.stats().outside_bytes > 0);
    /// # }
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn for_process(limit: usize) -> Result<Self, Error> {
        watcher::start(Gauge::of_process("")?, limit)
    }

    /// As [`for_process`](Self::for_process), for the limit of this process's cgroup, v2 or v1. It
    /// counts all that the cgroup cannot reclaim, such as other processes and tmpfs, and follows a
    /// limit that changes. The caches also give way when a parent cgroup has less room.
    ///
    /// If no limit is visible, this is `for_process(fallback)`. A cgroup namespace can hide one, as
    /// in an ECS task or a Slurm job, so give the size that the service is meant to have.
    ///
    /// # Errors
    ///
    /// As for `for_process`, and with `System` if the cgroup's files cannot be read.
    pub fn for_container(fallback: usize) -> Result<Self, Error> {
        watcher::start(Gauge::of_container("")?, fallback)
    }
}
