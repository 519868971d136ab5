//! The temporary file of a save: its name, its lock, and the removal of abandoned ones.
//!
//! A save keeps its temporary file locked, so an unlocked one was probably left by a process that
//! died. But where `flock` is local to a host, another host's file looks unlocked too. The name
//! therefore says which file it is meant to replace, and a save leaves the temporary files of other
//! targets alone until they are old.

use std::fs::{self, DirEntry, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use crate::vmem::StreamedFile;

/// A name is `.dysect-TARGET-RANDOM.tmp`, where each part has 16 hexadecimal digits.
const PREFIX: &str = ".dysect-";
const SUFFIX: &str = ".tmp";

/// It also shuts out everybody whom a default ACL of the folder names.
#[cfg(unix)]
pub const PRIVATE_MODE: u32 = 0o600;

/// A file that nobody has written to for this long belongs to no running save on any host.
const STALE: Duration = Duration::from_secs(3600);

/// How often another save may take a new file for an abandoned one before that is an error.
const MOST_TRIES: usize = 16;

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A hash of the target's name, which itself may be too long to be part of another.
fn tag_of(target: &Path) -> String {
    format!("{:016x}", xxh3_64(target.file_name().unwrap_or_default().as_encoded_bytes()))
}

/// Creates a temporary file beside `target`, which only its owner can read.
pub fn create_locked(target: &Path) -> io::Result<(StreamedFile, PathBuf)> {
    let mut options = File::options();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, PRIVATE_MODE);
    let tag = tag_of(target);
    for _ in 0..MOST_TRIES {
        // A forked child has its parent's random keys.
        let random = RandomState::new().hash_one(cfg!(unix).then(std::process::id));
        let path = folder_of(target).join(format!("{PREFIX}{tag}-{random:016x}{SUFFIX}"));
        let file = StreamedFile::new(options.open(&path)?);
        // Another save may come between the two calls. Where there are no locks, none removes it.
        if file.try_lock().unwrap_or(true) && path.try_exists().unwrap_or(true) {
            return Ok((file, path));
        }
    }
    Err(io::Error::other("something keeps removing the temporary file"))
}

/// Removes what killed saves have left beside `target`. A failure is no reason to give up a save.
pub fn remove_abandoned(target: &Path) {
    let tag = tag_of(target);
    for entry in folder_of(target).read_dir().into_iter().flatten().map_while(Result::ok) {
        if may_remove(&entry, &tag)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = open_to_lock(&entry.path())
            && file.try_lock().unwrap_or(false)
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// Whether the entry is a temporary file that a save with this `tag` may remove if it is unlocked.
fn may_remove(entry: &DirEntry, tag: &str) -> bool {
    let is_number = |part: &str| part.len() == 16 && u64::from_str_radix(part, 16).is_ok();
    let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
    let name = entry.file_name();
    let middle = name.to_str().and_then(|name| name.strip_prefix(PREFIX)?.strip_suffix(SUFFIX));
    middle.and_then(|middle| middle.split_once('-')).is_some_and(|(its_tag, random)| {
        is_number(its_tag) && is_number(random) && (its_tag == tag || age() > Some(STALE))
    })
}

/// NFS locks only a file that is open for writing.
fn open_to_lock(path: &Path) -> io::Result<StreamedFile> {
    File::options().write(true).open(path).or_else(|_| File::open(path)).map(StreamedFile::new)
}
