//! Finds the memory limits of this process's cgroups, on v1, v2 and hybrid hosts.
//!
//! `/proc/self/cgroup` gives the path within each hierarchy, and `/proc/self/mountinfo` says which
//! part of that hierarchy is mounted where. Every ancestor's limit applies too.

use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use crate::limit::{Limit, LimitSource};

/// v1 writes "no limit" as the largest whole number of pages, which depends on the page size.
const UNLIMITED_FROM: u64 = 1 << 62;

/// Every limit that applies, in a file system whose top is `root`.
pub(crate) fn limits(root: &Path) -> io::Result<Vec<Limit>> {
    let memberships = read(&root.join("proc/self/cgroup"))?;
    let mounts = read(&root.join("proc/self/mountinfo"))?;
    let mut limits = Vec::new();
    for (source, group) in memberships.lines().filter_map(parse_membership) {
        for mount in mounts.lines().filter_map(Mount::parse).filter(|mount| mount.source == source)
        {
            // A group outside the mounted part, or outside our cgroup namespace, is out of sight.
            let Ok(below) = Path::new(group).strip_prefix(&mount.subtree) else { continue };
            if below.components().any(|part| part == Component::ParentDir) {
                continue;
            }
            for ancestor in below.ancestors() {
                read_group(&root.join(&mount.point).join(ancestor), source, &mut limits)?;
            }
        }
    }
    Ok(limits)
}

/// Adds the limits of the group in `folder`.
fn read_group(folder: &Path, source: LimitSource, limits: &mut Vec<Limit>) -> io::Result<()> {
    // Each file, and how the line that holds the limit starts. `memory.stat` covers the ancestors
    // that a container cannot see.
    let files = match source {
        LimitSource::CgroupV2 => [("memory.max", ""), ("memory.high", "")],
        _ => [("memory.limit_in_bytes", ""), ("memory.stat", "hierarchical_memory_limit ")],
    };
    for (name, key) in files {
        let path = folder.join(name);
        let text = read(&path)?;
        let value = text.lines().find_map(|line| line.strip_prefix(key)).map(str::trim);
        let Some(value) = value.filter(|&value| value != "max") else { continue };
        let bytes = value.parse().map_err(|_| {
            unreadable(&path, io::ErrorKind::InvalidData, &format!("{value:?} is not a number"))
        })?;
        if bytes < UNLIMITED_FROM {
            limits.push(Limit { bytes, source });
        }
    }
    Ok(())
}

/// Reads `id:controllers:path`, if that hierarchy can limit memory.
fn parse_membership(line: &str) -> Option<(LimitSource, &str)> {
    let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
    match controllers {
        "" => Some((LimitSource::CgroupV2, path)),
        _ => has_memory(controllers).then_some((LimitSource::CgroupV1, path)),
    }
}

fn has_memory(controllers: &str) -> bool {
    controllers.split(',').any(|name| name == "memory")
}

/// A mounted hierarchy that can limit memory.
struct Mount {
    source: LimitSource,
    /// The group that appears at `point`.
    subtree: PathBuf,
    /// Relative to the top of the file system.
    point: PathBuf,
}

impl Mount {
    /// Reads `id parent device subtree point options [tags] - type source options`.
    fn parse(line: &str) -> Option<Self> {
        let (place, file_system) = line.split_once(" - ")?;
        let mut file_system = file_system.split(' ');
        let source = match (file_system.next()?, file_system.nth(1)?) {
            ("cgroup2", _) => LimitSource::CgroupV2,
            ("cgroup", options) if has_memory(options) => LimitSource::CgroupV1,
            _ => return None,
        };
        let mut place = place.split(' ');
        let subtree = unescape(place.nth(3)?);
        Some(Self { source, subtree, point: unescape(place.next()?.trim_start_matches('/')) })
    }
}

/// Undoes the escapes of `mountinfo`: a backslash and three octal digits.
fn unescape(path: &str) -> PathBuf {
    let mut pieces = path.split('\\');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let code = piece.get(..3).and_then(|digits| u8::from_str_radix(digits, 8).ok());
        plain.push(code.map_or('\\', char::from));
        plain.push_str(&piece[if code.is_some() { 3 } else { 0 }..]);
    }
    plain.into()
}

/// A file's text. A missing file reads as empty, since each of them is optional.
fn read(path: &Path) -> io::Result<String> {
    match fs::read(path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(String::new()),
        Err(error) => Err(unreadable(path, error.kind(), &error.to_string())),
    }
}

fn unreadable(path: &Path, kind: io::ErrorKind, cause: &str) -> io::Error {
    io::Error::new(kind, format!("cannot read the memory limit from {}: {cause}", path.display()))
}
