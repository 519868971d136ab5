//! The gauges, on sample files. All sizes are in MiB.

use std::fs;

use super::{Gauge, Reading};
use crate::vmem;

pub const MIB: usize = 1 << 20;
const V1_UNLIMITED: usize = 1 << 42;

pub struct Samples(tempfile::TempDir);

impl Samples {
    fn new(groups: &str, mount: &str) -> Self {
        let samples = Self(tempfile::tempdir().unwrap());
        samples.write("proc/self/cgroup", groups);
        samples.write("proc/self/mountinfo", mount);
        samples
    }

    pub fn v2() -> Self {
        Self::new("0::/a/b\n", "30 23 0:26 / /cg rw - cgroup2 cgroup2 rw\n")
    }

    pub fn root(&self) -> &str {
        self.0.path().to_str().unwrap()
    }

    pub fn write(&self, path: &str, text: &str) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    /// Writes the files of a cgroup that hold one size each, and `memory.stat` if it has figures.
    pub fn cgroup(&self, folder: &str, files: &[(&str, usize)], stat: &[(&str, usize)]) {
        let bytes = |size: usize| size as u64 * MIB as u64;
        for &(name, size) in files {
            self.write(&format!("{folder}/memory.{name}"), &format!("{}\n", bytes(size)));
        }
        if !stat.is_empty() {
            let lines = stat.iter().map(|&(name, size)| format!("{name} {}\n", bytes(size)));
            self.write(&format!("{folder}/memory.stat"), &lines.collect::<String>());
        }
    }

    fn process(&self, resident: usize, files: usize, status: &[(&str, usize)]) {
        let pages = |size: usize| size * MIB / vmem::page_size();
        self.write("proc/self/statm", &format!("0 {} {} 0\n", pages(resident), pages(files)));
        let lines = status.iter().map(|(name, size)| format!("{name}:\t {} kB\n", size << 10));
        self.write("proc/self/status", &lines.collect::<String>());
    }

    /// The bytes and the limit, with a fallback of 500.
    fn read(&self) -> (usize, usize) {
        read(&mut Gauge::of_container(self.root()).unwrap())
    }
}

fn read(gauge: &mut Gauge) -> (usize, usize) {
    let Reading { bytes, limit } = gauge.read(500 * MIB, true).unwrap();
    (bytes / MIB, limit / MIB)
}

#[test]
fn the_level_with_the_least_room_decides() {
    let samples = Samples::v2();
    samples.cgroup("cg/a", &[("max", 300), ("current", 220)], &[("active_file", 10)]);
    samples.cgroup("cg/a/b", &[("max", 256), ("current", 200)], &[("active_file", 0)]);
    let mut gauge = Gauge::of_container(samples.root()).unwrap();
    assert_eq!(read(&mut gauge), (200, 256));
    // A sibling takes 60, which leaves 30 in the parent.
    samples.cgroup("cg/a", &[("current", 280)], &[]);
    assert_eq!(read(&mut gauge), (226, 256));
}

#[test]
fn only_a_parent_may_have_a_limit_and_swap_is_our_own() {
    let samples = Samples::v2();
    samples.cgroup("cg/a", &[("high", 300), ("current", 220), ("swap.current", 900)], &[]);
    samples.write("cg/a/b/memory.max", "max\n");
    samples.cgroup("cg/a/b", &[("current", 100), ("swap.current", 40)], &[("swapcached", 10)]);
    assert_eq!(samples.read(), (250, 300));
}

#[test]
fn pages_that_were_written_again_after_madv_free_count() {
    let samples = Samples::v2();
    let stat = [("anon", 200), ("file", 30), ("shmem", 10), ("inactive_file", 170)];
    samples.cgroup("cg/a/b", &[("max", 256), ("current", 230)], &stat);
    assert_eq!(samples.read(), (210, 256));
}

#[test]
fn without_a_breakdown_nothing_is_reclaimable() {
    let samples = Samples::v2();
    samples.cgroup("cg/a/b", &[("max", 256), ("current", 230)], &[]);
    assert_eq!(samples.read(), (230, 256));
}

#[test]
fn a_hidden_limit_on_v1_only_lowers_the_callers_figure() {
    let samples =
        Samples::new("4:memory:/job\n", "32 23 0:28 /job /mem rw - cgroup cgroup rw,memory\n");
    for (own, hidden, limit) in
        [(V1_UNLIMITED, 15_000, 500), (V1_UNLIMITED, 400, 400), (900, 900, 900), (900, 800, 800)]
    {
        let stat = [
            ("hierarchical_memory_limit", hidden),
            ("total_cache", 20),
            ("total_active_file", 50),
            ("total_swap", 5),
        ];
        samples.cgroup("mem", &[("limit_in_bytes", own), ("usage_in_bytes", 100)], &stat);
        assert_eq!(samples.read(), (85, limit));
    }
}

#[test]
fn a_process_counts_its_swap_and_only_the_files_that_must_stay() {
    let samples = Samples::v2();
    samples.process(400, 300, &[("RssShmem", 20), ("VmExe", 3), ("VmLib", 1), ("VmSwap", 50)]);
    // Half a margin of further files and the page tables come to 7.
    assert!((180..=181).contains(&samples.read().0), "{:?}", samples.read());
    samples.process(400, 0, &[]);
    assert_eq!(samples.read(), (400, 500));
}
