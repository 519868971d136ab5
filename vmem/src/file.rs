//! A file that is read or written once, in order, and so has no use for the page cache.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};

use crate::sys::{self, WriteBack};

/// The bytes that are written back or dropped at a time.
const WINDOW: u64 = 4 << 20;

/// The windows that the disk may be busy with. More keep a fast one from idling, and stay cached.
const WINDOWS_IN_FLIGHT: u64 = 3;

/// A file that is read or written in order from its start, and keeps little of it in the page
/// cache, which a cgroup counts.
///
/// About 16 MiB stay there behind a writer, and 4 MiB behind a reader, beside the kernel's
/// read-ahead. Dropping it drops the rest, but for what is yet to be written back. This works on
/// Linux, and not on a file system that lives in memory. Elsewhere it is a plain file.
///
/// ```
/// use std::io::Write;
/// use dysect_vmem::StreamedFile;
///
/// let path = std::env::temp_dir().join(format!("streamed-{}", std::process::id()));
/// let mut file = StreamedFile::new(std::fs::File::create(&path)?);
/// file.write_all(&[7; 100_000])?;
/// file.get_ref().sync_all()?;
/// assert_eq!(path.metadata()?.len(), 100_000);
/// # std::fs::remove_file(path)?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct StreamedFile {
    file: File,
    position: u64,
}

impl StreamedFile {
    /// Takes a file whose position is at its start.
    #[must_use]
    pub fn new(file: File) -> Self {
        Self { file, position: 0 }
    }

    /// The file, for calls that do not move its position.
    #[must_use]
    pub fn get_ref(&self) -> &File {
        &self.file
    }

    /// Takes an exclusive advisory lock (`flock`) until the file is closed, unless another holds
    /// one. It says whether it did.
    ///
    /// # Errors
    ///
    /// If the system or the file system has no such locks.
    pub fn try_lock(&self) -> io::Result<bool> {
        sys::try_lock(&self.file)
    }

    /// Moves on, and gives the end of the last whole window if that has changed.
    fn advance(&mut self, bytes: usize) -> Option<u64> {
        let before = self.position / WINDOW;
        self.position += bytes as u64;
        (self.position / WINDOW > before).then(|| self.position / WINDOW * WINDOW)
    }
}

impl Read for StreamedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(WINDOW as usize);
        let count = self.file.read(&mut buffer[..most])?;
        if let Some(end) = self.advance(count) {
            sys::drop_cached(&self.file, Some(end));
        }
        Ok(count)
    }
}

/// A write may report that the disk has failed to take earlier bytes.
impl Write for StreamedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        let total = parts.iter().fold(0_usize, |sum, part| sum.saturating_add(part.len()));
        let count = match parts.iter().find(|part| !part.is_empty()) {
            Some(first) if total > WINDOW as usize => {
                self.file.write(&first[..first.len().min(WINDOW as usize)])
            }
            _ => self.file.write_vectored(parts),
        }?;
        if let Some(end) = self.advance(count) {
            sys::write_back(&self.file, end - WINDOW..end, WriteBack::Start)?;
            // Only pages that have reached the disk can be dropped.
            if let done @ 1.. = end.saturating_sub(WINDOWS_IN_FLIGHT * WINDOW) {
                sys::write_back(&self.file, done - WINDOW..done, WriteBack::Finish)?;
                sys::drop_cached(&self.file, Some(done));
            }
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for StreamedFile {
    fn drop(&mut self) {
        sys::drop_cached(&self.file, None);
    }
}
