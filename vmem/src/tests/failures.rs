//! System calls and heap allocations that are made to fail.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;

use dysect_testkit::{Watched, without_heap};

use super::*;
use crate::sys::injection::with_failures;
use crate::sys::testing::unmap_first_page;
use crate::sys::{Advice, Call, Mapping};
use crate::{Error, ErrorKind};

#[global_allocator]
static ALLOCATOR: Watched = Watched;

/// Fails each system call of `change` in turn: once alone, and once with all that follow it. It
/// starts from pages 0..4 and 8..12 of 16, and `kept` must survive it.
fn fail_each_call(change: fn(&mut Reservation) -> Result<(), Error>, kept: Range<usize>) {
    in_each_mode(|_| {
        let mut refusals = 0;
        for lasting in [false, true] {
            for first in 0.. {
                let mut memory = Reservation::new(pages(0..16).end).unwrap();
                let runs = [pages(0..4), pages(8..12)];
                runs.iter().for_each(|run| fill(&mut memory, run.clone()));
                let state =
                    |memory: &Reservation| (memory.as_ptr(), memory.len(), memory.committed());
                let before = state(&memory);

                let rule = move |index, _| {
                    (index == first || lasting && index > first).then_some(libc::ENOMEM)
                };
                let (result, calls) = with_failures(rule, || change(&mut memory));
                if result.is_err() {
                    refusals += 1;
                    assert_eq!(state(&memory), before);
                    runs.into_iter().for_each(|run| assert_filled(&memory, run));
                    assert!(
                        is_emulated() || lasting || memory.resident(0..before.1) == Ok(before.2)
                    );
                    change(&mut memory).unwrap();
                }
                assert_filled(&memory, pages(kept.clone()));
                memory.commit(0..memory.len()).unwrap();
                assert_zero(&memory, pages(4..8));
                assert_zero(&memory, pages(12..16));
                if calls <= first {
                    break;
                }
            }
        }
        assert!(refusals > 0);
    });
}

#[test]
fn a_failed_commit_changes_nothing() {
    fail_each_call(|memory| memory.commit(pages(2..14)), 8..12);
}

#[test]
fn a_failed_release_keeps_the_contents() {
    fail_each_call(|memory| memory.release(pages(2..10)), 10..12);
}

#[test]
fn a_failed_replacement_that_leaves_a_hole_aborts() {
    let status = status_of_child(|| {
        let mut mapping = Mapping::new(pages(0..2).end).unwrap();
        unmap_first_page(&mut mapping);
        _ = with_failures(|_, _| Some(libc::ENOMEM), || mapping.replace(pages(0..2)));
    });
    assert_eq!(status.signal(), Some(libc::SIGABRT));
}

#[test]
fn a_failed_enlargement_moves_nothing() {
    fail_each_call(|memory| memory.enlarge(64 * MIB), 8..12);
}

#[test]
fn a_failed_reservation_leaks_no_address_space() {
    in_each_mode(|_| {
        let before = Usage::current().unwrap().address_space;
        let refused = (0..20).filter(|&first| {
            let rule = move |index, _| (index >= first).then_some(libc::ENOMEM);
            with_failures(rule, || Reservation::new(256 * MIB)).0.is_err()
        });
        assert!((3..20).contains(&refused.count()));
        assert!(
            is_emulated() || Usage::current().unwrap().address_space < before + 128 * MIB as u64
        );
    });
}

#[test]
fn a_system_without_advice_or_remap_still_works() {
    in_each_mode(|_| {
        let sparse = |_, call| match call {
            Call::Remap => Some(libc::ENOSYS),
            Call::Advise(Advice::Populate | Advice::Dump | Advice::NoDump) => Some(libc::EINVAL),
            _ => None,
        };
        with_failures(sparse, || {
            let mut memory = Reservation::new(MIB).unwrap();
            memory.commit(0..MIB).unwrap();
            assert!(is_emulated() || memory.resident(0..MIB) == Ok(MIB));
            fill(&mut memory, 0..MIB);
            memory.enlarge(8 * MIB).unwrap();
            assert_filled(&memory, 0..MIB);
        });
    });
}

#[test]
fn a_refused_open_mapping_falls_back_to_a_guarded_one() {
    in_child(|| {
        let rule = |index, call| (index > 0 && call == Call::Map).then_some(libc::ENOMEM);
        let mut memory = with_failures(rule, || Reservation::new(vast())).0.unwrap();
        fill(&mut memory, 0..MIB);
        assert_tidy(&memory, Mode::Guarded);
    });
}

#[test]
fn an_unexpected_refusal_shows_its_errno() {
    in_child(|| {
        let error =
            with_failures(|_, _| Some(libc::EPERM), || Reservation::new(MIB)).0.unwrap_err();
        assert_eq!((error.kind(), error.raw_os_error()), (ErrorKind::Other, Some(libc::EPERM)));
        assert!(error.to_string().contains("permission denied, os error 1"));
        assert_eq!(std::io::Error::from(error).kind(), std::io::ErrorKind::PermissionDenied);
    });
}

#[test]
fn a_single_run_and_its_errors_need_no_heap() {
    in_each_mode(|_| {
        let refusing = |_, call| (call == Call::Resident).then_some(libc::ENOMEM);
        let mut text = [0; 200];
        let mut work = || -> Result<_, Box<dyn std::error::Error>> {
            let mut memory = Reservation::new(4 * MIB)?;
            memory.commit(0..2 * MIB)?;
            memory.commit(2 * MIB..4 * MIB)?;
            memory.use_huge_pages(0..4 * MIB);
            memory.enlarge(8 * MIB)?;
            memory.release(3 * MIB..4 * MIB)?;
            write!(&mut text[..], "{}", memory.resident(0..MIB).unwrap_err())?;
            _ = (Usage::current()?, crate::physical_memory());
            let second_runs = [memory.commit(6 * MIB..7 * MIB), memory.release(MIB..2 * MIB)];
            Ok((memory.committed(), second_runs.map(|result| result.map_err(|error| error.kind()))))
        };
        let outcome = with_failures(refusing, || without_heap(&mut work)).0.unwrap();
        assert_eq!(outcome, (3 * MIB, [Err(ErrorKind::OutOfMemory); 2]));
        assert!(text.starts_with(b"cannot count the resident pages in 1 MiB"));
    });
}

#[test]
fn the_ends_of_many_runs_move_without_the_heap() {
    in_each_mode(|_| {
        let mut memory = Reservation::new(pages(0..256).end).unwrap();
        let runs = (0..256).step_by(4);
        runs.clone().for_each(|run| fill(&mut memory, pages(run..run + 1)));
        let moved = without_heap(|| {
            runs.clone().try_for_each(|run| {
                memory.commit(pages(run + 1..run + 3))?;
                memory.release(pages(run + 2..run + 3))
            })
        });
        assert_eq!((moved, memory.committed()), (Ok(()), 128 * page_size()));
    });
}
