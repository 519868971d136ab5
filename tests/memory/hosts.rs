//! Resource limits, locked memory and valgrind. Each child sets its own limits.

use std::process::Command;

use dysect::kind::{Cuckoo, Dysect, Linear, RobinHood, Vm};
use dysect::{ErrorKind, HashMap};
use dysect_testkit::skip;
use rustix::mm::{MlockAllFlags, mlockall};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::Plain;
use crate::common::table::{Table, affordable};
use crate::common::{
    GIB, MIB, PAIR, assert_holds, assert_within, fill, fill_until_refused, for_every_table, key,
    unfill,
};
use crate::meter::Meter;
use crate::process::{in_children, isolated};

const TIB: usize = 1 << 40;

pub fn limit(resource: Resource, bytes: usize) {
    setrlimit(resource, Rlimit { current: Some(bytes as u64), ..getrlimit(resource) }).unwrap();
}

pub fn can_allocate(bytes: usize) -> bool {
    let mut block = Vec::<u8>::new();
    let granted = block.try_reserve_exact(bytes).is_ok();
    std::hint::black_box(block);
    granted
}

fn assert_leaves_room_under<Kind: Table>(resource: Resource) {
    isolated(|| {
        limit(resource, GIB);
        let entries = Kind::size(5_000_000, 300_000);
        let mut map = Plain::<Kind>::new();
        fill(&mut map, 0..entries);
        assert!(can_allocate(500_000_000));
        assert_holds(&map, 0..entries);
    });
}

fn new_works_under_ulimit_v_and_leaves_room<Kind: Table>() {
    assert_leaves_room_under::<Kind>(Resource::As);
}

fn new_works_under_ulimit_d_and_leaves_room<Kind: Table>() {
    assert_leaves_room_under::<Kind>(Resource::Data);
}

fn running_out_of_address_space_is_a_clean_refusal<Kind: Table>() {
    isolated(|| {
        let room = 8 * MIB;
        limit(Resource::As, dysect::vmem::Usage::current().unwrap().address_space as usize + room);
        let mut map = Plain::<Kind>::builder().min_load(0.85).build().unwrap();
        let error = fill_until_refused(&mut map);
        limit(Resource::As, GIB);
        assert_eq!(error.kind(), ErrorKind::System, "{error}");
        assert!(map.len() * PAIR > room / 2, "refused at {} entries: {error}", map.len());
        let entries = map.len();
        fill(&mut map, entries..entries + 50_000);
        assert_holds(&map, 0..entries + 50_000);
    });
}

fn locked_memory_keeps_the_bound_and_comes_back<Kind: Table>() {
    isolated(|| {
        if mlockall(MlockAllFlags::CURRENT | MlockAllFlags::FUTURE).is_err()
            || !can_allocate(128 * MIB)
        {
            return skip("this process may not lock enough memory (ulimit -l)");
        }
        // Should a reservation be faulted in whole, this stops it before the machine suffers.
        limit(Resource::Data, 2 * GIB);
        let entries = Kind::size(1_000_000, 300_000);
        for reserve in [false, true] {
            let meter = Meter::start::<Kind>();
            let mut map = if reserve && Kind::IN_PLACE {
                Plain::with_reserve(GIB).unwrap()
            } else {
                Plain::<Kind>::new()
            };
            fill(&mut map, 0..entries);
            assert_within("the peak", meter.peak::<Kind>(), Kind::PEAK, entries * PAIR, MIB);
            unfill(&mut map, entries / 10..entries);
            map.shrink_to_fit();
            assert_within(
                "memory after shrinking",
                meter.held::<Kind>(),
                Kind::PEAK,
                map.len() * PAIR,
                MIB,
            );
            fill(&mut map, entries / 10..entries / 5);
            assert_holds(&map, 0..entries / 5);
        }
    });
}

fn valgrind_finds_no_fault<Kind: Table>() {
    if Command::new("valgrind").arg("--version").output().is_err() {
        return skip("valgrind is not installed");
    }
    let body = || {
        let reserved = Kind::IN_PLACE.then(|| Plain::<Kind>::with_reserve(GIB).unwrap());
        for mut map in reserved.into_iter().chain([Plain::new()]) {
            let entries = Kind::size(150_000, 12_000);
            fill(&mut map, 0..entries);
            unfill(&mut map, 1_000..entries);
            map.shrink_to_fit();
            assert_holds(&map.clone(), 0..1_000);
            assert_eq!(map.into_iter().count(), 1_000);
        }
    };
    in_children(&["valgrind", "--quiet", "--error-exitcode=1"], &[&body]);
}

for_every_table!(
    new_works_under_ulimit_v_and_leaves_room,
    new_works_under_ulimit_d_and_leaves_room,
    running_out_of_address_space_is_a_clean_refusal,
    locked_memory_keeps_the_bound_and_comes_back,
    valgrind_finds_no_fault,
);

#[test]
fn a_reservation_beyond_ulimit_v_names_the_limit_and_the_size() {
    isolated(|| {
        limit(Resource::As, GIB);
        let errors = [
            HashMap::<u64, u64>::with_reserve(TIB).unwrap_err(),
            Plain::<Linear<Vm>>::with_reserve(TIB).unwrap_err(),
            Plain::<RobinHood<Vm>>::with_reserve(TIB).unwrap_err(),
            Plain::<Cuckoo<Vm>>::with_reserve(TIB).unwrap_err(),
        ];
        for error in errors {
            assert_eq!(error.kind(), ErrorKind::System);
            assert!(
                ["1 TiB", "1 GiB", "ulimit -v"].iter().all(|part| error.to_string().contains(part)),
                "{error}"
            );
        }
    });
}

/// Wide values reach the limit in fewer inserts.
fn assert_commits_up_to_ulimit_d<Kind: Table>(bytes: usize) {
    const WORDS: usize = 15;
    limit(Resource::Data, bytes);
    let mut map = Plain::<Kind, [u64; WORDS]>::with_reserve(TIB).unwrap();
    let refusal = (0..)
        .find_map(|index| map.checked_insert(key(index), [index as u64; WORDS]).err())
        .unwrap();
    limit(Resource::Data, 2 * GIB);
    let error = refusal.error();
    assert!(
        error.kind() == ErrorKind::System && error.to_string().contains("ulimit -d"),
        "{error}"
    );
    // The harness's stacks and heap count toward the limit too.
    assert!(map.allocation_size() + 8 * MIB >= bytes * 95 / 100, "refused at {:?}", map.stats());
    assert!((0..map.len()).all(|index| map[&key(index)][WORDS - 1] == index as u64));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_reservation_under_ulimit_d_works_until_the_limit_is_committed() {
    isolated(|| {
        assert_commits_up_to_ulimit_d::<Dysect<Vm>>(affordable(GIB));
        assert_commits_up_to_ulimit_d::<Linear<Vm>>(32 * MIB);
        assert_commits_up_to_ulimit_d::<RobinHood<Vm>>(32 * MIB);
        assert_commits_up_to_ulimit_d::<Cuckoo<Vm>>(32 * MIB);
    });
}
