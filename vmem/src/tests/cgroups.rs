//! The cgroup reader, on sample files.

use std::{fs, io};

use crate::LimitSource::{self, CgroupV1, CgroupV2};
use crate::cgroup;

const V2_MOUNT: &str = "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";
const V1_UNLIMITED: &str = "9223372036854771712\n";

/// The least limit in a file system with the given `cgroup` and `mountinfo` files, and others.
fn least(
    groups: &str,
    mounts: &str,
    files: &[(&str, &str)],
) -> io::Result<Option<(u64, LimitSource)>> {
    let name = format!("dysect-cgroup-{}-{:?}", std::process::id(), std::thread::current().id());
    let root = std::env::temp_dir().join(name);
    for (path, text) in
        [("proc/self/cgroup", groups), ("proc/self/mountinfo", mounts)].iter().chain(files)
    {
        let path = root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let limits = cgroup::limits(root.to_str().unwrap());
    fs::remove_dir_all(root).unwrap();
    Ok(limits?.into_iter().map(|limit| (limit.bytes, limit.source)).min_by_key(|limit| limit.0))
}

#[test]
fn v2_takes_the_least_max_or_high_among_the_ancestors() {
    let files = [
        ("cg/a/memory.max", "3000\n"),
        ("cg/a/b:c/memory.max", "max\n"),
        ("cg/a/b:c/memory.high", "2000\n"),
        ("cg/a/b:c/d/memory.max", "4000\n"),
        ("cg/other/memory.max", "1\n"),
    ];
    assert_eq!(least("0::/a/b:c/d\n", V2_MOUNT, &files).unwrap(), Some((2000, CgroupV2)));
    assert_eq!(least("0::/a/e\n", V2_MOUNT, &files).unwrap(), Some((3000, CgroupV2)));
    assert_eq!(least("0::/\n", V2_MOUNT, &files).unwrap(), None);
}

#[test]
fn a_namespaced_container_finds_its_limit_at_the_mount_point() {
    let files = [("cg/memory.max", "536870912\n")];
    assert_eq!(least("0::/\n", V2_MOUNT, &files).unwrap(), Some((512 << 20, CgroupV2)));
    assert_eq!(least("0::/../elsewhere\n", V2_MOUNT, &files).unwrap(), None);
}

#[test]
fn a_hybrid_host_is_read_through_v1() {
    let mounts = format!(
        "{V2_MOUNT}31 23 0:27 / /cpu rw - cgroup cgroup rw,cpu\n\
         32 23 0:28 / /mem rw - cgroup cgroup rw,blkio,memory\n"
    );
    let groups = "5:cpu:/job\n4:blkio,memory:/job\n0::/job\n";
    let files = |limit| {
        [
            ("mem/memory.limit_in_bytes", V1_UNLIMITED),
            ("mem/job/memory.limit_in_bytes", limit),
            ("cpu/job/memory.limit_in_bytes", "1\n"),
        ]
    };
    assert_eq!(least(groups, &mounts, &files("7000\n")).unwrap(), Some((7000, CgroupV1)));
    assert_eq!(least(groups, &mounts, &files(V1_UNLIMITED)).unwrap(), None);
}

#[test]
fn a_v1_container_sees_the_limit_of_a_hidden_ancestor() {
    let mounts = r"40 30 0:28 /pods/a\134x2db /my\040mem ro master:9 - cgroup cgroup rw,memory";
    let files = [
        ("my mem/memory.limit_in_bytes", V1_UNLIMITED),
        (
            "my mem/memory.stat",
            "cache 1\nhierarchical_memory_limit 9000\nhierarchical_memsw_limit 2\n",
        ),
    ];
    assert_eq!(least(r"4:memory:/pods/a\x2db", mounts, &files).unwrap(), Some((9000, CgroupV1)));
    assert_eq!(least("4:memory:/pods/c\n", mounts, &files).unwrap(), None);
    assert_eq!(least(r"4:memory:/pods/a\x2dbc", mounts, &files).unwrap(), None);
}

#[test]
fn a_garbled_limit_is_an_error_that_names_the_file() {
    let error = least("0::/\n", V2_MOUNT, &[("cg/memory.max", "lots\n")]).unwrap_err();
    assert!(error.to_string().ends_with("memory.max: \"lots\" is not a number"), "{error}");
    assert_eq!(least("nonsense\n", "a - b\n\n", &[]).unwrap(), None);
}

#[test]
fn a_mount_that_cannot_be_read_fails_only_if_no_other_answers() {
    // A folder in the place of a file cannot be read by root either.
    let unreadable = ("run/calico/memory.max/inside", "");
    let second = "77 23 0:26 / /run/calico rw - cgroup2 none rw\n";
    for mounts in [format!("{V2_MOUNT}{second}"), format!("{second}{V2_MOUNT}")] {
        let limited = [unreadable, ("cg/memory.max", "5000\n")];
        assert_eq!(least("0::/\n", &mounts, &limited).unwrap(), Some((5000, CgroupV2)));
        assert_eq!(least("0::/\n", &mounts, &[unreadable]).unwrap(), None);
    }
    let error = least("0::/\n", second, &[unreadable]).unwrap_err();
    assert!(error.to_string().contains("calico/memory.max"), "{error}");

    let (groups, v1) = ("4:memory:/\n0::/\n", "32 23 0:28 / /mem rw - cgroup cgroup rw,memory\n");
    let files = [unreadable, ("mem/memory.limit_in_bytes", "7000\n")];
    assert_eq!(least(groups, &format!("{second}{v1}"), &files).unwrap(), Some((7000, CgroupV1)));
    let hidden = [("mem/memory.limit_in_bytes/inside", "")];
    assert!(least(groups, &format!("{V2_MOUNT}{v1}"), &hidden).is_err());
}
