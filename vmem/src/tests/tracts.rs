//! Address space that is cut into pieces.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::*;
use crate::sys::injection::with_failures;
use crate::sys::testing::{drop_privileges, lock_all, set_rlimit};
use crate::sys::{Call, Resource};
use crate::{ErrorKind, Tract, host};

fn tract_of(count: usize) -> Tract {
    Tract::reserve(count * page_size(), 0).unwrap()
}

/// Cuts a new tract into pieces of four pages.
fn pieces<const N: usize>() -> [Tract; N] {
    let mut rest = Some(tract_of(4 * N));
    std::array::from_fn(|index| {
        let mut piece = rest.take().unwrap();
        rest = (index + 1 < N).then(|| piece.split_off(pages(0..4).end));
        piece
    })
}

fn start(tract: &Tract) -> usize {
    tract.as_ptr().addr().get()
}

/// Commits `range` and writes `byte` to the start of each page.
fn stamp(tract: &mut Tract, range: Range<usize>, byte: u8) {
    tract.commit(range.clone()).unwrap();
    tract.mapping().touch(range, byte);
}

#[track_caller]
fn assert_stamped(tract: &mut Tract, range: Range<usize>, byte: u8) {
    for offset in range.step_by(page_size()) {
        assert_eq!(tract.mapping().peek(offset), byte, "at offset {offset}");
    }
}

#[track_caller]
fn assert_resident(tract: &mut Tract, count: usize) {
    let whole = 0..tract.size();
    if !is_emulated() {
        assert_eq!(tract.mapping().resident(whole).unwrap(), count * page_size());
    }
}

fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

#[test]
fn a_tract_is_a_multiple_of_the_least_size_and_starts_with_no_page() {
    in_each_mode(|_| {
        let mut tract = Tract::reserve(pages(0..3).end, pages(0..64).end).unwrap();
        let expected = if host::charges_for_address_space() { 6 } else { 63 };
        assert_eq!(tract.size(), pages(0..expected).end);
        assert_resident(&mut tract, 0);
        assert_eq!(Tract::reserve(page_size() + 1, 0).unwrap().size(), pages(0..2).end);
    });
}

#[test]
fn an_address_space_limit_makes_a_tract_frugal_and_then_minimal() {
    natively(|| {
        let used = Usage::current().unwrap().address_space as usize;
        assert!(set_rlimit(Resource::AddressSpace, used + 32 * MIB));
        assert_eq!(Tract::reserve(MIB, 64 * MIB).unwrap().size(), 8 * MIB);
        assert_eq!(Tract::reserve(MIB, 1024 * MIB).unwrap().size(), MIB);
        assert_eq!(Tract::reserve(64 * MIB, 0).unwrap_err().kind(), ErrorKind::AddressSpaceLimit);
    });
}

#[test]
fn a_size_that_cannot_be_rounded_up_is_refused() {
    in_each_mode(|_| assert!(Tract::reserve(usize::MAX, usize::MAX).is_err()));
}

#[test]
fn splitting_and_appending_keep_the_contents_and_make_no_system_call() {
    in_each_mode(|_| {
        let mut tract = tract_of(8);
        let base = start(&tract);
        stamp(&mut tract, pages(0..3), 1);
        stamp(&mut tract, pages(3..8), 2);

        let (mut rest, calls) = with_failures(|_, _| None, || tract.split_off(pages(0..3).end));
        assert_eq!((start(&tract), tract.size(), calls), (base, pages(0..3).len(), 0));
        assert_eq!((start(&rest), rest.size()), (base + tract.size(), pages(3..8).len()));
        assert_stamped(&mut rest, pages(0..5), 2);

        let ((), calls) = with_failures(|_, _| None, || tract.append(rest));
        assert_eq!((start(&tract), tract.size(), calls), (base, pages(0..8).len(), 0));
        assert_stamped(&mut tract, pages(0..3), 1);
        assert_stamped(&mut tract, pages(3..8), 2);
    });
}

#[test]
fn committed_pages_are_resident_and_zero() {
    in_each_mode(|_| {
        let mut tract = tract_of(8);
        tract.commit(pages(2..5)).unwrap();
        assert_resident(&mut tract, 3);
        assert!(pages(2..5).all(|offset| tract.mapping().peek(offset) == 0));
    });
}

#[test]
fn release_returns_the_pages_of_one_piece_and_they_come_back_zero() {
    in_each_mode(|_| {
        let mut pieces = pieces::<3>();
        pieces.iter_mut().for_each(|piece| stamp(piece, pages(0..4), 7));
        let [before, middle, after] = &mut pieces;
        middle.release().unwrap();
        assert_resident(middle, 0);
        middle.commit(pages(0..4)).unwrap();
        assert_stamped(middle, pages(0..4), 0);
        assert_stamped(before, pages(0..4), 7);
        assert_stamped(after, pages(0..4), 7);
    });
}

#[test]
fn pieces_stay_one_mapping_whichever_are_committed() {
    natively(|| {
        let mut pieces = pieces::<16>();
        pieces.iter_mut().step_by(2).for_each(|piece| stamp(piece, pages(0..3), 1));
        pieces.iter_mut().step_by(4).for_each(|piece| piece.release().unwrap());
        let areas = areas_within(start(&pieces[0]), pages(0..64).end);
        let [area] = &areas[..] else { panic!("{areas:?}") };
        assert_eq!(area.range, pages(0..64));
    });
}

#[test]
fn dropping_a_piece_unmaps_only_that_piece() {
    in_each_mode(|_| {
        let mut pieces = pieces::<3>();
        pieces.iter_mut().for_each(|piece| stamp(piece, pages(0..4), 7));
        let [mut before, middle, mut after] = pieces;
        drop(middle);
        if !is_emulated() {
            let areas = areas_within(start(&before), pages(0..12).end);
            let mapped: Vec<_> = areas.into_iter().map(|area| area.range).collect();
            assert_eq!(mapped, [pages(0..4), pages(8..12)]);
        }
        assert_stamped(&mut before, pages(0..4), 7);
        assert_stamped(&mut after, pages(0..4), 7);
    });
}

#[test]
fn a_failed_commit_leaves_nothing_committed() {
    in_each_mode(|_| {
        for first in 0.. {
            let mut tract = tract_of(8);
            stamp(&mut tract, pages(0..2), 7);
            // An injected failure skips its call, so this page stands for the part that a real call
            // would have faulted in.
            stamp(&mut tract, pages(2..3), 0);
            let rule = move |index, _| (index == first).then_some(libc::ENOMEM);
            let (result, calls) = with_failures(rule, || tract.commit(pages(2..8)));
            assert_eq!(result.is_ok(), calls <= first);
            assert_resident(&mut tract, if result.is_ok() { 8 } else { 2 });
            assert_stamped(&mut tract, pages(0..2), 7);
            if result.is_ok() {
                assert!(first > 0);
                break;
            }
            tract.commit(pages(2..8)).unwrap();
            assert_stamped(&mut tract, pages(2..8), 0);
        }
    });
}

#[test]
fn a_failed_release_keeps_the_pages() {
    in_each_mode(|_| {
        let mut tract = tract_of(4);
        stamp(&mut tract, pages(0..4), 7);
        let rule = |_, call| matches!(call, Call::Discard | Call::Replace).then_some(libc::ENOMEM);
        assert!(with_failures(rule, || tract.release()).0.is_err());
        assert_stamped(&mut tract, pages(0..4), 7);
        tract.release().unwrap();
        assert_resident(&mut tract, 0);
    });
}

#[test]
fn a_process_that_locks_its_memory_locks_committed_pieces_alone() {
    natively(|| {
        let limited = set_rlimit(Resource::LockedMemory, 4 * MIB) && drop_privileges();
        if !limited || !lock_all(libc::MCL_FUTURE) {
            return skip(NO_LOCKING);
        }
        let mut tract = Tract::reserve(16 * MIB, 0).unwrap();
        let mut rest = tract.split_off(MIB);
        stamp(&mut tract, 0..MIB, 7);
        assert!(rest.commit(0..8 * MIB).is_err());
        assert_resident(&mut rest, 0);
        stamp(&mut rest, 0..MIB, 7);
        assert!(tract.mapping().is_locked(0..MIB) && rest.mapping().is_locked(0..MIB));

        rest.release().unwrap();
        assert_resident(&mut rest, 0);
        assert!(tract.mapping().is_locked(0..MIB) && !rest.mapping().is_locked(0..15 * MIB));
    });
}

#[test]
fn reserving_nothing_panics() {
    in_child(|| assert!(panics(|| Tract::reserve(0, MIB))));
}

#[test]
fn splitting_panics_unless_both_pieces_have_whole_pages() {
    in_child(|| {
        let mut tract = tract_of(4);
        for at in [0, page_size() + 1, pages(0..4).end, pages(0..5).end] {
            assert!(panics(|| tract.split_off(at)), "at {at}");
            assert_eq!(tract.size(), pages(0..4).end);
        }
    });
}

#[test]
fn appending_a_piece_that_does_not_follow_panics() {
    in_child(|| {
        let [first, mut second, _third, fourth] = pieces();
        for other in [first, fourth] {
            assert!(panics(|| second.append(other)));
            assert_eq!(second.size(), pages(0..4).end);
        }
    });
}

#[test]
fn committing_panics_unless_the_range_is_whole_pages_in_bounds() {
    in_each_mode(|_| {
        let [mut tract, mut next] = pieces();
        for range in [pages(0..5), pages(4..5), 1..page_size(), 0..1] {
            assert!(panics(|| tract.commit(range.clone())), "{range:?}");
        }
        assert_resident(&mut tract, 0);
        assert_resident(&mut next, 0);
    });
}
