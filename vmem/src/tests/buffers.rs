//! The buffer that sizes its own reservation.

use super::*;
use crate::sys::injection::with_failures;
use crate::sys::testing::set_rlimit;
use crate::sys::{Call, Resource};
use crate::{Buffer, ErrorKind, fork_stamp};

/// Resizes the buffer, checks what it held and what it gained, and marks each new page.
fn resize(buffer: &mut Buffer, bytes: usize) {
    let old = buffer.len();
    buffer.resize(bytes).unwrap();
    assert_eq!(buffer.len(), bytes.next_multiple_of(page_size()));
    for (index, page) in buffer.as_mut_slice().chunks_mut(page_size()).enumerate() {
        let offset = index * page_size();
        assert_eq!(page[0], if offset < old { mark(offset) } else { 0 }, "at offset {offset}");
        page[0] = mark(offset);
    }
}

/// Sizes that go up and down, in small steps and large ones.
fn sizes() -> impl Iterator<Item = usize> {
    let up = || (1..40).map(|step| step * step * 23_000);
    up().chain(up().rev()).chain([40 * MIB, 1, 3 * MIB])
}

#[test]
fn its_address_space_follows_its_length_up_and_down() {
    in_each_mode(|_| {
        let mut buffer = Buffer::new();
        for bytes in sizes() {
            resize(&mut buffer, bytes);
            assert!(buffer.reserved() <= MIB.max(2 * buffer.len()), "{buffer:?}");
        }
        resize(&mut buffer, 0);
        assert_eq!((buffer.is_empty(), buffer.reserved()), (true, 0));
    });
}

#[test]
fn under_a_limit_it_reserves_little_more_than_its_length() {
    for resource in [Resource::AddressSpace, Resource::Data] {
        natively(|| {
            assert!(set_rlimit(resource, 1024 * MIB));
            let mut buffer = Buffer::new();
            for bytes in sizes() {
                resize(&mut buffer, bytes);
                assert!(buffer.reserved() <= buffer.len() * 13 / 10 + MIB / 8, "{buffer:?}");
            }
            let before = (buffer.len(), buffer.reserved());
            assert!(buffer.resize(1024 * MIB).is_err());
            assert_eq!((buffer.len(), buffer.reserved()), before);
        });
    }
}

#[test]
fn a_length_that_wavers_does_not_move_it() {
    natively(|| {
        let mut buffer = Buffer::new();
        let mut waver =
            || [8 * MIB + 1, 8 * MIB - MIB / 8].map(|bytes| buffer.resize(bytes).unwrap());
        waver();
        with_failures(
            |_, call| matches!(call, Call::Remap | Call::Map).then_some(libc::EPERM),
            waver,
        );
    });
}

#[test]
fn a_size_that_cannot_be_leaves_it_as_it_was() {
    in_child(|| {
        let mut buffer = Buffer::new();
        for bytes in [0, MIB] {
            resize(&mut buffer, bytes);
            assert_eq!(buffer.resize(usize::MAX).unwrap_err().kind(), ErrorKind::AddressSpace);
            assert_eq!(buffer.len(), bytes);
        }
        resize(&mut buffer, 2 * MIB);
    });
}

#[test]
fn it_is_one_mapping_and_a_forked_child_moves_it_without_a_copy() {
    natively(|| {
        let mut buffer = Buffer::new();
        resize(&mut buffer, 5 * MIB);
        buffer.use_huge_pages(0..2 * MIB);
        let areas = areas_within(buffer.as_ptr().addr().get(), buffer.reserved());
        if areas.iter().any(|area| area.has("hg")) {
            return skip("this kernel cannot collapse huge pages on request");
        }
        assert_eq!(areas.len(), 1, "{areas:?}");
        in_child(|| {
            resize(&mut buffer, 7 * MIB);
            buffer.use_huge_pages(2 * MIB..6 * MIB);
            // Only a copy releases pages while it grows.
            let rule = |_, call| if call == Call::Discard { panic!("it was copied") } else { None };
            with_failures(rule, || resize(&mut buffer, 40 * MIB));
        });
    });
}

#[test]
fn the_fork_stamp_differs_between_parent_child_and_earlier() {
    in_child(|| {
        let before = fork_stamp();
        assert_eq!(fork_stamp(), before);
        in_child(|| assert_ne!(fork_stamp() >> 32, before >> 32));
        assert_ne!(fork_stamp(), before);
    });
}
