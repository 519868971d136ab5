//! Replaces a file whole or not at all, by way of a temporary file in its folder.
//!
//! The [temporary file](super::temporary) is written and synced first, and then renamed.

use std::fs::{self, File, Metadata};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[cfg(unix)]
use super::access::inherit;
use super::temporary::{create_locked, folder_of, remove_abandoned};
use crate::vmem::StreamedFile;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// A new file, which is removed again unless it is committed.
pub struct Replacement {
    pub file: StreamedFile,
    temporary: Option<PathBuf>,
    target: PathBuf,
}

impl Replacement {
    pub fn of(path: &Path) -> io::Result<Self> {
        let target = resolve(path)?;
        remove_abandoned(&target);
        let (file, temporary) = create_locked(&target)?;
        Ok(Self { file, temporary: Some(temporary), target })
    }

    pub fn commit(mut self) -> io::Result<()> {
        let file = self.file.get_ref();
        // The old file is looked at only now, since its access may have changed during a long save.
        let old = if_found(self.target.symlink_metadata())?.filter(Metadata::is_file);
        inherit(file, &self.target, old)?;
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

/// The file that `original` leads to through symbolic links. It need not exist.
fn resolve(original: &Path) -> io::Result<PathBuf> {
    let invalid = |what: &str| Err(io::Error::new(io::ErrorKind::InvalidInput, what));
    let mut path = original.to_owned();
    for _ in 0..=MOST_LINKS {
        match if_found(path.symlink_metadata())? {
            Some(found) if found.is_symlink() && is_in_procfs(&found) => {
                return invalid("it stands for a file descriptor; use `write_to` for an open file");
            }
            Some(found) if found.is_symlink() => path = folder_of(&path).join(path.read_link()?),
            Some(found) if !found.is_file() => {
                return invalid("it is not a regular file; use `write_to` for a stream");
            }
            None if path.file_name().is_none() => return invalid("the path names no file"),
            // Anyone may read a link, but the kernel may refuse to follow it, as it does under
            // `fs.protected_symlinks` and on a `nosymfollow` mount.
            _ => return if_found(original.metadata()).map(|_| path),
        }
    }
    invalid("it is a loop of symbolic links")
}

fn if_found(metadata: io::Result<Metadata>) -> io::Result<Option<Metadata>> {
    match metadata {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// A link such as `/proc/self/fd/1` leads to an open file. Its text only describes that file.
#[cfg(unix)]
fn is_in_procfs(link: &Metadata) -> bool {
    fs::symlink_metadata("/proc/self").is_ok_and(|procfs| procfs.dev() == link.dev())
}

#[cfg(not(unix))]
fn is_in_procfs(_: &Metadata) -> bool {
    false
}

/// Outside Unix, a new file takes its access from its folder.
#[cfg(not(unix))]
fn inherit(file: &File, _: &Path, old: Option<Metadata>) -> io::Result<()> {
    old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))
}
