//! The calls that save and load.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use super::blocks::{BlockReader, BlockWriter};
use super::error::{Fault, SnapshotError};
use super::load::load;
use super::redate::Redating;
use super::replace::Replacement;
use super::restore::Restorer;
use crate::byte_map::clock::TIMED_BYTES;
use crate::byte_map::map::ByteMap;
use crate::byte_map::scan::Scan;
use crate::vmem::StreamedFile;

/// The time of each call is proportional to the size of the snapshot. The map stays within its
/// limit meanwhile.
impl ByteMap {
    /// Replaces the file at `path` with a snapshot, whole or not at all, and returns the number of
    /// its entries.
    ///
    /// Other calls go on, and none waits for the disk. Each key that is in the map from start to
    /// end is saved exactly once, with a value that it had in between, and any other key at most
    /// once. So a snapshot is not a point-in-time copy across keys. Another save or
    /// [`for_each`](Self::for_each) waits for this one.
    ///
    /// The file is on the disk when this returns. On Unix a new file has mode 0600. An existing
    /// one keeps its owner, group, mode and Linux ACL, or else gets a mode that admits no new reader.
    /// A symbolic link is followed. The folder needs room for both the old and the new file.
    /// [The manual](crate::manual::snapshots) says what differs between file systems.
    ///
    /// # Errors
    ///
    /// If a system call on the file or its folder fails. The old file is then unchanged, except
    /// after a failure of the last step, the sync of the folder, which leaves the new file in
    /// place. Also if `path` is not a regular file or names a file descriptor, as `/dev/stdout`
    /// does: use [`write_to`](Self::write_to) for those.
    ///
    /// # Panics
    ///
    /// If it is called from within a closure or a writer that this map is running.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{ByteMap, SnapshotErrorKind};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("sessions.snapshot");
    /// let sessions = ByteMap::with_limit(16 << 20)?;
    /// match sessions.load(&path) {
    ///     Err(error) if error.kind() != SnapshotErrorKind::NotFound => return Err(error.into()),
    ///     _ => sessions.insert("token", "user 7")?,
    /// }
    /// assert_eq!(sessions.save(&path)?, 1);
    ///
    /// let restarted = ByteMap::with_limit(16 << 20)?;
    /// assert_eq!(restarted.load(&path)?, 1);
    /// assert_eq!(restarted.get("token"), sessions.get("token"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn save(&self, path: impl AsRef<Path>) -> Result<u64, SnapshotError> {
        self.save_file(path.as_ref()).map_err(|error| error.in_file(path.as_ref()))
    }

    /// Adds the entries of the snapshot at `path`, and returns how many it added.
    ///
    /// A key that is already in the map keeps its value, and entries that have expired meanwhile
    /// are left out. A cache evicts for room, and skips what is too large for it. A store has room
    /// for any snapshot of a store with the same limit and number of shards.
    ///
    /// Other calls go on, and the load leaves out each key that one of them writes or removes
    /// meanwhile. After a [`clear`](Self::clear), or a [`retain`](Self::retain) on a cache, it adds
    /// nothing more.
    ///
    /// # Errors
    ///
    /// [`SnapshotErrorKind`](crate::SnapshotErrorKind) lists them. The entries before the failure
    /// stay, and [`loaded`](SnapshotError::loaded) counts them. Nothing from a damaged block is
    /// ever added.
    ///
    /// # Panics
    ///
    /// If it is called from a closure that runs under this map's lock.
    #[track_caller]
    pub fn load(&self, path: impl AsRef<Path>) -> Result<u64, SnapshotError> {
        self.load_file(path.as_ref()).map_err(|error| error.in_file(path.as_ref()))
    }

    /// As [`save`](Self::save), to a socket, a compressor or any other writer, which it flushes.
    /// The writer may block for long, and may call this map.
    ///
    /// # Errors
    ///
    /// If the writer fails.
    ///
    /// # Examples
    ///
    /// ```
    /// let (old, new) = (dysect::ByteMap::cache(1 << 20)?, dysect::ByteMap::cache(4 << 20)?);
    /// old.insert("tea", "green")?;
    /// let mut bytes = Vec::new();
    /// old.write_to(&mut bytes)?;
    /// assert_eq!(new.read_from(bytes.as_slice())?, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn write_to(&self, mut writer: impl Write) -> Result<u64, SnapshotError> {
        write(&mut Scan::over(&self.core), &mut writer)
    }

    /// As [`load`](Self::load), from any reader. It reads nothing past the end of the snapshot.
    ///
    /// # Errors
    ///
    /// As for `load`.
    #[track_caller]
    pub fn read_from(&self, mut reader: impl Read) -> Result<u64, SnapshotError> {
        read(Restorer::new(&self.core), &mut reader, false)
    }

    #[track_caller]
    fn save_file(&self, path: &Path) -> Result<u64, SnapshotError> {
        let failed = |error: io::Error| SnapshotError::io("save", error, None);
        // The turn lasts until the rename, so an earlier snapshot never replaces a later one.
        let mut scan = Scan::over(&self.core);
        let mut replacement = Replacement::of(path).map_err(failed)?;
        let entries = write(&mut scan, &mut replacement.file)?;
        replacement.commit().map_err(failed).map(|()| entries)
    }

    #[track_caller]
    fn load_file(&self, path: &Path) -> Result<u64, SnapshotError> {
        let restorer = Restorer::new(&self.core);
        let file = File::open(path).map_err(|error| SnapshotError::io("load", error, None))?;
        read(restorer, &mut StreamedFile::new(file), true)
    }
}

/// Loads a snapshot. If that `is_all` of the input, it refuses any byte that follows.
fn read(
    mut restorer: Restorer<'_>,
    input: &mut dyn Read,
    is_all: bool,
) -> Result<u64, SnapshotError> {
    let mut blocks = BlockReader::new(input)?;
    let mut read_all = || {
        load(&mut restorer, &mut blocks)?;
        restorer.check_journal().map_err(|error| blocks.fail(Fault::Refused(error)))?;
        if is_all { blocks.expect_end() } else { Ok(()) }
    };
    read_all().map(|()| restorer.count).map_err(|error| error.after_loading(restorer.count))
}

fn write(scan: &mut Scan<'_>, output: &mut dyn Write) -> Result<u64, SnapshotError> {
    let (mut blocks, mut entries) = (BlockWriter::new(output), 0);
    let redating = Redating::for_save(scan.map);
    let mut write_all = || {
        blocks.write_header()?;
        scan.run(&mut |batch| {
            entries += batch.entries;
            let (copied, mut pinned) = batch.parts();
            let mut end: Option<[u8; TIMED_BYTES]> = None;
            if let Some(redating) = redating {
                redating.apply_to_entries(copied);
                // A pinned value must not change, so its end is copied.
                if let Some((start, last)) = pinned.split_last_chunk() {
                    pinned = start;
                    redating.apply_to_value(end.insert(*last));
                }
            }
            [copied, pinned, end.as_slice().as_flattened()]
                .into_iter()
                .try_for_each(|part| blocks.write(part))
        })?;
        blocks.write_trailer(entries)
    };
    write_all()
        .map(|()| entries)
        .map_err(|error| SnapshotError::io("save", error, Some(blocks.offset)))
}
