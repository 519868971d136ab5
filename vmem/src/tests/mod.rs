//! Tests against the real kernel. Each one that reserves memory runs in a process of its own, since
//! limits, mappings and the resident size belong to the process.

mod buffers;
mod cgroups;
mod failures;
mod hosts;
mod pages;
mod ranges;
mod sizes;
mod tracts;

use std::ops::Range;
use std::process::ExitStatus;

use dysect_testkit::{is_emulated, skip};

use crate::region::{Mode, PREFERRED_MODE};
use crate::{Reservation, Usage, page_size};

const MIB: usize = 1 << 20;

// These are the reasons for which several tests may be skipped.
const EMULATED: &str = "the kernel's figures and limits may be those of an emulator";
const NO_HUGE_PAGES: &str = "this host has no transparent huge pages of up to 2 MiB";
const NO_LOCKING: &str = "this process may not lock enough memory (ulimit -l)";

/// Runs `work` in a forked child, and panics if it does. Forking works under an emulator, where
/// starting the test program again may not.
#[track_caller]
fn in_child(work: impl FnOnce()) {
    assert!(status_of_child(work).success(), "the child process failed");
}

/// Runs `work` in a forked child, and says how that ended.
fn status_of_child(work: impl FnOnce()) -> ExitStatus {
    // A child would wait for ever on a value that another thread was caching at the fork.
    _ = (page_size(), crate::huge_page_size());
    dysect_testkit::fork(work, || ())
}

/// Runs a test of the kernel's figures or limits in a child.
#[track_caller]
fn natively(test: impl FnOnce()) {
    if is_emulated() {
        return skip(EMULATED);
    }
    in_child(test);
}

#[track_caller]
fn in_each_mode(test: impl Fn(Mode)) {
    for mode in [Mode::Open, Mode::Guarded, Mode::Replaced] {
        in_child(|| {
            PREFERRED_MODE.set(mode);
            test(mode);
        });
    }
}

/// A size far beyond the machine's memory that still fits its address space.
fn vast() -> usize {
    let roomy = cfg!(target_arch = "x86_64") && !is_emulated();
    usize::try_from(if roomy { 1u64 << 40 } else { 1 << 30 }).unwrap()
}

fn pages(range: Range<usize>) -> Range<usize> {
    range.start * page_size()..range.end * page_size()
}

fn resident() -> usize {
    Usage::current().unwrap().resident as usize
}

/// The byte, never zero, with which `fill` marks the page at `offset`.
fn mark(offset: usize) -> u8 {
    (offset / page_size() % 255) as u8 + 1
}

/// Commits `range` and marks both ends of each page.
fn fill(memory: &mut Reservation, range: Range<usize>) {
    memory.commit(range.clone()).unwrap();
    for offset in range.step_by(page_size()) {
        let page = memory.bytes_mut(offset..offset + page_size()).unwrap();
        (page[0], page[page_size() - 1]) = (mark(offset), mark(offset));
    }
}

#[track_caller]
fn assert_filled(memory: &Reservation, range: Range<usize>) {
    for offset in range.step_by(page_size()) {
        let page = memory.bytes(offset..offset + page_size()).unwrap();
        assert_eq!([page[0], page[page_size() - 1]], [mark(offset); 2], "at offset {offset}");
    }
}

#[track_caller]
fn assert_zero(memory: &Reservation, range: Range<usize>) {
    assert!(memory.bytes(range).unwrap().iter().all(|&byte| byte == 0));
}

/// One of the kernel's mappings, from `smaps`.
#[derive(Debug, Default)]
struct Area {
    /// The part of the reservation that it covers.
    range: Range<usize>,
    flags: String,
    huge_bytes: usize,
}

impl Area {
    fn has(&self, flag: &str) -> bool {
        self.flags.split(' ').any(|name| name == flag)
    }
}

fn areas(memory: &Reservation) -> Vec<Area> {
    areas_within(memory.as_ptr().addr().get(), memory.len())
}

fn areas_within(base: usize, len: usize) -> Vec<Area> {
    let offset = |hex| {
        let address = u64::from_str_radix(hex, 16).unwrap();
        address.saturating_sub(base as u64).min(len as u64) as usize
    };
    let mut areas: Vec<Area> = Vec::new();
    let smaps = std::fs::read_to_string("/proc/self/smaps").unwrap();
    for (name, rest) in smaps.lines().filter_map(|line| line.split_once(' ')) {
        if let Some((start, end)) = name.split_once('-') {
            areas.push(Area { range: offset(start)..offset(end), ..Area::default() });
        } else if name == "VmFlags:" {
            areas.last_mut().unwrap().flags = rest.to_owned();
        } else if name == "AnonHugePages:" {
            let kibibytes: usize = rest.trim_end_matches("kB").trim().parse().unwrap();
            areas.last_mut().unwrap().huge_bytes = kibibytes << 10;
        }
    }
    areas.retain(|area| !area.range.is_empty());
    areas
}

/// Checks that the kernel holds one dumped prefix and one undumped rest, and would make neither
/// huge.
#[track_caller]
fn assert_tidy(memory: &Reservation, mode: Mode) {
    if is_emulated() {
        return;
    }
    let areas = areas(memory);
    let [prefix, rest] = &areas[..] else { panic!("{mode:?}: {areas:?}") };
    assert_eq!(prefix.range, 0..memory.committed());
    assert!(prefix.has("wr") && !prefix.has("dd") && rest.has("dd"), "{mode:?}: {areas:?}");
    assert!(mode == Mode::Open || !rest.has("wr"), "{mode:?}: {areas:?}");
    if crate::huge_page_size().is_some() {
        assert!(prefix.has("nh") && rest.has("nh"), "{mode:?}: {areas:?}");
    }
}
