//! Memory that glibc keeps comes back.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;

use crate::process::isolated_with_arenas;
use crate::service::{MIB, Service, wait_until};

/// Leaves glibc with 200 MiB of free blocks, behind the one that it returns.
fn last_of_a_batch() -> Option<Vec<u8>> {
    black_box(Vec::from_iter((0..50 << 10).map(|_| vec![1_u8; 4096]))).pop()
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_cache_gets_back_what_a_batch_has_freed() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let _last = last_of_a_batch();
        wait_until("a full cache", || service.payload() > 200 * MIB);
        // `calloc` writes to all of a block that it takes from those pages.
        let _zeroed = black_box(vec![0_u8; 160 * MIB]);
        service.assert_stayed_under_the_limit();
        assert!(service.payload() > 30 * MIB, "{:?}", service.budget.stats());
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn freed_blocks_keep_neither_a_charge_nor_another_thread_from_their_room() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let _last = last_of_a_batch();
        drop(service.budget.try_charge(200 * MIB).unwrap());
        let _second = last_of_a_batch();
        let _third = thread::spawn(last_of_a_batch).join().unwrap();
        service.assert_stayed_under_the_limit();
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_ends_of_arenas_come_back_once_they_have_kept_a_quarter_of_the_limit() {
    isolated_with_arenas(|| {
        let service = Service::start();
        // After this glibc serves blocks of that size from its arenas, and keeps twice as much.
        drop(black_box(vec![1_u8; 30 * MIB]));
        let all_have_one = Barrier::new(4);
        // glibc shortens an arena when a block is freed in it, so each thread keeps its own.
        let serve = || {
            drop((black_box(vec![1_u8; 29 * MIB]), all_have_one.wait()));
            assert!(service.payload() < 200 * MIB);
            wait_until("a full cache", || {
                drop(black_box(vec![1_u8; 100_000]));
                service.payload() > 200 * MIB
            });
        };
        thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(serve)));
    });
}
