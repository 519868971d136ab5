//! What the kernel holds: resident pages, mappings, their flags, and huge pages.

use super::*;
use crate::sys::injection::with_failures;
use crate::sys::{Advice, Call};
use crate::{huge_page_size, physical_memory, reset_peak};

#[test]
fn only_committed_pages_are_resident() {
    in_each_mode(|_| {
        let before = resident();
        let mut memory = Reservation::new(vast()).unwrap();
        let range = vast() - 16 * MIB..vast();
        let assert_rise =
            |bytes| assert!(is_emulated() || resident().abs_diff(before + bytes) < 2 * MIB);
        assert_rise(0);
        memory.commit(range.clone()).unwrap();
        assert_rise(16 * MIB);
        assert!(is_emulated() || memory.resident(range.start - 9 * MIB..vast()) == Ok(16 * MIB));
        memory.release(0..vast()).unwrap();
        assert_rise(0);
        assert_eq!(memory.committed(), 0);
    });
}

#[test]
fn a_prefix_takes_two_mappings_and_is_all_that_is_dumped() {
    in_each_mode(|mode| {
        let mut memory = Reservation::new(MIB).unwrap();
        for _ in 0..5 {
            let len = memory.len();
            for start in (memory.committed()..len).step_by(MIB / 8) {
                fill(&mut memory, start..start + MIB / 8);
            }
            memory.enlarge(len + MIB).unwrap();
            assert_tidy(&memory, mode);
            memory.release(len - MIB / 2..len).unwrap();
            assert_tidy(&memory, mode);
            assert_filled(&memory, 0..len - MIB / 2);
        }
    });
}

#[test]
fn runs_that_meet_become_one_mapping() {
    in_each_mode(|mode| {
        let mut memory = Reservation::new(pages(0..64).end).unwrap();
        for page in (0..4).flat_map(|step| (step..32).step_by(4)) {
            fill(&mut memory, pages(page..page + 1));
        }
        // Pages that are mapped afresh start out unrelated, and the kernel keeps them apart.
        if mode != Mode::Replaced {
            assert_tidy(&memory, mode);
        }
        assert_filled(&memory, pages(0..32));
    });
}

#[test]
fn growing_a_run_takes_few_system_calls() {
    in_each_mode(|mode| {
        let mut memory = Reservation::new(MIB).unwrap();
        fill(&mut memory, pages(0..1));
        let (result, calls) = with_failures(|_, _| None, || memory.commit(pages(1..9)));
        assert_eq!(result, Ok(()));
        assert!(is_emulated() || calls == if mode == Mode::Open { 2 } else { 3 }, "{calls}");
    });
}

#[test]
fn enlarging_never_holds_the_data_twice() {
    in_each_mode(|mode| {
        let mut memory = Reservation::new(32 * MIB).unwrap();
        let runs = [0..12 * MIB, 16 * MIB..28 * MIB];
        runs.iter().for_each(|run| fill(&mut memory, run.clone()));
        let before = resident();
        _ = reset_peak();
        // Only a copy starts by making a new mapping.
        let forbid_copy = move |_, call| {
            (call == Call::Map && mode != Mode::Replaced && !is_emulated()).then_some(libc::ENOMEM)
        };
        with_failures(forbid_copy, || memory.enlarge(vast())).0.unwrap();
        assert!(is_emulated() || Usage::current().unwrap().peak < (before + 2 * MIB) as u64);
        runs.into_iter().for_each(|run| assert_filled(&memory, run));
    });
}

#[test]
fn a_forked_child_enlarges_its_own_copy() {
    in_each_mode(|mode| {
        let mut memory = Reservation::new(4 * MIB).unwrap();
        fill(&mut memory, 0..MIB);
        let grow = |memory: &mut Reservation| {
            fill(memory, MIB..2 * MIB);
            memory.enlarge(64 * MIB).unwrap();
            assert_filled(memory, 0..2 * MIB);
            assert_tidy(memory, mode);
        };
        in_child(|| grow(&mut memory));
        assert_filled(&memory, 0..MIB);
        grow(&mut memory);
    });
}

/// A reservation that is filled to the end of its third aligned huge page, and those three.
fn three_huge_pages() -> Option<(Reservation, Range<usize>)> {
    // With 64 KiB pages a huge page has 512 MiB, which is too much for a test.
    let size = huge_page_size().filter(|&size| size <= 2 * MIB)?;
    let mut memory = Reservation::new(8 * size).unwrap();
    let start = memory.as_ptr().align_offset(size);
    fill(&mut memory, 0..start + 3 * size);
    Some((memory, start..start + 3 * size))
}

fn huge_bytes(memory: &Reservation) -> usize {
    areas(memory).iter().map(|area| area.huge_bytes).sum()
}

#[test]
fn huge_pages_stay_inside_the_range_and_survive_enlarging() {
    in_each_mode(|mode| {
        let Some((mut memory, huge)) = three_huge_pages() else { return skip(NO_HUGE_PAGES) };
        let size = huge.len() / 3;
        memory.use_huge_pages(huge.start..huge.end + size);
        assert!(is_emulated() || huge_bytes(&memory) == 0, "the range was not all committed");

        memory.use_huge_pages(huge.start..huge.end - 1);
        let made = huge_bytes(&memory);
        assert!(is_emulated() || made <= 2 * size);
        memory.enlarge(64 * size).unwrap();
        assert_filled(&memory, 0..huge.end);
        // The kernel may have no huge page to spare, or be too old to collapse or to align.
        if made > 0 && !is_emulated() {
            assert_tidy(&memory, mode);
            let aligned = memory.as_ptr().align_offset(size) == huge.start;
            assert!(!aligned || mode == Mode::Replaced || huge_bytes(&memory) == made);
        }

        let released = huge.start + size / 2..huge.end;
        memory.release(released.clone()).unwrap();
        assert!(is_emulated() || memory.resident(released.clone()) == Ok(0));
        memory.commit(released.clone()).unwrap();
        assert_zero(&memory, released);
    });
}

#[test]
fn an_old_kernel_keeps_huge_page_advice_on_committed_pages_alone() {
    if is_emulated() {
        return skip(EMULATED);
    }
    in_each_mode(|_| {
        let Some((mut memory, huge)) = three_huge_pages() else { return skip(NO_HUGE_PAGES) };
        let size = huge.len() / 3;
        let old = |_, call| (call == Call::Advise(Advice::Collapse)).then_some(libc::EINVAL);
        let assert_advised = |memory: &Reservation| {
            let areas = areas(memory);
            assert!(areas.len() <= 3 && areas[0].has("hg"), "{areas:?}");
            assert!(
                areas.iter().all(|area| area.has("nh") || area.range.end <= memory.committed())
            );
        };
        with_failures(old, || {
            for start in huge.clone().step_by(size) {
                memory.use_huge_pages(start..start + size);
            }
            assert_advised(&memory);
            memory.release(huge.end - size / 2..huge.end).unwrap();
            assert_advised(&memory);
            memory.enlarge(64 * size).unwrap();
            assert_advised(&memory);
        });
    });
}

#[test]
fn usage_follows_the_process_and_its_peak_can_be_reset() {
    natively(|| {
        let before = Usage::current().unwrap();
        let mut memory = Reservation::new(256 * MIB).unwrap();
        memory.commit(0..32 * MIB).unwrap();
        let (held, seen) = (Usage::current().unwrap(), Usage::of(std::process::id()).unwrap());
        assert!(held.address_space >= before.address_space + 256 * MIB as u64);
        assert!(held.page_tables > before.page_tables || page_size() > 4096);
        assert!(seen.resident.abs_diff(held.resident) < 8 * MIB as u64);
        assert!(physical_memory().unwrap() > held.resident);

        drop(memory);
        let high = before.resident + 16 * MIB as u64;
        assert!(Usage::current().unwrap().peak > high);
        reset_peak().unwrap();
        assert!(Usage::current().unwrap().peak < high);
    });
}

#[test]
fn usage_of_a_missing_process_names_it() {
    let error = Usage::of(u32::MAX).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::NotFound);
    assert!(error.to_string().contains("process 4294967295"));
}

#[test]
fn usage_of_a_process_that_ends_meanwhile_is_not_found() {
    let mut child = std::process::Command::new("true").spawn().unwrap();
    let folder = std::fs::File::open(format!("/proc/{}", child.id())).unwrap();
    child.wait().unwrap();
    // The folder outlives its process, as a file does that was opened just in time.
    let path = format!("/proc/self/fd/{}/status", std::os::fd::AsRawFd::as_raw_fd(&folder));
    assert_eq!(Usage::from_status(&path).unwrap_err().kind(), std::io::ErrorKind::NotFound);
}

/// Even a recent kernel aligns only multiples of the huge page size, so these sizes stand for an
/// old one.
#[test]
fn mappings_are_aligned_for_huge_pages_whatever_the_kernel_does() {
    in_each_mode(|_| {
        let Some(size) = huge_page_size().filter(|&size| size <= 2 * MIB) else {
            return skip(NO_HUGE_PAGES);
        };
        let mut all = Vec::new();
        for first in [MIB, 4 * MIB + page_size(), 6 * MIB + 3 * page_size()] {
            let mut memory = Reservation::new(first).unwrap();
            fill(&mut memory, 0..first);
            memory.use_huge_pages(0..first);
            let made = huge_bytes(&memory);
            for bytes in [9 * MIB + page_size(), 33 * MIB + 5 * page_size()] {
                assert!(memory.len() < 2 * MIB || memory.as_ptr().align_offset(size) == 0);
                memory.enlarge(bytes).unwrap();
                assert!(is_emulated() || huge_bytes(&memory) >= made);
            }
            assert_eq!(memory.as_ptr().align_offset(size), 0);
            assert_filled(&memory, 0..first);
            all.push(memory);
        }
    });
}
