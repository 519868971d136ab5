//! Finds the memory limits of this process's cgroups, on v1, v2 and hybrid hosts.
//!
//! `/proc/self/cgroup` gives the path within each hierarchy, and `/proc/self/mountinfo` says which
//! part of that hierarchy is mounted where. Every ancestor's limit applies too.
//!
//! Every program with a map links this, so it takes paths as text, and has one way to split it.

use std::{fs, io};

use crate::limit::{Limit, LimitSource};

/// v1 writes "no limit" as the largest whole number of pages, which depends on the page size.
pub(crate) const UNLIMITED_FROM: u64 = 1 << 62;

/// The characters that `mountinfo` writes as a backslash and these digits.
const ESCAPES: [(&str, &str); 5] =
    [("040", " "), ("011", "\t"), ("012", "\n"), ("134", "\\"), ("043", "#")];

/// Is shown a folder, and the limit in one of its files.
type Visit<'a> = &'a mut dyn FnMut(&str, LimitSource, Option<u64>);

/// The least limit that applies, in a file system whose top is `root`.
pub(crate) fn least_limit(root: &str) -> io::Result<Option<Limit>> {
    let mut least: Option<Limit> = None;
    visit_limits(root, &mut |_, source, bytes| {
        if let Some(bytes) = bytes.filter(|&bytes| least.is_none_or(|least| bytes < least.bytes)) {
            least = Some(Limit { bytes, source });
        }
    })?;
    Ok(least)
}

/// Visits every file that can hold a limit, from the top of each hierarchy down.
///
/// A hierarchy may be mounted twice, and the process may be allowed to read only one of the mounts.
/// So a failure counts only if no mount answers.
pub(crate) fn visit_limits(root: &str, visit: Visit<'_>) -> io::Result<()> {
    let memberships = read(&join(&[root, "/proc/self/cgroup"]))?;
    let mounts = read(&join(&[root, "/proc/self/mountinfo"]))?;
    let (mut failure, mut has_controller) = (None, false);
    for (source, group) in split(&memberships, b'\n').filter_map(parse_membership) {
        let (mut unreadable, mut has_answered) = (None, false);
        for line in split(&mounts, b'\n') {
            let Some(mount) = Mount::parse(line).filter(|mount| mount.source == source) else {
                continue;
            };
            let Some(below) = mount.path_of(group) else { continue };
            match read_ancestors(&join(&[root, &mount.point]), below, source, visit) {
                Ok(has_files) => {
                    (has_answered, has_controller) = (true, has_controller | has_files)
                }
                Err(error) => unreadable = Some(error),
            }
        }
        failure = failure.or(unreadable.filter(|_| !has_answered));
    }
    // On a hybrid host, the hierarchy without the memory controller cannot speak for the other.
    failure.filter(|_| !has_controller).map_or(Ok(()), Err)
}

/// Visits the limits of `group` and of its ancestors under `point`. Returns whether it found any of
/// the memory controller's files.
fn read_ancestors(
    point: &str,
    group: &str,
    source: LimitSource,
    visit: Visit<'_>,
) -> io::Result<bool> {
    // Each file, and how the line that holds the limit starts. `memory.stat` covers the ancestors
    // that a container cannot see.
    let files = match source {
        LimitSource::CgroupV2 => [("memory.max", ""), ("memory.high", "")],
        _ => [("memory.limit_in_bytes", ""), ("memory.stat", "hierarchical_memory_limit ")],
    };
    let mut has_files = false;
    let mut folder = point.to_owned();
    for part in split(group, b'/') {
        folder = join(&[&folder, part, "/"]);
        for &(name, key) in &files {
            let path = join(&[&folder, name]);
            let text = read(&path)?;
            has_files |= !text.is_empty();
            let value = split(&text, b'\n').find_map(|line| line.strip_prefix(key));
            let bytes = match value.map(str::trim_ascii) {
                None | Some("") => continue,
                Some("max") => u64::MAX,
                Some(value) => value.parse().map_err(|_| {
                    let cause = join(&["\"", value, "\" is not a number"]);
                    unreadable(&path, io::ErrorKind::InvalidData, &cause)
                })?,
            };
            visit(&folder, source, Some(bytes).filter(|&bytes| bytes < UNLIMITED_FROM));
        }
    }
    Ok(has_files)
}

/// Reads `id:controllers:path`, if that hierarchy can limit memory.
fn parse_membership(line: &str) -> Option<(LimitSource, &str)> {
    let mut fields = split(line, b':');
    let (controllers, path) = (fields.nth(1)?, fields.rest?);
    match controllers {
        "" => Some((LimitSource::CgroupV2, path)),
        _ => has_memory(controllers).then_some((LimitSource::CgroupV1, path)),
    }
}

fn has_memory(controllers: &str) -> bool {
    split(controllers, b',').any(|name| name == "memory")
}

#[inline(never)]
fn join(parts: &[&str]) -> String {
    let mut whole = String::new();
    parts.iter().for_each(|part| whole.push_str(part));
    whole
}

/// The pieces of a text between separators, as `str::split` gives them with more code.
struct Split<'a> {
    rest: Option<&'a str>,
    separator: u8,
}

impl<'a> Iterator for Split<'a> {
    type Item = &'a str;

    #[inline(never)]
    fn next(&mut self) -> Option<&'a str> {
        let text = self.rest?;
        let end = text.bytes().position(|byte| byte == self.separator).unwrap_or(text.len());
        self.rest = text.get(end + 1..);
        text.get(..end)
    }
}

fn split(text: &str, separator: u8) -> Split<'_> {
    Split { rest: Some(text), separator }
}

/// A mounted hierarchy that can limit memory.
struct Mount {
    source: LimitSource,
    /// The group that appears at `point`.
    subtree: String,
    point: String,
}

impl Mount {
    /// Reads `id parent device subtree point options [tags] - type source options`.
    fn parse(line: &str) -> Option<Self> {
        let mut fields = split(line, b' ');
        let (subtree, point) = (fields.nth(3)?, fields.next()?);
        fields.find(|&word| word == "-")?;
        let source = match fields.next()? {
            "cgroup2" => LimitSource::CgroupV2,
            "cgroup" if has_memory(fields.nth(1)?) => LimitSource::CgroupV1,
            _ => return None,
        };
        Some(Self { source, subtree: unescape(subtree), point: unescape(point) })
    }

    /// Where `group` lies below the mount point: empty, or a path that starts with a slash. A group
    /// outside the mounted part, or outside our cgroup namespace, is out of sight.
    fn path_of<'a>(&self, group: &'a str) -> Option<&'a str> {
        let below = unslashed(group).strip_prefix(unslashed(&self.subtree))?;
        let mut parts = split(below, b'/');
        (parts.next() == Some("") && parts.all(|part| part != "..")).then_some(below)
    }
}

/// Only the root's path ends with a slash.
fn unslashed(path: &str) -> &str {
    path.strip_suffix('/').unwrap_or(path)
}

/// Undoes the escapes of `mountinfo`.
#[inline(never)]
fn unescape(path: &str) -> String {
    let mut plain = String::new();
    for (index, piece) in split(path, b'\\').enumerate() {
        let escape =
            ESCAPES.iter().find_map(|(code, text)| Some([*text, piece.strip_prefix(code)?]));
        let [text, rest] = if index == 0 { ["", piece] } else { escape.unwrap_or(["\\", piece]) };
        plain = join(&[&plain, text, rest]);
    }
    plain
}

/// A file's text. A missing file reads as empty, since each of them is optional.
fn read(path: &str) -> io::Result<String> {
    match fs::read(path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(String::new()),
        Err(error) => Err(unreadable(path, error.kind(), &error.to_string())),
    }
}

#[inline(never)]
fn unreadable(path: &str, kind: io::ErrorKind, cause: &str) -> io::Error {
    io::Error::new(kind, join(&["cannot read the memory limit from ", path, ": ", cause]))
}
