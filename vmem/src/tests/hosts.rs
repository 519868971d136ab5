//! Real limits, set in a child process.

use super::*;
use crate::sys::testing::{drop_privileges, lock_all, lower_hard_data_limit, set_rlimit};
use crate::sys::{Mapping, Resource};
use crate::{ByteSize, Error, ErrorKind, LimitSource, host, memory_limit};

/// Sets a limit that leaves at least `room` beyond the status file's `field`, and returns it.
fn leave_room(resource: Resource, field: &str, room: usize) -> usize {
    let limit = (Usage::status_field(field).unwrap() as usize + room).next_multiple_of(MIB);
    assert!(set_rlimit(resource, limit));
    limit
}

/// Commits `step` bytes at a time until that is refused.
fn commit_until_refused(memory: &mut Reservation, step: usize) -> Error {
    loop {
        let end = memory.committed();
        assert!(end < 256 * MIB, "the limit was not enforced");
        if let Err(error) = memory.commit(end..end + step) {
            assert_eq!((memory.committed(), memory.resident(end..end + step)), (end, Ok(0)));
            return error;
        }
    }
}

#[test]
fn an_address_space_limit_is_named() {
    natively(|| {
        let limit = leave_room(Resource::AddressSpace, "VmSize", 64 * MIB);
        let expected = format!(
            "cannot reserve {} of address space: the process is limited to {} (ulimit -v); \
             ask for less, or raise that limit",
            ByteSize(vast() as u64),
            ByteSize(limit as u64)
        );
        assert_eq!(Reservation::new(vast()).unwrap_err().to_string(), expected);

        let mut memory = Reservation::new(40 * MIB).unwrap();
        fill(&mut memory, 0..MIB);
        memory.enlarge(56 * MIB).unwrap();
        assert_eq!(memory.enlarge(80 * MIB).unwrap_err().kind(), ErrorKind::AddressSpaceLimit);
        assert_filled(&memory, 0..MIB);
        assert_tidy(&memory, Mode::Open);
    });
}

#[test]
fn a_data_limit_counts_committed_bytes_alone() {
    natively(|| {
        let limit = leave_room(Resource::Data, "VmData", 32 * MIB);
        let mut memory = Reservation::new(MIB).unwrap();
        fill(&mut memory, 0..MIB);
        memory.enlarge(vast()).unwrap();
        let error = commit_until_refused(&mut memory, MIB);
        assert!((30 * MIB..=33 * MIB).contains(&memory.committed()));
        assert_eq!(memory.enlarge(vast() + MIB).unwrap_err().kind(), ErrorKind::DataLimit);

        memory.release(MIB..vast()).unwrap();
        assert!(
            error.to_string().contains(&format!("{} of data (ulimit -d)", ByteSize(limit as u64)))
        );
        Reservation::new(vast()).unwrap().commit(0..24 * MIB).unwrap();
        assert_filled(&memory, 0..MIB);
        assert_tidy(&memory, Mode::Guarded);
    });
}

#[test]
fn the_least_rlimit_is_the_memory_limit() {
    natively(|| {
        let contained = memory_limit().unwrap().map_or(u64::MAX, |limit| limit.bytes);
        for (resource, source, bytes) in [
            (Resource::AddressSpace, LimitSource::AddressSpace, 2000 * MIB),
            (Resource::Data, LimitSource::Data, 1000 * MIB),
        ] {
            assert!(set_rlimit(resource, bytes));
            let limit = memory_limit().unwrap().unwrap();
            assert_eq!(limit.bytes, contained.min(bytes as u64));
            assert!(limit.source == source || contained <= bytes as u64);
        }
    });
}

#[test]
fn locking_future_memory_locks_committed_pages_alone() {
    if is_emulated() {
        return skip(EMULATED);
    }
    in_each_mode(|_| {
        let limited = set_rlimit(Resource::LockedMemory, 4 * MIB) && drop_privileges();
        if !limited || !lock_all(libc::MCL_FUTURE) {
            return skip(NO_LOCKING);
        }
        let before = resident();
        let mut memory = Reservation::new(64 * MIB).unwrap();
        fill(&mut memory, 0..MIB);
        memory.enlarge(vast()).unwrap();
        assert!(resident() < before + 3 * MIB);

        let error = commit_until_refused(&mut memory, MIB / 4);
        assert!(memory.committed() >= 3 * MIB);
        memory.release(MIB..vast()).unwrap();
        assert!(error.to_string().contains("4 MiB of locked memory (ulimit -l)"), "{error}");
        assert_eq!(memory.resident(0..8 * MIB), Ok(MIB));
        assert_filled(&memory, 0..MIB);
        assert_tidy(&memory, Mode::Guarded);
        let locks: Vec<_> = areas(&memory).iter().map(|area| area.has("lo")).collect();
        assert_eq!(locks, [true, false]);
    });
}

#[test]
fn memory_that_was_locked_later_is_still_released_and_enlarged() {
    if is_emulated() {
        return skip(EMULATED);
    }
    for release_first in [true, false] {
        in_each_mode(|_| {
            let mut memory = Reservation::new(2 * MIB).unwrap();
            fill(&mut memory, 0..2 * MIB);
            if !lock_all(libc::MCL_CURRENT | libc::MCL_ONFAULT) {
                return skip(NO_LOCKING);
            }
            if release_first {
                memory.release(MIB..2 * MIB).unwrap();
            }
            memory.enlarge(64 * MIB).unwrap();
            assert_eq!(memory.resident(0..64 * MIB), Ok(memory.committed()));
            assert_filled(&memory, 0..MIB);
            let locks: Vec<_> = areas(&memory).iter().map(|area| area.has("lo")).collect();
            assert_eq!(locks, [true, false]);
        });
    }
}

/// All that the process has read so far, if the kernel counts it.
fn bytes_read() -> u64 {
    let mut bytes = None;
    let visit = |line: &str| bytes = bytes.or_else(|| line.strip_prefix("rchar: ")?.parse().ok());
    _ = crate::sys::read_lines("/proc/self/io", visit);
    bytes.unwrap_or(0)
}

#[test]
fn running_out_of_mappings_is_named_and_release_still_works() {
    if is_emulated() {
        return skip(EMULATED);
    }
    let limit = host::read_number("/proc/sys/vm/max_map_count").unwrap_or(u64::MAX);
    if limit > 1 << 20 || usize::BITS < 64 {
        return skip("vm.max_map_count is too high to reach");
    }
    in_each_mode(|mode| {
        let mut memory = Reservation::new(pages(0..64).end).unwrap();
        fill(&mut memory, pages(0..8));
        fill(&mut memory, pages(16..17));
        let count = limit as usize + 2;
        let mut filler = Mapping::new(count * page_size()).unwrap();
        let mut odd = (1..count).step_by(2);
        assert!(odd.any(|page| filler.protect(pages(page..page + 1), false).is_err()));

        let read_before = bytes_read();
        let refused = memory.commit(pages(32..33));
        let read = bytes_read() - read_before;
        let released = memory.release(pages(4..8));
        drop(filler);
        assert!(read < 64 << 10, "naming the cause took {read} bytes from /proc");
        let message = refused.unwrap_err().to_string();
        assert!(message.contains(&format!("{limit} mappings (vm.max_map_count)")), "{message}");
        assert!(released.is_ok() || mode == Mode::Replaced);
        assert_filled(&memory, pages(0..if released.is_ok() { 4 } else { 8 }));
    });
}

#[test]
fn a_soft_data_limit_of_zero_stands_for_the_hard_one() {
    natively(|| {
        let unlimited = memory_limit().unwrap();
        assert!(set_rlimit(Resource::Data, 0));
        assert_eq!(memory_limit().unwrap(), unlimited);
        assert!(lower_hard_data_limit(1000 * MIB));
        let expected = unlimited.map_or(u64::MAX, |limit| limit.bytes).min(1000 * MIB as u64);
        assert_eq!(memory_limit().unwrap().unwrap().bytes, expected);
    });
}
