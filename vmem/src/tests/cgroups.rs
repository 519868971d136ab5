//! The cgroup reader, on sample files.

use std::path::PathBuf;
use std::{fs, io};

use crate::LimitSource::{self, CgroupV1, CgroupV2};
use crate::{Cgroup, CgroupUsage, cgroup};

const V2_MOUNT: &str = "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";
const V1_UNLIMITED: &str = "9223372036854771712\n";

/// A file system with the given `cgroup` and `mountinfo` files, and others.
struct Samples(PathBuf);

impl Samples {
    fn new(groups: &str, mounts: &str, files: &[(&str, &str)]) -> Self {
        let name =
            format!("dysect-cgroup-{}-{:?}", std::process::id(), std::thread::current().id());
        let samples = Self(std::env::temp_dir().join(name));
        samples.write(&[("proc/self/cgroup", groups), ("proc/self/mountinfo", mounts)]);
        samples.write(files);
        samples
    }

    fn write(&self, files: &[(&str, &str)]) {
        for (path, text) in files {
            fs::create_dir_all(self.0.join(path).parent().unwrap()).unwrap();
            fs::write(self.0.join(path), text).unwrap();
        }
    }

    fn cgroup(&self) -> io::Result<Vec<Cgroup>> {
        Cgroup::find_under(self.0.to_str().unwrap())
    }
}

impl Drop for Samples {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

fn least(
    groups: &str,
    mounts: &str,
    files: &[(&str, &str)],
) -> io::Result<Option<(u64, LimitSource)>> {
    let limit = cgroup::least_limit(Samples::new(groups, mounts, files).0.to_str().unwrap())?;
    Ok(limit.map(|limit| (limit.bytes, limit.source)))
}

const V2_STAT: &str = "anon 400\nfile 450\nshmem 150\nfile_mapped 20\nfile_dirty 30\nfile_writeback 5\n\
                       inactive_file 200\nactive_file 100\nslab_reclaimable 50\nslab_unreclaimable 9\n";

#[test]
fn v2_shows_the_limit_and_the_usage_of_each_level_as_they_change() {
    let files = [
        ("cg/a/memory.max", "2000\n"),
        ("cg/a/memory.current", "1000\n"),
        ("cg/a/memory.stat", V2_STAT),
        ("cg/a/b/memory.max", "max\n"),
        ("cg/a/b/memory.high", "max\n"),
        ("cg/a/b/memory.current", "70\n"),
        ("cg/a/b/memory.stat", "active_file 10\n"),
    ];
    let samples = Samples::new("0::/a/b\n", V2_MOUNT, &files);
    let [parent, own] = samples.cgroup().unwrap().try_into().unwrap();
    let usage = CgroupUsage { charged: 1000, reclaimable: 350, busy: 55, swapped: 0 };
    assert_eq!((parent.usage().unwrap(), parent.charged().unwrap()), (usage, 1000));
    assert_eq!((parent.limit().unwrap(), own.limit().unwrap()), (Some(2000), None));

    samples.write(&[("cg/a/b/memory.high", "1500\n")]);
    let usage = CgroupUsage { charged: 70, reclaimable: 10, busy: 0, swapped: 0 };
    assert_eq!((own.usage().unwrap(), own.limit().unwrap()), (usage, Some(1500)));

    samples.write(&[("cg/a/b/memory.high", "max\n"), ("cg/a/memory.max", "max\n")]);
    assert!(parent.limit().unwrap().is_none() && samples.cgroup().unwrap().is_empty());
}

#[test]
fn v1_usage_has_the_totals_and_a_limit_that_is_hidden_above_the_mount() {
    let stat = "active_file 1\ndirty 1\nhierarchical_memory_limit 5000\ntotal_cache 900\ntotal_dirty 7\n\
                total_writeback 2\ntotal_mapped_file 40\ntotal_active_file 100\ntotal_inactive_file 300\n";
    let files = [
        ("mem/memory.limit_in_bytes", V1_UNLIMITED),
        ("mem/memory.usage_in_bytes", "3000\n"),
        ("mem/memory.stat", stat),
    ];
    let mounts = format!("{V2_MOUNT}32 23 0:28 /job /mem rw - cgroup cgroup rw,memory\n");
    let samples = Samples::new("4:memory:/job\n0::/job\n", &mounts, &files);
    let [own] = samples.cgroup().unwrap().try_into().unwrap();
    let usage = CgroupUsage { charged: 3000, reclaimable: 400, busy: 49, swapped: 0 };
    assert_eq!(own.usage().unwrap(), usage);
    assert_eq!((own.limit().unwrap(), own.inherited_limit().unwrap()), (None, Some(5000)));
}

#[test]
fn a_limit_that_a_namespace_hides_gives_no_cgroup() {
    let files =
        [("cg/memory.max", "max\n"), ("cg/memory.current", "9\n"), ("cg/memory.stat", V2_STAT)];
    assert!(Samples::new("0::/\n", V2_MOUNT, &files).cgroup().unwrap().is_empty());
}

#[test]
fn a_file_that_is_missing_or_garbled_is_an_error_until_it_is_back() {
    let samples = Samples::new("0::/\n", V2_MOUNT, &[("cg/memory.max", "2000\n")]);
    assert!(samples.cgroup().unwrap_err().to_string().contains("cg/memory.current"));
    let good =
        [("cg/memory.max", "2000\n"), ("cg/memory.current", "1000\n"), ("cg/memory.stat", V2_STAT)];
    samples.write(&good);
    let [cgroup] = samples.cgroup().unwrap().try_into().unwrap();
    let read = || cgroup.limit().and_then(|_| cgroup.usage());
    for ((path, _), text) in good.into_iter().flat_map(|file| [(file, ""), (file, "what\n")]) {
        samples.write(&[(path, text)]);
        assert_eq!(read().unwrap_err().kind(), io::ErrorKind::InvalidData, "{path}");
        samples.write(&good);
        assert_eq!(read().unwrap().charged, 1000);
    }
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
