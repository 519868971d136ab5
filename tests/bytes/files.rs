//! How `save` and `load` treat paths and what is there already.

use std::fs::{self, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use dysect::vmem::StreamedFile;
use dysect::{ByteMap, SnapshotErrorKind};
use tempfile::tempdir;

use crate::common::bytes::{USUAL, insert_all};
use crate::common::threads::on_threads;

fn map_of(entries: u64) -> ByteMap {
    let map = ByteMap::builder().shards(2).build().unwrap();
    insert_all(&map, 0..entries, &USUAL);
    map
}

fn entries_in(path: &Path) -> u64 {
    map_of(0).load(path).unwrap()
}

fn names_in(folder: &Path) -> Vec<String> {
    let names = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let mut names = Vec::from_iter(names.map(|name| name.into_string().unwrap()));
    names.sort();
    names
}

#[test]
fn any_name_is_saved_and_replaced() {
    for name in ["with two spaces.snapshot", "größe", ".hidden", &"n".repeat(255)] {
        let folder = tempdir().unwrap();
        for entries in [5, 0, 3] {
            assert_eq!(map_of(entries).save(folder.path().join(name)).unwrap(), entries);
            assert_eq!(entries_in(&folder.path().join(name)), entries);
        }
        assert_eq!(names_in(folder.path()), [name]);
    }
}

#[test]
fn the_target_of_a_symbolic_link_is_created_and_replaced() {
    let folder = tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("data")).unwrap();
    symlink("data/second", path("first")).unwrap();
    symlink("target", path("data/second")).unwrap();
    for entries in [1, 2] {
        map_of(entries).save(path("first")).unwrap();
        assert!(path("first").is_symlink() && path("data/second").is_symlink());
        assert_eq!(entries_in(&path("data/target")), entries);
    }
}

#[test]
fn a_new_file_is_private_and_a_later_mode_stays() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("file");
    let mode_of = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o7777;
    map_of(1).save(&path).unwrap();
    assert_eq!(mode_of(&path), 0o600);
    for mode in [0o600, 0o664, 0o400] {
        fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        map_of(1).save(&path).unwrap();
        assert_eq!(mode_of(&path), mode);
    }
}

#[test]
fn saves_at_once_leave_one_whole_file() {
    let (folder, maps) = (tempdir().unwrap(), [500, 600, 700].map(map_of));
    let path = folder.path().join("file");
    on_threads(|number, _| {
        for _ in 0..4 {
            maps[number as usize % 3].save(&path).unwrap();
            assert!([500, 600, 700].contains(&entries_in(&path)));
        }
    });
    assert_eq!(names_in(folder.path()), ["file"]);
}

#[test]
fn only_temporary_files_that_no_save_holds_are_removed() {
    let folder = tempdir().unwrap();
    let tag = xxhash_rust::xxh3::xxh3_64(b"file");
    let names = ["0123456789abcdef", "fedcba9876543210", "notes"]
        .map(|random| format!(".dysect-{tag:016x}-{random}.tmp"));
    let files = names.each_ref().map(|name| fs::File::create(folder.path().join(name)).unwrap());
    let [_, held, _] = files.map(StreamedFile::new);
    assert!(held.try_lock().unwrap());
    map_of(1).save(folder.path().join("file")).unwrap();
    assert_eq!(names_in(folder.path()), [&names[1], &names[2], "file"]);
}

/// Where `flock` is local to a host, the file of another host's save looks like these: unlocked.
#[test]
fn the_temporary_file_of_another_target_stays_until_it_is_an_hour_old() {
    let folder = tempdir().unwrap();
    let names = ["0", "1"].map(|n| format!(".dysect-0123456789abcdef-{}.tmp", n.repeat(16)));
    for (name, minutes) in names.iter().zip([59, 61]) {
        let file = fs::File::create(folder.path().join(name)).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(60 * minutes)).unwrap();
    }
    map_of(1).save(folder.path().join("file")).unwrap();
    assert_eq!(names_in(folder.path()), [&names[0], "file"]);
}

#[test]
fn a_file_descriptor_is_refused_and_its_file_left_alone() {
    let folder = tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let (unnamed, log) =
        (tempfile::tempfile_in(&folder).unwrap(), fs::File::create(path("log")).unwrap());
    let memory = rustix::fs::memfd_create("snapshot", rustix::fs::MemfdFlags::CLOEXEC).unwrap();
    // `/dev/stdout` is such a link.
    symlink(format!("/proc/self/fd/{}", log.as_raw_fd()), path("stdout")).unwrap();
    let descriptors = [unnamed.as_raw_fd(), memory.as_raw_fd(), log.as_raw_fd()];
    let links = descriptors.map(|number| PathBuf::from(format!("/proc/self/fd/{number}")));
    for link in links.into_iter().chain([path("stdout")]) {
        let message = map_of(3).save(link).unwrap_err().to_string();
        assert!(message.contains("file descriptor; use `write_to`"), "{message}");
    }
    assert_eq!(names_in(folder.path()), ["log", "stdout"]);
    assert_eq!(path("log").metadata().unwrap().len(), 0);

    // The descriptor of a folder leads to real names.
    let open = fs::File::open(&folder).unwrap();
    map_of(3).save(format!("/proc/self/fd/{}/file", open.as_raw_fd())).unwrap();
    assert_eq!(entries_in(&path("file")), 3);
}

#[test]
fn an_error_names_the_file_and_the_cause() {
    let (folder, map) = (tempdir().unwrap(), map_of(3));
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("folder")).unwrap();
    symlink("loop", path("loop")).unwrap();
    fs::write(path("empty"), "").unwrap();
    map.save(path("longer")).unwrap();
    fs::write(path("longer"), [fs::read(path("longer")).unwrap(), vec![0]].concat()).unwrap();
    for (is_save, name, kind, cause) in [
        (false, "absent", SnapshotErrorKind::NotFound, "No such file"),
        (false, "folder", SnapshotErrorKind::Io, "directory"),
        (false, "empty", SnapshotErrorKind::Corrupt, "offset 0, it is cut short"),
        (false, "longer", SnapshotErrorKind::Corrupt, "follow the end"),
        (true, "absent/file", SnapshotErrorKind::NotFound, "No such file"),
        (true, "folder", SnapshotErrorKind::Io, "not a regular file"),
        (true, "loop", SnapshotErrorKind::Io, "loop of symbolic links"),
    ] {
        let error = if is_save { map.save(path(name)) } else { map.load(path(name)) }.unwrap_err();
        let message = error.to_string();
        assert_eq!(error.kind(), kind, "{message}");
        assert!(
            message.contains(path(name).to_str().unwrap()) && message.contains(cause),
            "{message}"
        );
    }
    assert_eq!(names_in(folder.path()), ["empty", "folder", "longer", "loop"]);
}
