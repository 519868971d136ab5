//! Reads what the process holds, or what its cgroup cannot reclaim.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::time::{Duration, Instant};

use super::faults::{unreadable_cgroup, unreadable_process};
use super::forecast::margin;
use crate::error::Error;
use crate::vmem::{self, Cgroup, CgroupUsage};

/// The breakdown of a cgroup's usage and its limit are read at least this often, and more often
/// while the page cache fills it. Other memory then displaces that, and the total does not move.
const BREAKDOWN_PERIOD: Duration = Duration::from_millis(100);
const PERIOD_WHEN_FULL: Duration = Duration::from_millis(25);

/// They are also read when the usage has moved by this share of the margin. Otherwise a growing
/// page cache would pass for pressure.
const MOVED_SHARE: usize = 8;

#[derive(Clone, Copy)]
pub struct Reading {
    pub bytes: usize,
    /// The limit of the cgroup, if it has one.
    pub limit: Option<usize>,
}

pub enum Gauge {
    /// `/proc/self/statm`, which is the cheapest file that has the resident size.
    Process(File),
    Container {
        cgroup: Cgroup,
        last: Option<(Instant, CgroupUsage)>,
    },
}

fn narrow(bytes: u64) -> usize {
    usize::try_from(bytes).unwrap_or(usize::MAX)
}

impl Gauge {
    pub fn of_process() -> Result<Self, Error> {
        File::open("/proc/self/statm").map(Self::Process).map_err(unreadable_process)
    }

    /// That of the process, if no cgroup with a limit is in sight.
    pub fn of_container() -> Result<Self, Error> {
        let cgroup = Cgroup::find().map_err(unreadable_cgroup)?;
        cgroup.map_or_else(Self::of_process, |cgroup| Ok(Self::Container { cgroup, last: None }))
    }

    /// Takes a reading. One that `is_urgent` relies on nothing from an earlier one.
    pub fn read(&mut self, is_urgent: bool) -> Result<Reading, Error> {
        match self {
            Self::Process(statm) => read_process(statm).map_err(unreadable_process),
            Self::Container { cgroup, last } => {
                last.take_if(|(at, _)| is_urgent || at.elapsed() >= BREAKDOWN_PERIOD);
                read_container(cgroup, last).map_err(unreadable_cgroup)
            }
        }
    }
}

fn read_process(statm: &mut File) -> io::Result<Reading> {
    let mut text = [0; 160];
    let len = statm.rewind().and_then(|()| statm.read(&mut text))?;
    let pages = str::from_utf8(&text[..len]).ok().and_then(|text| text.split(' ').nth(1));
    let pages: usize =
        pages.and_then(|pages| pages.parse().ok()).ok_or(io::ErrorKind::InvalidData)?;
    // Each page also has a word in a page table, which a container counts.
    Ok(Reading { bytes: pages.saturating_mul(vmem::page_size() + size_of::<u64>()), limit: None })
}

fn read_container(
    cgroup: &mut Cgroup,
    last: &mut Option<(Instant, CgroupUsage)>,
) -> io::Result<Reading> {
    let margin_of = |usage: CgroupUsage| margin(usage.limit.map_or(usize::MAX, narrow));
    let mut charged = cgroup.charged()?;
    let still_holds = |&(at, usage): &(Instant, CgroupUsage)| {
        let left = usage.limit.map_or(usize::MAX, |limit| narrow(limit.saturating_sub(charged)));
        (left > margin_of(usage) / 2 || at.elapsed() < PERIOD_WHEN_FULL)
            && narrow(usage.charged.abs_diff(charged)) < margin_of(usage) / MOVED_SHARE
    };
    let usage = match last.filter(still_holds) {
        Some((_, usage)) => usage,
        None => {
            let usage = last.insert((Instant::now(), cgroup.usage()?)).1;
            charged = usage.charged;
            usage
        }
    };
    // Code and dirty pages need some room. Writes would fill any room that they were given.
    let kept = narrow(usage.busy).min(margin_of(usage) / 2);
    let bytes = narrow(charged.saturating_sub(usage.reclaimable)).saturating_add(kept);
    Ok(Reading { bytes, limit: usage.limit.map(narrow) })
}
