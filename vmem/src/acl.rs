//! The POSIX access control list of a file, for giving it to the file that replaces it.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::sys;

/// The users and groups that a file names beyond those of its mode, of which there may be none.
///
/// Outside Linux no list is seen or changed.
#[derive(Debug)]
pub struct Acl(Vec<u8>);

impl Acl {
    /// The list of the file at `path`, which this process need not be allowed to read.
    ///
    /// # Errors
    ///
    /// If the system does not say whether the file has a list.
    pub fn of(path: &Path) -> io::Result<Self> {
        sys::read_acl(path).map(Self)
    }

    /// Whether the mode alone says who may use the file.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Replaces the list of `file`. Unless this one is empty, that also changes the file's mode.
    ///
    /// # Errors
    ///
    /// If the system refuses, in which case the file is as it was.
    pub fn apply_to(&self, file: &File) -> io::Result<()> {
        sys::write_acl(file, &self.0)
    }
}
