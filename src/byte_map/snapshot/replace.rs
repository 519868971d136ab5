//! Replaces a file whole or not at all, by way of a temporary file in its folder.
//!
//! A save keeps its temporary file locked. So one that nobody has locked was left by a process that
//! died, and the next save removes it.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use crate::vmem::StreamedFile;

/// A temporary file is named by these, around 16 hexadecimal digits.
const PREFIX: &str = ".dysect-";
const SUFFIX: &str = ".tmp";

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// How often another save may take a new file for an abandoned one before that is an error.
const MOST_TRIES: usize = 16;

/// A new file, which is removed again unless it is committed.
pub struct Replacement {
    pub file: StreamedFile,
    temporary: Option<PathBuf>,
    target: PathBuf,
    old: Option<Metadata>,
}

impl Replacement {
    pub fn of(path: &Path) -> io::Result<Self> {
        let (target, old) = resolve(path)?;
        remove_abandoned(folder_of(&target));
        let (file, temporary) = create_locked(folder_of(&target), old.is_some())?;
        Ok(Self { file, temporary: Some(temporary), target, old })
    }

    pub fn commit(mut self) -> io::Result<()> {
        let file = self.file.get_ref();
        if let Some(old) = &self.old {
            inherit(file, old)?;
        }
        file.sync_all()?;
        // Only Unix opens a folder as a file.
        let folder = cfg!(unix).then(|| File::open(folder_of(&self.target))).transpose()?;
        self.temporary.iter().try_for_each(|temporary| fs::rename(temporary, &self.target))?;
        self.temporary = None;
        match folder.iter().try_for_each(File::sync_all) {
            // Some file systems cannot sync a folder.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            synced => synced,
        }
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        self.temporary.iter().for_each(|temporary| _ = fs::remove_file(temporary));
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The file that `path` leads to through symbolic links, and its metadata if it exists.
fn resolve(path: &Path) -> io::Result<(PathBuf, Option<Metadata>)> {
    let invalid = |what: &str| Err(io::Error::new(io::ErrorKind::InvalidInput, what));
    let mut path = path.to_owned();
    for _ in 0..=MOST_LINKS {
        match path.symlink_metadata() {
            Ok(found) if found.is_symlink() => path = folder_of(&path).join(path.read_link()?),
            Ok(found) if found.is_file() => return Ok((path, Some(found))),
            Ok(_) => return invalid("it is not a regular file; use `write_to` for a stream"),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            Err(_) if path.file_name().is_none() => return invalid("the path names no file"),
            Err(_) => return Ok((path, None)),
        }
    }
    invalid("it is a loop of symbolic links")
}

fn is_temporary(name: &OsStr) -> bool {
    let digits = name.to_str().and_then(|name| name.strip_prefix(PREFIX)?.strip_suffix(SUFFIX));
    digits.is_some_and(|digits| digits.len() == 16 && u64::from_str_radix(digits, 16).is_ok())
}

/// What it cannot remove is no reason to give up a save.
fn remove_abandoned(folder: &Path) {
    for entry in folder.read_dir().into_iter().flatten().map_while(Result::ok) {
        if is_temporary(&entry.file_name())
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = open_to_lock(&entry.path())
            && file.try_lock().unwrap_or(false)
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// NFS locks only a file that is open for writing.
fn open_to_lock(path: &Path) -> io::Result<StreamedFile> {
    File::options().write(true).open(path).or_else(|_| File::open(path)).map(StreamedFile::new)
}

/// A file that is to get another's mode `is_private` until then.
fn create_locked(folder: &Path, is_private: bool) -> io::Result<(StreamedFile, PathBuf)> {
    let mut options = File::options();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, if is_private { 0o600 } else { 0o666 });
    #[cfg(not(unix))]
    let _ = is_private;
    for _ in 0..MOST_TRIES {
        // A forked child has its parent's random keys.
        let random = RandomState::new().hash_one((cfg!(unix).then(std::process::id), folder));
        let path = folder.join(format!("{PREFIX}{random:016x}{SUFFIX}"));
        let file = StreamedFile::new(options.open(&path)?);
        // Another save may come between the two calls. Where there are no locks, none removes it.
        if file.try_lock().unwrap_or(true) && path.try_exists().unwrap_or(true) {
            return Ok((file, path));
        }
    }
    Err(io::Error::other("something keeps removing the temporary file"))
}

/// Gives a file the mode of the `old` one, and as much of its owner as this process may.
fn inherit(file: &File, old: &Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let group = Some(old.gid());
        _ = fchown(file, Some(old.uid()), group).or_else(|_| fchown(file, None, group));
    }
    // A file system with one mode for all files refuses any change.
    match file.metadata()?.permissions() == old.permissions() {
        true => Ok(()),
        false => file.set_permissions(old.permissions()),
    }
}
