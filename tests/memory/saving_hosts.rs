//! Saves on hosts that answer a system call in an unusual way. strace injects those answers.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;

use dysect::ByteMap;
use dysect::vmem::StreamedFile;
use dysect_testkit::skip;
use rustix::fs::{Mode, XattrFlags, getxattr, setxattr};
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};
use tempfile::tempdir;

use crate::common::MIB;
use crate::process::{is_child, isolated, traced};

fn small_map() -> ByteMap {
    let map = ByteMap::with_limit(MIB).unwrap();
    map.insert("tea", "green").unwrap();
    map
}

const ACL: &str = "system.posix_acl_access";

/// Gives `path` an ACL of mode 0644 with one named user, who has these `rights`. Returns whether the
/// file system has ACLs.
fn set_acl(path: &Path, name: &str, rights: u16) -> bool {
    let mut acl = 2_u32.to_le_bytes().to_vec();
    // These are the owner, the user, the group, the mask and the others.
    for (tag, rights) in [(1_u16, 6), (2, rights), (4, 4), (16, 4), (32, 4)] {
        acl.extend(tag.to_le_bytes());
        acl.extend(rights.to_le_bytes());
        acl.extend(4321_u32.to_le_bytes());
    }
    let is_set = setxattr(path, name, &acl, XattrFlags::empty()).is_ok();
    if !is_set {
        skip("this file system has no ACLs");
    }
    is_set
}

fn acl_of(path: &Path) -> Option<Vec<u8>> {
    let mut acl = [0; 256];
    let len = getxattr(path, ACL, &mut acl).ok()?;
    Some(acl[..len].to_vec())
}

fn old_file(path: &Path, mode: u32) {
    fs::write(path, "old").unwrap();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn mode_after_save(path: &Path) -> u32 {
    small_map().save(path).unwrap();
    path.metadata().unwrap().mode() & 0o7777
}

fn give_up(capability: CapabilitySet) {
    let mut sets = capabilities(None).unwrap();
    sets.effective.remove(capability);
    set_capabilities(None, sets).unwrap();
}

#[test]
fn a_first_save_is_private_from_its_start_under_any_umask() {
    let log = traced(&["-etrace=openat"], || {
        let folder = tempdir().unwrap();
        for umask in [0, 0o022, 0o277] {
            rustix::process::umask(Mode::from_raw_mode(umask));
            assert_eq!(mode_after_save(&folder.path().join(umask.to_string())), 0o600);
        }
    });
    let Some(log) = log else { return };
    let is_private = |line: &&str| line.contains(".dysect-") && line.contains(", 0600");
    assert_eq!(log.lines().filter(is_private).count(), 3, "{log}");
}

#[test]
fn nobody_gains_access_where_the_owner_or_the_group_cannot_stay() {
    isolated(|| {
        let folder = tempdir().unwrap();
        let path = |number: usize| folder.path().join(number.to_string());
        let cases = [
            (None, Some(5678), 0o640, 0o600),
            (None, Some(5678), 0o604, 0o600),
            (None, Some(5678), 0o664, 0o644),
            (Some(1234), None, 0o4640, 0o640),
            (Some(1234), None, 0o244, 0o200),
        ];
        for (number, &(owner, group, mode, _)) in cases.iter().enumerate() {
            fs::write(path(number), "old").unwrap();
            if chown(path(number), owner, group).is_err() {
                return skip("this process lacks CAP_CHOWN");
            }
            old_file(&path(number), mode);
        }
        let with_acl = path(cases.len());
        old_file(&with_acl, 0o644);
        chown(&with_acl, None, Some(5678)).unwrap();

        give_up(CapabilitySet::CHOWN);
        for (number, &(.., expected)) in cases.iter().enumerate() {
            assert_eq!(mode_after_save(&path(number)), expected, "case {number}");
        }
        if set_acl(&with_acl, ACL, 0) {
            assert_eq!(mode_after_save(&with_acl), 0o600);
        }
    });
}

#[test]
fn a_file_keeps_its_own_acl_and_gains_nothing_from_its_folder() {
    let folder = tempdir().unwrap();
    let [plain, listed, new] = ["plain", "listed", "new"].map(|name| folder.path().join(name));
    old_file(&plain, 0o640);
    old_file(&listed, 0o644);
    if set_acl(&listed, ACL, 0) && set_acl(folder.path(), "system.posix_acl_default", 4) {
        let acl = acl_of(&listed).unwrap();
        assert_eq!((mode_after_save(&plain), acl_of(&plain)), (0o640, None));
        assert_eq!((mode_after_save(&listed), acl_of(&listed)), (0o644, Some(acl)));
        assert_eq!(mode_after_save(&new), 0o600);
    }
}

#[test]
fn a_file_is_private_if_its_acl_cannot_be_read_set_or_removed() {
    traced(
        &["-einject=getxattr:error=EIO:when=1", "-einject=fsetxattr,fremovexattr:error=EPERM"],
        || {
            let folder = tempdir().unwrap();
            let paths = ["unread", "unremoved", "unset"].map(|name| folder.path().join(name));
            for path in &paths {
                old_file(path, 0o644);
            }
            if set_acl(&paths[2], ACL, 0) {
                assert_eq!(paths.map(|path| mode_after_save(&path)), [0o600; 3]);
            }
        },
    );
}

#[test]
fn the_mode_stays_on_a_file_system_without_acls() {
    traced(&["-einject=getxattr,fremovexattr:error=EOPNOTSUPP"], || {
        let file = tempfile::NamedTempFile::new().unwrap();
        old_file(file.path(), 0o640);
        assert_eq!(mode_after_save(file.path()), 0o640);
    });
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
        old_file(&path, 0o640);
        if chown(&path, Some(1234), Some(5678)).is_err() {
            return skip("this process lacks CAP_CHOWN");
        }
        give_up(CapabilitySet::FOWNER);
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
