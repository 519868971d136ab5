//! A file that is read or written once, in order, and so has no use for the page cache.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};

use crate::sys;

/// The bytes that are written back or dropped at a time.
const WINDOW: u64 = 4 << 20;

/// A writer waits for the disk after this many bytes. More would keep a fast disk busier, and take
/// more of the page cache.
const SYNC_EVERY: u64 = 4 * WINDOW;

/// A file that is read or written in order from its start, and keeps little of it in the page
/// cache, which a cgroup counts.
///
/// A writer syncs the file every 16 MiB, so about that much stays in the page cache. A reader leaves
/// 4 MiB there, plus the kernel's read-ahead. When the `StreamedFile` is dropped, so are all cached
/// pages that have reached the disk. On tmpfs the whole file counts as memory all the same. Outside
/// Linux this is a plain file.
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
    /// The end of the last window that was written back or dropped.
    handled: u64,
}

impl StreamedFile {
    /// Takes a file whose position is at its start.
    #[must_use]
    pub fn new(file: File) -> Self {
        Self { file, position: 0, handled: 0 }
    }

    /// The file, for calls that do not move its position.
    #[must_use]
    pub fn get_ref(&self) -> &File {
        &self.file
    }

    /// Takes an exclusive advisory lock (`flock`) until the file is closed. Returns `false` if the
    /// file is already locked.
    ///
    /// # Errors
    ///
    /// If the system or the file system has no such locks.
    pub fn try_lock(&self) -> io::Result<bool> {
        sys::try_lock(&self.file)
    }

    /// The end of a window that the position has passed since the last call.
    fn take_full_window(&mut self) -> Option<u64> {
        let end = self.position / WINDOW * WINDOW;
        (end > std::mem::replace(&mut self.handled, end)).then_some(end)
    }

    /// Sends a window that is full to the disk.
    fn write_back(&mut self) -> io::Result<()> {
        let Some(end) = self.take_full_window() else { return Ok(()) };
        sys::start_write_back(&self.file, end - WINDOW..end)?;
        if cfg!(target_os = "linux") && end.is_multiple_of(SYNC_EVERY) {
            // Only pages that have reached the disk can be dropped, and `fsync` is the one way to
            // wait for them that overlayfs passes on. A pipe or a device may refuse it.
            match self.file.sync_all() {
                Err(error) if error.kind() != io::ErrorKind::InvalidInput => return Err(error),
                _ => sys::drop_cached(&self.file, Some(end)),
            }
        }
        Ok(())
    }
}

impl Read for StreamedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(WINDOW as usize);
        let count = self.file.read(&mut buffer[..most])?;
        self.position += count as u64;
        if let Some(end) = self.take_full_window() {
            sys::drop_cached(&self.file, Some(end));
        }
        Ok(count)
    }
}

/// A write or a flush may report that the disk has failed to take earlier bytes. As `Write` requires,
/// a call that returns an error has written none of its own bytes.
impl Write for StreamedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, parts: &[IoSlice<'_>]) -> io::Result<usize> {
        self.write_back()?;
        let total = parts.iter().fold(0_usize, |sum, part| sum.saturating_add(part.len()));
        let count = match parts.iter().find(|part| !part.is_empty()) {
            Some(first) if total > WINDOW as usize => {
                self.file.write(&first[..first.len().min(WINDOW as usize)])
            }
            _ => self.file.write_vectored(parts),
        }?;
        self.position += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.write_back()
    }
}

impl Drop for StreamedFile {
    fn drop(&mut self) {
        sys::drop_cached(&self.file, None);
    }
}
