//! Saves on hosts that answer a system call in an unusual way. strace injects those answers.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;

use dysect::ByteMap;
use dysect::vmem::StreamedFile;
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};
use tempfile::tempdir;

use crate::common::MIB;
use crate::process::{is_child, isolated, skip, traced};

fn small_map() -> ByteMap {
    let map = ByteMap::with_limit(MIB).unwrap();
    map.insert("tea", "green").unwrap();
    map
}

#[test]
fn a_file_that_is_a_mount_point_is_named_as_the_cause() {
    traced(&["-einject=/^rename:error=EBUSY"], || {
        let folder = tempdir().unwrap();
        let path = folder.path().join("file");
        fs::write(&path, "old").unwrap();
        let error = small_map().save(&path).unwrap_err();
        assert!(error.to_string().contains("mount its folder"), "{error}");
        assert_eq!(error.io_error().unwrap().kind(), std::io::ErrorKind::ResourceBusy);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        assert_eq!(fs::read(path).unwrap(), b"old");
    });
}

/// Under `fs.protected_symlinks`, the first look at the link succeeds, and following it fails.
#[test]
fn a_link_that_the_kernel_would_not_follow_is_not_followed() {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("protected-link");
    let link = folder.join("link");
    if !is_child() {
        _ = fs::remove_dir_all(&folder);
        fs::create_dir(&folder).unwrap();
        symlink("target", &link).unwrap();
    }
    traced(&["-P", link.to_str().unwrap(), "-einject=statx:error=EACCES:when=2"], || {
        let error = small_map().save(&link).unwrap_err();
        assert!(error.to_string().contains("Permission denied"), "{error}");
        assert_eq!(folder.read_dir().unwrap().count(), 1);
    });
}

#[test]
fn the_owner_and_the_mode_stay_with_cap_chown_and_no_cap_fowner() {
    isolated(|| {
        let folder = tempdir().unwrap();
        let path = folder.path().join("file");
        fs::write(&path, "old").unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
        if chown(&path, Some(1234), Some(5678)).is_err() {
            return skip("skipped: this process lacks CAP_CHOWN");
        }
        let mut sets = capabilities(None).unwrap();
        sets.effective.remove(CapabilitySet::FOWNER);
        set_capabilities(None, sets).unwrap();
        assert_eq!(small_map().save(&path).unwrap(), 1);
        let saved = path.metadata().unwrap();
        assert_eq!((saved.uid(), saved.gid(), saved.mode() & 0o7777), (1234, 5678, 0o640));
    });
}

#[test]
fn a_streamed_write_that_fails_has_written_nothing() {
    traced(&["-einject=sync_file_range,fsync:error=EIO"], || {
        let mut file = StreamedFile::new(tempfile::tempfile().unwrap());
        let block = vec![7; MIB];
        let counts = Vec::from_iter((0..6).map(|_| file.write(&block).ok()));
        let whole = Some(MIB);
        assert_eq!(counts, [whole, whole, whole, whole, None, whole]);
        assert_eq!(File::metadata(file.get_ref()).unwrap().len(), 5 * MIB as u64);
        file.write_all(&vec![7; 3 * MIB]).unwrap();
        assert!(file.flush().is_err());
    });
}
