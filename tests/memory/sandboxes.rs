//! The manual's list of system calls for a seccomp filter, against what strace sees.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use dysect::{Budget, ByteMap, ConcurrentMap, HashMap, VmDysect, vmem};

use crate::common::MIB;
use crate::process::{calls_between_marks, mark_trace};

const MANUAL: &str = include_str!("../../docs/hosts.md");

/// The names in the first column of the table of system calls.
fn listed_calls() -> BTreeSet<&'static str> {
    let table =
        MANUAL.lines().skip_while(|line| !line.starts_with("| A seccomp filter must allow"));
    let cells = table.map_while(|row| row.split('|').nth(1));
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
}

fn use_the_maps() {
    let mut map: HashMap<u64, u64> = (0..1_500_000).zip(0..).collect();
    map.retain(|&key, _| key < 1_000);
    map.shrink_to_fit();
    let mut reserved = VmDysect::<u64, u64>::with_reserve(MIB).unwrap();
    assert!((0..).any(|key| reserved.checked_insert(key, key).is_err()));
    assert!(VmDysect::<u64, u64>::with_reserve(1 << 60).is_err());
    assert_eq!(ConcurrentMap::<u64, u64>::from_iter((0..100_000).zip(0..)).len(), 100_000);
    vmem::memory_limit().unwrap();
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_manual_lists_every_system_call() {
    let calls = calls_between_marks(|| {
        let folder = tempfile::tempdir().unwrap();
        let (link, file) = (folder.path().join("link"), folder.path().join("file"));
        std::os::unix::fs::symlink(&file, &link).unwrap();
        let abandoned = folder.path().join(format!(".dysect-{0}-{0}.tmp", "0".repeat(16)));
        fs::File::create(abandoned).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        // A save keeps the owner, the mode and the ACL of this file.
        fs::write(&file, "").unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
        mark_trace();
        use_the_maps();
        _ = Budget::for_container(48 * MIB);
        let budget = Budget::for_process(48 * MIB).unwrap();
        let cache = ByteMap::builder().budget(budget).evict(true).build().unwrap();
        for id in 0..2_000_u32 {
            let value = vec![1; 1 << (id % 20)];
            cache.insert_with_ttl(id.to_le_bytes(), value, Duration::from_secs(3600)).unwrap();
        }
        cache.save(&link).unwrap();
        cache.load(&link).unwrap();
        drop(cache);
        mark_trace();
    });
    let Some(calls) = calls else { return };
    let names = calls.iter().filter_map(|line| line.split_whitespace().nth(1)?.split_once('('));
    let seen = BTreeSet::from_iter(names.map(|(name, _)| name));
    assert!(
        ["mremap", "fsync", "fchown", "flock"].iter().all(|name| seen.contains(name)),
        "{seen:?}"
    );
    // Only a debug build makes this call, to check a descriptor before it closes it.
    let missing = Vec::from_iter(
        seen.iter().filter(|&&name| name != "fcntl" && !listed_calls().contains(name)),
    );
    assert!(missing.is_empty(), "the manual lacks {missing:?}");
}
