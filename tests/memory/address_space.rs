//! Address space, mappings and system calls are resources too.

use dysect::kind::{Cuckoo, Dysect, Linear, RobinHood, Vm};
use dysect::vmem::Usage;
use dysect::{Budget, HashMap, HashSet};
use rustix::process::Resource;

use crate::Plain;
use crate::common::table::{Table, is_long};
use crate::common::{GIB, MIB, assert_holds, assert_within, fill, for_every_table, key};
use crate::hosts::{can_allocate, limit};
use crate::mappings::mappings;
use crate::process::{calls_between_marks, in_children, isolated, mark_trace};

fn address_space() -> usize {
    Usage::current().unwrap().address_space as usize
}

fn assert_address_space_comes_back<Kind: Table>() {
    let room = if is_long() && Kind::IS_DYSECT { 17_000_000 } else { 2_200_000 };
    let (bytes, count) = (address_space(), mappings().len());
    let maps = [(); 4].map(|()| {
        let mut map = Plain::<Kind>::new();
        map.reserve(room);
        fill(&mut map, 0..1);
        map.shrink_to_fit();
        map
    });
    assert!(maps.iter().all(|map| map.stats().reserved_bytes == 0 && map[&key(0)] == 0));
    assert!(address_space() < bytes + MIB && mappings().len() <= count + 1);

    let mut map = Plain::<Kind>::with_capacity(room);
    fill(&mut map, 0..100_000);
    map.shrink_to_fit();
    assert_within("address space", address_space() - bytes, 2.0, map.allocation_size(), MIB);
    fill(&mut map, 100_000..200_000);
    assert_holds(&map, 0..200_000);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn shrinking_returns_address_space_and_mappings() {
    isolated(|| {
        for is_limited in [false, true] {
            if is_limited {
                limit(Resource::As, GIB);
            }
            assert_address_space_comes_back::<Dysect<Vm>>();
            assert_address_space_comes_back::<Linear<Vm>>();
            assert_address_space_comes_back::<RobinHood<Vm>>();
            assert_address_space_comes_back::<Cuckoo<Vm>>();
        }
    });
}

#[test]
fn the_mappings_of_tags_come_back_too() {
    isolated(|| {
        let count = mappings().len();
        let mut set = HashSet::with_capacity(6_000_000);
        set.insert([1_u8; 3]);
        set.shrink_to_fit();
        assert!(set.stats().reserved_bytes == 0 && mappings().len() <= count);
    });
}

fn assert_40_000_maps_leave_room_for_a_thread() {
    let count = if is_long() { 40_000 } else { 4_000 };
    let (mut first, before) = (HashMap::new(), mappings().len());
    fill(&mut first, 0..5_000);
    let mut maps = vec![first; count];
    maps.iter_mut().for_each(|map| fill(map, 5_000..5_010));
    assert_within("mappings", mappings().len() - before, 1.0, count, 10);
    std::thread::spawn(move || assert_holds(&maps[count - 1], 0..5_010)).join().unwrap();
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn middling_maps_do_not_use_up_the_mappings() {
    let limited = || {
        limit(Resource::Data, 16 * GIB);
        assert_40_000_maps_leave_room_for_a_thread();
    };
    in_children(&[], &[&assert_40_000_maps_leave_room_for_a_thread, &limited]);
}

/// Wide values fill the budget in fewer inserts.
fn assert_leaves_250_mib(count: usize) {
    limit(Resource::As, GIB);
    let builder = Plain::<Dysect<Vm>, [u64; 63]>::builder().budget(Budget::new(600 * MIB));
    let mut maps = Vec::from_iter((0..count).map(|_| builder.clone().build().unwrap()));
    let refusal =
        (0..).find_map(|index| maps[index % count].checked_insert(key(index), [0; 63]).err());
    assert_eq!(refusal.unwrap().error().kind(), dysect::ErrorKind::Ceiling);
    assert!(can_allocate(250 * MIB), "{} bytes are mapped", address_space());
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn maps_on_a_budget_leave_the_rest_of_ulimit_v_to_malloc() {
    let steps = [16, 35, 64].map(|count| move || assert_leaves_250_mib(count));
    in_children(&[], &[&steps[0], &steps[1], &steps[2]]);
}

fn a_map_of_100_000_entries_takes_few_system_calls<Kind: Table>() {
    let build_twice = || {
        // The first map reads the host's settings for all that follow.
        for _ in 0..2 {
            fill(&mut Plain::<Kind>::new(), 0..100_000);
            mark_trace();
        }
    };
    if let Some(calls) = calls_between_marks(build_twice) {
        assert!(calls.len() <= 150, "{} calls", calls.len());
        assert!(!calls.iter().any(|call| call.contains("open")), "{calls:#?}");
    }
}

for_every_table!(a_map_of_100_000_entries_takes_few_system_calls);
