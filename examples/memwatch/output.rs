//! Where the samples and the picture go.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use same_file::Handle;

use crate::cli::require;

#[derive(Clone, Copy)]
pub enum Output<'a> {
    /// Standard output, in place of the chart.
    Printed,
    File(&'a Path),
}

impl<'a> Output<'a> {
    pub fn new(path: &'a Path) -> Self {
        if path.as_os_str() == "-" { Self::Printed } else { Self::File(path) }
    }

    /// Writes `text` to the file, or hands it back to be printed.
    pub fn deliver(self, text: String) -> Result<Option<String>> {
        let Self::File(path) = self else { return Ok(Some(text)) };
        fs::write(path, text).with_context(|| cannot_write(path))?;
        Ok(None)
    }
}

/// Finds a mistyped path before the run and not after it, and leaves the file system as it was.
pub fn check(csv: Option<Output<'_>>, svg: Option<Output<'_>>) -> Result<()> {
    let is_shared = match (csv, svg) {
        (Some(Output::Printed), Some(Output::Printed)) => true,
        _ => {
            let (first, second) = (Trial::of(csv)?, Trial::of(svg)?);
            first.file.is_some() && first.file == second.file
        }
    };
    Ok(require(!is_shared, "--csv and --svg name the same file; give each its own")?)
}

/// An output that has been opened on trial. A file that this made is removed again.
struct Trial<'a> {
    file: Option<Handle>,
    made: Option<&'a Path>,
}

impl<'a> Trial<'a> {
    fn of(output: Option<Output<'a>>) -> Result<Self> {
        match output {
            Some(Output::File(path)) => Self::open(path).with_context(|| cannot_write(path)),
            _ => Ok(Self { file: None, made: None }),
        }
    }

    fn open(path: &'a Path) -> io::Result<Self> {
        let (file, made) = match fs::metadata(path) {
            // Opening and closing a named pipe would send its reader away.
            Ok(metadata) if !metadata.is_file() && !metadata.is_dir() => (None, None),
            Ok(_) => (Some(File::options().append(true).open(path)?), None),
            Err(_) => (Some(File::create_new(path)?), Some(path)),
        };
        Ok(Self { file: file.map(Handle::from_file).transpose()?, made })
    }
}

impl Drop for Trial<'_> {
    fn drop(&mut self) {
        self.file = None;
        _ = self.made.map(fs::remove_file);
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
