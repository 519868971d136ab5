//! `cache --snapshot`: a restart, and a process that is stopped, killed or failed at any point.

use std::collections::HashMap;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use dysect::ByteMap;
use dysect_testkit::skip;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::{TempDir, tempdir};

use crate::program::{Program, figures};

struct Site {
    cache: Program,
    folder: TempDir,
    file: PathBuf,
}

impl Site {
    fn new(cache: Program) -> Self {
        let folder = tempdir().unwrap();
        Self { cache, file: folder.path().join("my cache"), folder }
    }

    fn args<'a>(&'a self, args: &'a str) -> Vec<&'a str> {
        args.split(' ').chain(["--snapshot", self.file.to_str().unwrap()]).collect()
    }

    fn run(&self, args: &str) -> String {
        self.cache.run(&self.args(args), "").out
    }

    /// The entries of the file, which must be whole.
    fn entries(&self) -> u64 {
        ByteMap::builder().build().unwrap().load(&self.file).unwrap()
    }

    fn files(&self) -> usize {
        self.folder.path().read_dir().unwrap().count()
    }

    /// Runs the program under strace, which follows only its main thread.
    fn traced(&self, args: &str, log: &Path, injection: Option<String>) -> Output {
        let mut strace = Command::new("strace");
        strace.arg("-o").arg(log).args(injection.map(|what| format!("-einject={what}")));
        strace.arg(self.cache.command(&[]).get_program()).args(self.args(args)).output().unwrap()
    }
}

#[test]
fn the_hit_rate_survives_a_restart() {
    let site = Site::new(example!("cache"));
    let [cold, warm] = [(); 2].map(|()| site.run("--budget 8M --requests 200k --threads 2"));
    let rate = |report: &str, row: &str| figures(report, row)[0];
    assert!(cold.starts_with("starting empty") && warm.starts_with("loaded"), "{cold}{warm}");
    assert!(rate(&cold, "20,000") < rate(&cold, "200,000") - 10.0, "{cold}");
    assert!(rate(&warm, "20,000") > rate(&cold, "200,000") - 2.0, "{cold}{warm}");
    assert_eq!(figures(&warm, "saved")[0], site.entries() as f64);
    site.run("--budget 2M --requests 9k --value-size 900");
}

#[test]
fn it_saves_now_and_then_and_on_ctrl_c() {
    for (interval, signal) in [("1h", Signal::INT), ("10ms", Signal::KILL)] {
        let site = Site::new(example!("cache"));
        let args = format!("--budget 4M --requests 1000G --save-every {interval}");
        let mut child = site.cache.command(&site.args(&args)).spawn().unwrap();
        let mut report = BufReader::new(child.stdout.take().unwrap());
        report.by_ref().lines().find(|line| line.as_ref().unwrap().contains("hit rate"));
        while signal == Signal::KILL && !(site.file.exists() && site.entries() > 0) {
            assert!(child.try_wait().unwrap().is_none());
        }
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(child.wait().unwrap().success(), signal == Signal::INT);
        assert!(site.entries() > 0);
    }
}

#[test]
fn a_file_that_is_no_snapshot_is_named_and_left_alone() {
    let site = Site::new(example!("cache"));
    fs::write(&site.file, "somebody's notes").unwrap();
    assert_eq!(site.cache.fails(&site.args("--requests 9"), "", &["my cache", "offset 0"]), 1);
    assert_eq!(site.cache.fails(&site.args("--ttl 9"), "", &["--snapshot", "--ttl"]), 2);
    assert_eq!(fs::read(&site.file).unwrap(), b"somebody's notes");
}

/// The calls of the last save in a log of strace, each with its number among those of its name. Of
/// a call that comes very often, it gives the first, the last and some seeded ones.
fn calls_of_the_save(log: &Path) -> Vec<(String, usize)> {
    let (log, mut counts) = (fs::read_to_string(log).unwrap(), HashMap::new());
    let mut calls = Vec::new();
    for (name, rest) in log.lines().filter_map(|line| line.split_once('(')) {
        let count = *counts.entry(name).and_modify(|count| *count += 1).or_insert(1);
        if rest.contains("my cache\", AT_") && !counts.contains_key("writev") {
            calls.clear();
        } else if rest.starts_with("1, \"saved") {
            break;
        }
        calls.push((name.to_owned(), count));
    }
    let (mut rng, writes) = (fastrand::Rng::with_seed(1), counts["writev"]);
    let is_on_files = |name: &str| !["brk", "mmap", "munmap", "madvise", "futex"].contains(&name);
    calls.retain(|(name, number)| match name.as_str() {
        "writev" => [1, 2, writes - 1, writes].contains(number) || rng.usize(..writes) < 8,
        name => is_on_files(name),
    });
    calls
}

#[test]
fn the_file_is_whole_after_a_failure_or_a_kill_at_each_call_of_a_save() {
    // Each value has a mapping of its own, so every run makes the same calls.
    const FILL: &str = "--budget 64M --value-size 200K --skew 0 --requests 100 --save-every 1h";
    const ADD_ONE: &str = "--budget 64M --value-size 200K --skew 0 --requests 1 --save-every 1h";
    let (site, scratch) = (Site::new(example!("cache")), tempdir().unwrap());
    if !Command::new("strace").arg("true").output().is_ok_and(|output| output.status.success()) {
        return skip("strace is not installed, or may not run");
    }
    let (log, original) = (scratch.path().join("log"), scratch.path().join("original"));
    site.run(FILL);
    fs::hard_link(&site.file, &original).unwrap();
    assert!(site.traced(ADD_ONE, &log, None).status.success());
    let calls = calls_of_the_save(&log);
    let place_of =
        |wanted: &str| calls.iter().position(|(name, _)| name.starts_with(wanted)).unwrap();
    let renamed = place_of("rename");
    assert!(place_of("sync_file_range") < place_of("fsync") && place_of("fsync") < renamed);
    assert!(calls[renamed..].iter().any(|(name, _)| name == "fsync"));

    for (place, (name, number)) in calls.iter().enumerate() {
        for fault in ["error=EIO", "signal=KILL"] {
            for entry in site.folder.path().read_dir().unwrap() {
                fs::remove_file(entry.unwrap().path()).unwrap();
            }
            fs::hard_link(&original, &site.file).unwrap();
            let injection = format!("{name}:{fault}:when={number}");
            let output = site.traced(ADD_ONE, &log, Some(injection.clone()));
            let said = format!("{injection}: {}", String::from_utf8_lossy(&output.stderr));
            let is_new = output.status.success() || place > renamed;
            assert_eq!(site.entries(), 100 + u64::from(is_new), "{said}");
            let is_vital = ["writev", "fsync", "sync_file_range", "rename"]
                .iter()
                .any(|call| name.starts_with(call));
            if fault == "signal=KILL" {
                assert!(!output.status.success() && site.files() <= 2, "{said}");
                ByteMap::builder().build().unwrap().save(&site.file).unwrap();
            } else if is_vital {
                assert!(said.contains("cannot save") && said.contains("Input/output"), "{said}");
            }
            assert_eq!(site.files(), 1, "{said}");
        }
    }
}
