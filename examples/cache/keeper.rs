//! Keeps a cache in a file across restarts, as a service would.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use dysect::{ByteMap, SnapshotErrorKind};

use crate::cli;

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether the user has pressed Ctrl-C, and the run is to end with a last save.
pub fn is_interrupted() -> bool {
    IS_INTERRUPTED.load(Ordering::Relaxed)
}

/// Loads the file unless this is the first start, and gives the number of entries.
///
/// Any other failure ends the program, which would otherwise replace a file that it cannot read.
pub fn load(map: &ByteMap, path: &Path) -> Result<Option<u64>> {
    match map.load(path) {
        Err(error) if error.kind() == SnapshotErrorKind::NotFound => Ok(None),
        loaded => Ok(Some(loaded?)),
    }
}

/// Runs `serve`, saves on another thread at each `interval` meanwhile, and saves once more at the
/// end. Gives the number of entries in the file.
pub fn saving(
    map: &ByteMap,
    path: &Path,
    interval: Duration,
    serve: impl FnOnce() -> Result<()>,
) -> Result<u64> {
    ctrlc::set_handler(|| IS_INTERRUPTED.store(true, Ordering::Relaxed))
        .context("cannot catch Ctrl-C")?;
    let served = thread::scope(|scope| {
        let (_serving, ended) = mpsc::channel::<()>();
        let keep = move || {
            while ended.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                // The file before it is still whole, so the service goes on.
                if let Err(error) = map.save(path) {
                    cli::note(&format!("cache: {error}"));
                }
            }
        };
        thread::Builder::new().spawn_scoped(scope, keep).context("cannot start a thread")?;
        serve()
    });
    let saved = map.save(path)?;
    served.map(|()| saved)
}
