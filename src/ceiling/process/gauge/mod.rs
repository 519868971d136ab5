//! Reads what the process holds, or what its cgroups cannot reclaim.
//!
//! Each kind of gauge has a total that is cheap to read, and a breakdown that is not. It reads the
//! breakdown when that is old, or when the total has [moved](super::plan::noticeable).

mod container;
mod reading;
mod resident;

use self::container::Container;
pub use self::reading::Reading;
use self::resident::Resident;
use super::faults::{unreadable_cgroup, unreadable_process};
use crate::error::Error;
use crate::vmem::Cgroup;

pub enum Gauge {
    Process(Resident),
    Container(Container),
}

impl Gauge {
    /// The gauge of this process, in a file system whose top is `root`.
    pub fn of_process(root: &str) -> Result<Self, Error> {
        Resident::open(root).map(Self::Process).map_err(unreadable_process)
    }

    /// That of its cgroups, or of the process if no limit is in sight.
    pub fn of_container(root: &str) -> Result<Self, Error> {
        let cgroups = Cgroup::find_under(root).map_err(unreadable_cgroup)?;
        match cgroups.is_empty() {
            true => Self::of_process(root),
            false => Ok(Self::Container(Container::new(cgroups))),
        }
    }

    /// Takes a reading, with the limit `fallback` if no cgroup has one. The caller says whether it
    /// knows that the process `has_grown`.
    pub fn read(&mut self, fallback: usize, has_grown: bool) -> Result<Reading, Error> {
        match self {
            Self::Process(resident) => resident.read(fallback).map_err(unreadable_process),
            Self::Container(levels) => levels.read(fallback, has_grown).map_err(unreadable_cgroup),
        }
    }
}

#[cfg(all(test, target_os = "linux", target_pointer_width = "64", not(dysect_shuttle)))]
pub mod samples;
