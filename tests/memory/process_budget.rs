//! One limit for the whole process, with no `Metered`: the watcher's readings alone.

use std::hint::black_box;
use std::time::Duration;
use std::{fs, thread};

use dysect::vmem::{Reservation, Usage};
use dysect::{Budget, ByteMap, ErrorKind, VmDysect};
use dysect_testkit::skip;

use crate::common::service::{Entries, LIMIT, MIB, Service, wait_until};
use crate::process::{in_children, is_child, isolated};

/// A MiB after each of these is 100 MB a second.
const STEP: Duration = Duration::from_millis(10);

fn assert_holds(entries: Entries, grow: impl Fn(&dyn Fn())) {
    isolated(|| {
        let service = Service::of(Budget::for_process(LIMIT).unwrap(), 1, entries);
        grow(&|| {
            service.assert_stayed_under_the_limit();
            assert!(service.payload() < LIMIT - 150 * MIB && service.budget.stats().waits == 0);
        });
    });
}

fn grow_a_heap_steadily(check: &dyn Fn()) {
    let step = |_| (thread::sleep(STEP), Vec::from_iter((0..1024).map(|_| vec![1_u8; 1000])));
    let _heap = black_box(Vec::from_iter((0..160).map(step)));
    check();
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_cache_gives_way_to_a_heap_that_grows_steadily() {
    assert_holds(Entries::Usual, grow_a_heap_steadily);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn tiny_entries_give_way_to_a_heap_that_grows_steadily() {
    assert_holds(Entries::Tiny, grow_a_heap_steadily);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_pages_of_a_mapped_file_take_no_room_from_the_cache() {
    isolated(|| {
        let service = Service::start();
        let file = tempfile::tempfile_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        file.set_len(300 * MIB as u64).unwrap();
        dysect_testkit::with_mapped(&file, || {
            let status = fs::read_to_string("/proc/self/status").unwrap();
            if status.lines().any(|line| line.starts_with("RssShmem") && !line.ends_with(" 0 kB")) {
                return skip("the build folder is on tmpfs");
            }
            assert!(Usage::current().unwrap().resident as usize > 300 * MIB);
            service.budget.set_limit(LIMIT);
            assert!(service.payload() > LIMIT / 100 * 80, "{:?}", service.budget.stats());
            service.caches[0].insert("tea", "green").unwrap();
        });
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_cache_gives_way_to_a_private_mapping() {
    assert_holds(Entries::Usual, |check| {
        let mut mapping = Reservation::new(160 * MIB).unwrap();
        for start in (0..160).map(|step| step * MIB) {
            mapping.commit(start..start + MIB).unwrap();
            thread::sleep(STEP);
        }
        check();
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_cache_gives_way_to_a_stack() {
    fn descend(depth: usize) {
        let mut frame = [1_u8; MIB];
        thread::sleep(STEP);
        if depth > 1 {
            descend(depth - 1);
        }
        black_box(&mut frame);
    }
    assert_holds(Entries::Usual, |check| {
        let ((deep, was_deep), (done, is_done)) =
            (std::sync::mpsc::channel(), std::sync::mpsc::channel::<()>());
        let work = move || (descend(160), deep.send(()), is_done.recv());
        thread::Builder::new().stack_size(400 * MIB).spawn(work).unwrap();
        was_deep.recv().unwrap();
        check();
        drop(done);
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn members_take_room_at_once_and_can_take_it_again() {
    isolated(|| {
        let service = Service::start();
        (0..3).for_each(|_| drop(service.budget.try_charge(200 * MIB).unwrap()));
        for _ in 0..2 {
            let mut map = VmDysect::builder().budget(service.budget.clone()).build().unwrap();
            (0..(160 * MIB / 1024) as u64).for_each(|id| _ = map.insert(id, [id; 127]));
        }
        service.assert_stayed_under_the_limit();
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn set_limit_moves_the_limit_of_the_whole_process() {
    isolated(|| {
        let service = Service::start();
        service.budget.set_limit(100 * MIB);
        let resident = || Usage::current().unwrap().resident as usize;
        assert!((80 * MIB..=100 * MIB).contains(&resident()), "{}", resident());
        assert_eq!([service.budget.stats().limit_bytes, service.budget.limit()], [100 * MIB; 2]);
        // The cache may be growing between the two readings.
        wait_until("statistics that add up to the resident size", || {
            let stats = service.budget.stats();
            (stats.used_bytes + stats.outside_bytes).abs_diff(resident()) < 4 * MIB
        });
        service.budget.set_limit(150 * MIB);
        wait_until("a fuller cache", || service.payload() > 120 * MIB);
    });
}

/// The folder of the watcher under `/proc`.
fn watcher() -> Option<std::path::PathBuf> {
    let is_it = |task: &std::path::PathBuf| {
        fs::read(task.join("comm")).is_ok_and(|name| name.starts_with(b"dysect-watcher"))
    };
    fs::read_dir("/proc/self/task").unwrap().flatten().map(|task| task.path()).find(is_it)
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn an_idle_watcher_wakes_at_most_every_15_ms_and_reads_one_file() {
    isolated(|| {
        let mut service = Service::start();
        service.stop_writing();
        let figure = |file: &str, name: &str| -> Option<u128> {
            let text = fs::read_to_string(watcher()?.join(file)).ok()?;
            text.lines().find_map(|line| line.strip_prefix(name))?.trim().parse().ok()
        };
        let counts =
            || (figure("status", "voluntary_ctxt_switches:").unwrap(), figure("io", "syscr:"));
        thread::sleep(Duration::from_millis(500));
        let (start, before) = (std::time::Instant::now(), counts());
        thread::sleep(Duration::from_millis(500));
        let (after, most) = (counts(), start.elapsed().as_millis() / 15 + 2);
        assert!((1..=most).contains(&(after.0 - before.0)), "{before:?} {after:?}");
        assert!(after.1.zip(before.1).is_none_or(|(after, before)| after - before <= most));
    });
}

#[test]
fn a_process_has_one_budget_at_a_time_whose_thread_ends_with_its_last_member() {
    isolated(|| {
        for _ in 0..20 {
            let budget = Budget::for_process(LIMIT).unwrap();
            let cache = ByteMap::builder().budget(budget).evict(true).build().unwrap();
            for second in [Budget::for_process(LIMIT), Budget::for_container(LIMIT)] {
                let error = second.unwrap_err();
                assert!(
                    error.kind() == ErrorKind::InvalidSetting
                        && error.to_string().contains("clone")
                );
            }
            wait_until("a watcher", || watcher().is_some());
            drop(cache);
        }
        wait_until("no watcher", || watcher().is_none());
    });
}

#[test]
fn a_forked_child_can_have_a_budget_of_its_own() {
    isolated(|| {
        let parents = Budget::for_process(LIMIT).unwrap();
        let child = || assert_eq!(Budget::for_process(LIMIT / 2).unwrap().limit(), LIMIT / 2);
        assert!(dysect_testkit::fork(child, || ()).success() && parents.limit() == LIMIT);
    });
}

#[test]
fn a_limit_below_what_the_process_holds_is_an_error_with_both_figures() {
    isolated(|| {
        let _heap = black_box(vec![1_u8; 100 * MIB]);
        let error = Budget::for_process(64 * MIB).unwrap_err();
        let message = error.to_string();
        assert!(message.contains("under 64 MiB: it already uses 1"), "{message}");
        assert!(error.kind() == ErrorKind::Ceiling && Budget::for_process(LIMIT).is_ok());
    });
}

#[test]
fn without_proc_the_error_says_so() {
    let strace = [
        "strace",
        "-fo",
        "/dev/null",
        "-P",
        "/proc/self/statm",
        "-e",
        "inject=openat:error=ENOENT",
    ];
    let trial = || std::process::Command::new("strace").args(["-o", "/dev/null", "true"]).status();
    if !is_child() && !trial().is_ok_and(|status| status.success()) {
        return skip("strace is not installed, or may not run");
    }
    let step = || {
        let error = Budget::for_process(LIMIT).unwrap_err();
        assert!(error.kind() == ErrorKind::System && error.to_string().contains("/proc mounted"));
    };
    in_children(&[&strace[..], &["--quiet=all"]].concat(), &[&step]);
}
