//! How near this process's cgroup is to its limit.

use std::fs::File;
use std::io;

use crate::cgroup::{self, UNLIMITED_FROM};
use crate::limit::LimitSource;
use crate::sys;

/// What a cgroup holds, in bytes, for all of its processes together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CgroupUsage {
    /// The limit as it is now, or `None` if it has been lifted.
    pub limit: Option<u64>,
    /// All that counts toward the limit, the page cache included.
    pub charged: u64,
    /// The part of that which the kernel frees before it kills a process: the page cache without
    /// tmpfs, and on cgroup v2 the kernel's own caches.
    pub reclaimable: u64,
    /// The part of the reclaimable bytes that is slow or costly to free: pages that are dirty, or
    /// mapped as code is.
    pub busy: u64,
}

/// The files of one cgroup. They stay open, so a process with no descriptor left can still read
/// them.
#[derive(Debug)]
struct Level {
    folder: String,
    source: LimitSource,
    limits: Vec<File>,
    charged: File,
    stat: File,
}

/// Reads the cgroup, v2 or v1, that has the tightest limit on this process. This type serves
/// `dysect` alone, and may change in any release.
///
/// ```
/// if let Some(mut cgroup) = dysect_vmem::Cgroup::find()? {
///     let usage = cgroup.usage()?;
///     println!("{} of {:?} cannot be freed", usage.charged - usage.reclaimable, usage.limit);
/// }
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct Cgroup {
    /// The process's cgroup and its visible ancestors, from the top.
    levels: Vec<Level>,
    tightest: usize,
}

impl Cgroup {
    /// Opens the files of this process's cgroups. Returns `None` if no limit is visible, which
    /// [does not prove](crate::memory_limit) that there is none.
    ///
    /// # Errors
    ///
    /// If a file cannot be opened or understood. The message names it.
    pub fn find() -> io::Result<Option<Self>> {
        if cfg!(target_os = "linux") { Self::find_under("") } else { Ok(None) }
    }

    pub(crate) fn find_under(root: &str) -> io::Result<Option<Self>> {
        let mut folders: Vec<(String, LimitSource, bool)> = Vec::new();
        cgroup::visit_limits(root, &mut |folder, source, bytes| match folders.last_mut() {
            Some((last, _, has_limit)) if last == folder => *has_limit |= bytes.is_some(),
            _ => folders.push((folder.into(), source, bytes.is_some())),
        })?;
        if !folders.iter().any(|&(.., has_limit)| has_limit) {
            return Ok(None);
        }
        // A cgroup with no limit may get one later. Until then it does not matter if it cannot be
        // read.
        let open = |(folder, source, has_limit)| {
            Some(Level::open(folder, source)).filter(|level| has_limit || level.is_ok())
        };
        let levels = folders.into_iter().filter_map(open).collect::<io::Result<_>>()?;
        let mut cgroup = Self { levels, tightest: 0 };
        cgroup.usage().map(|_| Some(cgroup))
    }

    /// [`CgroupUsage::charged`] alone. It is exact, takes a microsecond or two, and allocates
    /// nothing.
    ///
    /// # Errors
    ///
    /// If the file cannot be read or understood.
    pub fn charged(&self) -> io::Result<u64> {
        let level = &self.levels[self.tightest];
        level.number(&level.charged, "")
    }

    /// Reads the limits anew, and all figures of the cgroup that now has the tightest.
    ///
    /// The kernel may have to gather them from many cgroups, so call this less often than
    /// [`charged`](Self::charged). They can be out of date by 64 pages for each processor.
    ///
    /// # Errors
    ///
    /// If a file cannot be read or understood.
    pub fn usage(&mut self) -> io::Result<CgroupUsage> {
        let mut least = UNLIMITED_FROM;
        for (index, level) in self.levels.iter().enumerate() {
            // On v1 the top cgroup shows the limit of those that are hidden above it.
            let is_top = index == 0 && level.source == LimitSource::CgroupV1;
            let hidden = is_top.then_some((&level.stat, "hierarchical_memory_limit "));
            for (file, key) in level.limits.iter().map(|file| (file, "")).chain(hidden) {
                let bytes = level.number(file, key)?;
                if bytes < least {
                    (least, self.tightest) = (bytes, index);
                }
            }
        }
        let (level, before) = (&self.levels[self.tightest], self.charged()?);
        let (mut reclaimable, mut busy) = (None::<u64>, 0_u64);
        let prefix = if level.source == LimitSource::CgroupV1 { "total_" } else { "" };
        level.read(&level.stat, &mut |line| {
            let field = line.strip_prefix(prefix).and_then(|line| line.split_once(' '));
            let Some((name, Ok(bytes))) = field.map(|(name, value)| (name, value.parse())) else {
                return;
            };
            match name {
                "active_file" | "inactive_file" | "slab_reclaimable" => {
                    reclaimable = Some(reclaimable.unwrap_or(0).saturating_add(bytes));
                }
                "file_dirty" | "file_writeback" | "file_mapped" | "dirty" | "writeback"
                | "mapped_file" => busy = busy.saturating_add(bytes),
                _ => {}
            }
        })?;
        // The page cache may grow or shrink between two readings, and must not pass for other
        // memory.
        let charged = before.min(self.charged()?);
        let reclaimable = reclaimable.ok_or_else(|| level.garbled())?.min(charged);
        let limit = Some(least).filter(|&bytes| bytes < UNLIMITED_FROM);
        Ok(CgroupUsage { limit, charged, reclaimable, busy: busy.min(reclaimable) })
    }
}

impl Level {
    fn open(folder: String, source: LimitSource) -> io::Result<Self> {
        let open = |name: &&str| {
            File::open(format!("{folder}{name}")).map_err(|error| {
                io::Error::new(error.kind(), format!("cannot open {folder}{name}: {error}"))
            })
        };
        let (limits, charged): (&[&str], _) = match source {
            LimitSource::CgroupV2 => (&["memory.max", "memory.high"], "memory.current"),
            _ => (&["memory.limit_in_bytes"], "memory.usage_in_bytes"),
        };
        let is_there = |file: &io::Result<File>| {
            !file.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
        };
        let limits = limits.iter().map(open).filter(is_there).collect::<io::Result<_>>()?;
        let (charged, stat) = (open(&charged)?, open(&"memory.stat")?);
        Ok(Self { folder, source, limits, charged, stat })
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
