//! Why a save or a load failed.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::byte_map::encoding::VERSION;
use crate::error::{Error, ErrorKind};

/// The cause of a failed save or load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SnapshotErrorKind {
    /// There is no such file, as at a first start, or no such folder.
    NotFound,
    /// The system, the reader or the writer failed in another way.
    Io,
    /// The input is damaged or cut short, or is not a snapshot.
    Corrupt,
    /// A later release has written it, in a format that this one does not know.
    UnsupportedVersion,
    /// The map has no room for the entries.
    Ceiling,
    /// The allocator or the kernel has refused the map memory.
    System,
}

pub enum Fault {
    Io(io::Error),
    Corrupt(&'static str),
    Version(u32),
    Refused(Error),
}

impl Fault {
    pub fn at(self, offset: u64) -> SnapshotError {
        SnapshotError { fault: self, action: "load", path: None, offset: Some(offset), loaded: 0 }
    }
}

/// A failed save or load. Its message names the file, the offset and the cause.
pub struct SnapshotError {
    fault: Fault,
    action: &'static str,
    path: Option<PathBuf>,
    offset: Option<u64>,
    loaded: u64,
}

impl SnapshotError {
    /// Tells a first start from a damaged file, and both from a map that is too small.
    #[must_use]
    pub fn kind(&self) -> SnapshotErrorKind {
        match &self.fault {
            Fault::Io(error)
                if error.kind() == io::ErrorKind::NotFound && self.offset.is_none() =>
            {
                SnapshotErrorKind::NotFound
            }
            Fault::Io(_) => SnapshotErrorKind::Io,
            Fault::Corrupt(_) => SnapshotErrorKind::Corrupt,
            Fault::Version(_) => SnapshotErrorKind::UnsupportedVersion,
            Fault::Refused(error) if error.kind() == ErrorKind::System => SnapshotErrorKind::System,
            Fault::Refused(_) => SnapshotErrorKind::Ceiling,
        }
    }

    /// The entries that a load had added by then, which stay in the map. For a save it is 0.
    #[must_use]
    pub fn loaded(&self) -> u64 {
        self.loaded
    }

    /// How far into the snapshot it failed: for a damaged one, where the damaged block starts. It
    /// is `None` for a failure to open, sync or rename a file.
    #[must_use]
    pub fn offset(&self) -> Option<u64> {
        self.offset
    }

    /// What the system, the reader or the writer reported, for the kinds `NotFound` and `Io`.
    #[must_use]
    pub fn io_error(&self) -> Option<&io::Error> {
        if let Fault::Io(error) = &self.fault { Some(error) } else { None }
    }

    /// Whether a save failed in opening, syncing or renaming its file.
    fn is_on_path(&self) -> bool {
        self.action == "save" && self.offset.is_none()
    }

    pub(super) fn io(action: &'static str, error: io::Error, offset: Option<u64>) -> Self {
        Self { fault: Fault::Io(error), action, path: None, offset, loaded: 0 }
    }

    pub(super) fn after_loading(self, loaded: u64) -> Self {
        Self { loaded, ..self }
    }

    pub(super) fn in_file(self, path: &Path) -> Self {
        Self { path: Some(path.to_owned()), ..self }
    }
}

impl fmt::Display for SnapshotError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "cannot {} {}: ", self.action, path.display()),
            None => write!(f, "cannot {} the snapshot: ", self.action),
        }?;
        if let Some(offset) = self.offset {
            write!(f, "at offset {offset}, ")?;
        }
        match &self.fault {
            // A save's `rename` says this of a mount point.
            Fault::Io(error)
                if error.kind() == io::ErrorKind::ResourceBusy && self.is_on_path() =>
            {
                write!(
                    f,
                    "{error}; a file that is mounted by itself, as by Kubernetes' `subPath` or \
                     `docker run -v FILE`, cannot be replaced, so mount its folder instead",
                )
            }
            Fault::Io(error) => error.fmt(f),
            Fault::Corrupt(what) => f.write_str(what),
            Fault::Version(version) => write!(
                f,
                "it has format version {version}, and this release reads version {VERSION}; use a \
                 later release of dysect",
            ),
            Fault::Refused(error) => error.fmt(f),
        }?;
        match self.loaded {
            0 => Ok(()),
            count => write!(f, " (entries loaded before that: {count})"),
        }
    }
}

impl fmt::Debug for SnapshotError {
    /// Shows the message, since this is what `unwrap` and a failing `main` print.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl std::error::Error for SnapshotError {}
