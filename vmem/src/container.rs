//! How near the cgroups of this process are to their limits.

use std::fs::File;
use std::io;

use crate::cgroup::{self, UNLIMITED_FROM};
use crate::limit::LimitSource;
use crate::sys;

/// What a cgroup holds, in bytes, for all of its processes together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CgroupUsage {
    /// All that counts toward the limit, the page cache included.
    pub charged: u64,
    /// The part of that which the kernel frees before it kills a process: the page cache without
    /// tmpfs, and on cgroup v2 the kernel's own caches.
    pub reclaimable: u64,
    /// The part of the reclaimable bytes that is slow or costly to free: pages that are dirty, or
    /// mapped as code is.
    pub busy: u64,
    /// What has been swapped out, and so is not charged.
    pub swapped: u64,
}

/// The files of one cgroup, v2 or v1. They stay open, so a process with no descriptor left can still
/// read them. This type serves `dysect` alone, and may change in any release.
///
/// Each method fails if a file cannot be read or understood. The message names its folder.
#[derive(Debug)]
pub struct Cgroup {
    folder: String,
    source: LimitSource,
    limits: Vec<File>,
    charged: File,
    /// gVisor has none.
    stat: Option<File>,
    swapped: Option<File>,
}

impl Cgroup {
    /// Opens this process's cgroup and its visible ancestors, from the top, in a file system whose
    /// top is `root`. There are none if no limit is visible, which
    /// [does not prove](crate::memory_limit) that there is none.
    pub fn find_under(root: &str) -> io::Result<Vec<Self>> {
        let mut folders: Vec<(String, LimitSource, bool)> = Vec::new();
        cgroup::visit_limits(root, &mut |folder, source, bytes| match folders.last_mut() {
            Some((last, _, has_limit)) if last == folder => *has_limit |= bytes.is_some(),
            _ => folders.push((folder.into(), source, bytes.is_some())),
        })?;
        if !folders.iter().any(|&(.., has_limit)| has_limit) {
            return Ok(Vec::new());
        }
        // A cgroup with no limit may get one later. Until then it does not matter if it cannot be
        // read.
        let open = |(folder, source, has_limit)| {
            Some(Self::open(folder, source)).filter(|level| has_limit || level.is_ok())
        };
        folders.into_iter().filter_map(open).collect()
    }

    fn open(folder: String, source: LimitSource) -> io::Result<Self> {
        let open = |name: &str| {
            File::open(format!("{folder}{name}")).map_err(|error| {
                io::Error::new(error.kind(), format!("cannot open {folder}{name}: {error}"))
            })
        };
        let optional = |name: &&str| match open(name) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            file => Some(file),
        };
        let (limits, charged): (&[&str], _) = match source {
            LimitSource::CgroupV2 => (&["memory.max", "memory.high"], "memory.current"),
            _ => (&["memory.limit_in_bytes"], "memory.usage_in_bytes"),
        };
        Ok(Self {
            limits: limits.iter().filter_map(optional).collect::<io::Result<_>>()?,
            charged: open(charged)?,
            stat: optional(&"memory.stat").transpose()?,
            swapped: optional(&"memory.swap.current").transpose()?,
            folder,
            source,
        })
    }

    /// Its own limit as it is now.
    pub fn limit(&self) -> io::Result<Option<u64>> {
        let lower = |least: u64, file: &File| self.number(file, "").map(|bytes| least.min(bytes));
        self.limits.iter().try_fold(u64::MAX, lower).map(real_limit)
    }

    /// On v1, the lowest limit of it and its ancestors, also of those that are out of sight.
    pub fn inherited_limit(&self) -> io::Result<Option<u64>> {
        let stat = self.stat.as_ref().filter(|_| self.source == LimitSource::CgroupV1);
        let read = |stat: &File| self.number(stat, "hierarchical_memory_limit ");
        stat.map_or(Ok(u64::MAX), read).map(real_limit)
    }

    /// [`CgroupUsage::charged`] alone. It is exact, and takes a microsecond or two.
    pub fn charged(&self) -> io::Result<u64> {
        self.number(&self.charged, "")
    }

    /// All of its figures. The kernel may have to gather them from many cgroups, so call this less
    /// often than [`charged`](Self::charged). They can be out of date by 64 pages for each processor.
    pub fn usage(&self) -> io::Result<CgroupUsage> {
        let before = self.charged()?;
        let stat = self.stat.as_ref().map_or(Ok(Stat::default()), |file| self.read_stat(file))?;
        // The page cache may grow or shrink between two readings, and must not pass for other
        // memory.
        let charged = before.min(self.charged()?);
        // Pages under `MADV_FREE` stay on the lists of file pages after they are written again.
        let cache = stat.files.map_or(u64::MAX, |files| files.saturating_sub(stat.shared));
        let reclaimable = stat.listed.min(cache).saturating_add(stat.slab).min(charged);
        let swap = self.swapped.as_ref().map_or(Ok(stat.swap), |file| self.number(file, ""))?;
        let swapped = swap.saturating_sub(stat.swap_cached);
        Ok(CgroupUsage { charged, reclaimable, busy: stat.busy.min(reclaimable), swapped })
    }

    fn read_stat(&self, file: &File) -> io::Result<Stat> {
        let (mut stat, mut has_figures) = (Stat::default(), false);
        let prefix = if self.source == LimitSource::CgroupV1 { "total_" } else { "" };
        self.read(file, &mut |line| {
            let field = line.strip_prefix(prefix).and_then(|line| line.split_once(' '));
            if let Some((name, Ok(bytes))) = field.map(|(name, value)| (name, value.parse())) {
                has_figures = true;
                stat.add(name, bytes);
            }
        })?;
        if has_figures { Ok(stat) } else { Err(self.garbled()) }
    }

    fn read(&self, file: &File, visit: &mut dyn FnMut(&str)) -> io::Result<()> {
        sys::reread_lines(file, visit).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot read from {}: {error}", self.folder))
        })
    }

    /// The number after `key` in a file. `max` stands for no limit, and so does a missing key.
    fn number(&self, file: &File, key: &str) -> io::Result<u64> {
        let mut number = (!key.is_empty()).then_some(u64::MAX);
        self.read(file, &mut |line| match line.strip_prefix(key).map(str::trim_ascii) {
            Some("max") => number = Some(u64::MAX),
            Some("") | None => {}
            Some(digits) => number = digits.parse().ok(),
        })?;
        number.ok_or_else(|| self.garbled())
    }

    fn garbled(&self) -> io::Error {
        let message = format!("a memory file in {} does not have the usual figures", self.folder);
        io::Error::new(io::ErrorKind::InvalidData, message)
    }
}

fn real_limit(bytes: u64) -> Option<u64> {
    (bytes < UNLIMITED_FROM).then_some(bytes)
}

/// The figures of `memory.stat` that tell what can be reclaimed.
#[derive(Default)]
struct Stat {
    /// The page cache, and the part of it that is tmpfs or shared memory.
    files: Option<u64>,
    shared: u64,
    /// What is on the kernel's lists of file pages.
    listed: u64,
    slab: u64,
    busy: u64,
    /// What has a place in swap, and the part of it that is also in memory.
    swap: u64,
    swap_cached: u64,
}

impl Stat {
    /// Takes a figure by its name on v2 or on v1.
    fn add(&mut self, name: &str, bytes: u64) {
        let sum = match name {
            "file" | "cache" => self.files.get_or_insert(0),
            "shmem" => &mut self.shared,
            "active_file" | "inactive_file" => &mut self.listed,
            "slab_reclaimable" => &mut self.slab,
            "file_dirty" | "file_writeback" | "file_mapped" => &mut self.busy,
            "dirty" | "writeback" | "mapped_file" => &mut self.busy,
            "swap" => &mut self.swap,
            "swapcached" => &mut self.swap_cached,
            _ => return,
        };
        *sum = sum.saturating_add(bytes);
    }
}
