//! The members keep the room that the heap does not need, and get it back.

use std::hint::black_box;
use std::thread;
use std::time::Duration;

use dysect::{Budget, ByteMap, VmDysect};

use super::{blocks, call_the_allocator, resident};
use crate::process::{each_with_arenas, in_children, isolated_with_arenas};
use crate::service::{LIMIT, MIB, Service, wait_until};

/// What the watcher evicts from a full cache while `work` runs, and while its result is held.
fn evicted_by<T>(service: &Service, work: impl FnOnce() -> T) -> usize {
    let before = service.budget.stats().reclaimed_bytes;
    let _held = black_box(work());
    thread::sleep(Duration::from_millis(100));
    (service.budget.stats().reclaimed_bytes - before) as usize
}

#[test]
fn blocks_that_fail_or_cannot_be_meant_to_be_filled_leave_the_cache_alone() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let small = || black_box(vec![1_u8; 16]);
        let evicted = evicted_by(&service, || {
            let (mut refused, mut reserved) = (small(), small());
            assert!(refused.try_reserve(1 << 50).is_err());
            reserved.reserve(1 << 30);
            let untouched = [300, 400, 400, 4096].map(|size| Vec::<u8>::with_capacity(size * MIB));
            (refused, reserved, untouched, vec![0_u8; 400 * MIB])
        });
        assert!(evicted < LIMIT / 8, "{evicted}");
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_buffer_that_shrinks_does_not_count_as_growth() {
    isolated_with_arenas(|| {
        let mut buffer = vec![1_u8; 100 * MIB];
        let service = Service::start();
        buffer.truncate(90 * MIB);
        let evicted = evicted_by(&service, || buffer.shrink_to_fit());
        assert!(evicted < 4 * MIB && black_box(buffer).capacity() == 90 * MIB, "{evicted}");
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_short_burst_costs_the_cache_at_most_twice_its_size() {
    let burst = |size: usize| {
        let service = Service::start();
        let evicted = evicted_by(&service, || blocks(size, 20 * MIB));
        assert!((10 * MIB..=40 * MIB).contains(&evicted), "{evicted} for blocks of {size}");
    };
    each_with_arenas(&[&|| burst(20 * MIB), &|| burst(60_000), &|| burst(1000)]);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn batches_from_pages_that_the_allocator_keeps_leave_the_cache_the_rest() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let mut last_blocks = Vec::new();
        for _ in 0..4 {
            last_blocks.push(blocks(60_000, 130 * MIB).pop());
            thread::sleep(Duration::from_secs(1));
        }
        let mut batch = blocks(60_000, 130 * MIB);
        let left = LIMIT - (resident() - service.budget.used());
        wait_until("three quarters of the rest", || service.budget.used() > left / 4 * 3);
        last_blocks.push(batch.pop());
        drop(batch);
        let mut map = VmDysect::builder().budget(service.budget.clone()).build().unwrap();
        (0..30_000_u64).for_each(|id| _ = map.insert(id, [id; 127]));
        service.assert_stayed_under_the_limit();
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_room_of_a_freed_block_is_granted_at_once() {
    let after_a_block = |take: fn(&Budget)| {
        let service = Service::start();
        let charge = service.budget.try_charge(200 * MIB).unwrap();
        let block = black_box(vec![1_u8; 200 * MIB]);
        drop(charge);
        wait_until("a measurement", || service.budget.stats().outside_bytes > 200 * MIB);
        drop(block);
        wait_until("the allocator", || {
            call_the_allocator();
            resident() < service.budget.used() + 30 * MIB
        });
        take(&service.budget);
        service.assert_stayed_under_the_limit();
    };
    let charge = |budget: &Budget| drop(budget.try_charge(200 * MIB).unwrap());
    let store = |budget: &Budget| {
        let store = ByteMap::builder().budget(budget.clone()).build().unwrap();
        (0..15_000_u16).for_each(|id| store.insert(id.to_le_bytes(), [1; 10_000]).unwrap());
    };
    let cache = |budget: &Budget| {
        let cache = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
        cache.insert("tea", vec![0; 60 * MIB]).unwrap();
    };
    let map = |budget: &Budget| {
        let mut map = VmDysect::builder().budget(budget.clone()).build().unwrap();
        (0..150_000_u64).for_each(|id| _ = map.insert(id, [id; 127]));
    };
    // mimalloc would keep the block for a while.
    in_children(
        &["env", "--unset=MALLOC_ARENA_MAX", "MIMALLOC_PURGE_DELAY=0"],
        &[&|| after_a_block(charge), &|| after_a_block(store), &|| after_a_block(cache), &|| {
            after_a_block(map)
        }],
    );
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn an_unused_charge_does_not_hide_the_heap_from_the_next_one() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let _heap = black_box(vec![1_u8; 100 * MIB]);
        wait_until("a measurement", || service.budget.stats().outside_bytes > 100 * MIB);
        let _first = service.budget.try_charge(100 * MIB).unwrap();
        assert!(service.budget.try_charge(100 * MIB).is_err());
    });
}

#[test]
fn a_charge_that_is_dropped_gives_no_room_while_its_memory_stays() {
    let drop_charges = |count: usize| {
        let service = Service::start();
        let charges =
            Vec::from_iter((0..count).map(|_| service.budget.try_charge(60 * MIB / count)));
        let _heap = black_box(vec![1_u8; 60 * MIB]);
        assert!(charges.into_iter().all(|charge| charge.is_ok()));
        let stats = service.budget.stats();
        assert!(stats.outside_bytes > 58 * MIB, "{stats:?}");
        let inserted = || service.caches[0].stats().inserted;
        let before = inserted();
        wait_until("more writes", || inserted() > before + 100_000);
        service.assert_stayed_under_the_limit();
    };
    each_with_arenas(&[&|| drop_charges(1), &|| drop_charges(1000)]);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_block_beyond_the_limit_counts_as_far_as_it_is_filled() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let mut block = Vec::with_capacity(1 << 30);
        for size in 1..=130 {
            block.resize(size * MIB, 1_u8);
            thread::sleep(Duration::from_millis(2));
        }
        assert!(block.try_reserve(1 << 50).is_err());
        wait_until("a cache in the rest", || service.payload() > 90 * MIB);
        service.assert_stayed_under_the_limit();
        black_box(block);
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_reservation_that_fails_costs_no_room_for_a_copy() {
    isolated_with_arenas(|| {
        let mut buffer = black_box(vec![1_u8; 100 * MIB]);
        let service = Service::start();
        assert!(evicted_by(&service, || buffer.try_reserve(1 << 50).unwrap_err()) < 4 * MIB);
    });
}
