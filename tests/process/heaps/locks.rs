//! A heap that grows under the locks of this crate.

use std::hint::black_box;
use std::sync::mpsc;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use dysect::{Budget, ByteMap, ConcurrentMap};

use super::{BURST, small_blocks};
use crate::process::{each_with_arenas, isolated_with_arenas};
use crate::service::{LIMIT, MIB, Service, wait_until};

/// Keeps a burst of what `copy` returns for a value of each size.
fn assert_copies_wait<T>(copy: impl Fn(&ByteMap, &ConcurrentMap<u8, Vec<u8>>) -> Option<T>) {
    let keep = |size: usize| {
        let service = Service::start();
        let (store, map) = (
            ByteMap::builder().budget(service.budget.clone()).build().unwrap(),
            ConcurrentMap::new(),
        );
        store.insert("tea", vec![1; size]).unwrap();
        map.insert(0, vec![1; size]);
        let _kept =
            black_box(Vec::from_iter((0..BURST / size).map(|_| copy(&store, &map).unwrap())));
        service.assert_stayed_under_the_limit();
    };
    each_with_arenas(&[&|| keep(500), &|| keep(30_000)]);
}

#[test]
fn copies_from_get_cannot_outrun_the_cache() {
    assert_copies_wait(|store, _| store.get("tea"));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn copies_from_get_shared_cannot_outrun_the_cache() {
    assert_copies_wait(|store, _| store.get_shared("tea").unwrap());
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn clones_from_a_concurrent_map_cannot_outrun_the_cache() {
    assert_copies_wait(|_, map| map.get(&0));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn copies_in_nested_closures_cannot_outrun_the_cache() {
    assert_copies_wait(|store, map| map.read(&0, |_, _| store.read("tea", <[u8]>::to_vec)));
}

#[test]
fn a_thread_never_waits_under_a_lock_or_in_a_forked_child() {
    isolated_with_arenas(|| {
        let mut service = Service::start();
        service.stop_writing();
        let one_shard = ByteMap::builder().budget(service.budget.clone()).shards(1).evict(true);
        let (cache, waits) = (one_shard.build().unwrap(), || service.budget.stats().waits);
        cache.insert("tea", "green").unwrap();
        let before = waits();
        let child = || {
            drop(black_box(vec![1_u8; 100 * MIB]));
            assert_eq!(waits(), before);
        };
        assert!(dysect_testkit::fork(child, || ()).success());
        let grow = |_: &[u8]| (small_blocks(50 * MIB).len(), waits());
        assert_eq!(cache.read("tea", grow), Some((50 << 10, before)));
    });
}

/// Runs `work` while all room lies in a shard that is locked, but for 8 MiB. That is for new threads,
/// since mimalloc gives each its own huge pages.
fn beside_a_locked_shard(work: impl FnOnce(&Budget)) {
    let budget = Budget::for_process(64 * MIB).unwrap();
    let cache = ByteMap::builder().budget(budget.clone()).shards(1).evict(true).build().unwrap();
    let for_threads = budget.try_charge(8 * MIB).unwrap();
    (0..100_000_u32).for_each(|id| cache.insert(id.to_le_bytes(), [0; 1000]).unwrap());
    drop(for_threads);
    let ((locked, is_locked), (done, is_done)) = (mpsc::channel(), mpsc::channel::<()>());
    let hold = move |_: &[u8]| locked.send(()).map(|()| is_done.recv());
    thread::scope(|scope| {
        let reader = scope.spawn(|| cache.read(99_999_u32.to_le_bytes(), hold));
        is_locked.recv().unwrap();
        work(&budget);
        drop(done);
        assert!(reader.join().unwrap().is_some());
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_heap_goes_on_although_the_room_lies_in_a_shard_that_stays_locked() {
    isolated_with_arenas(|| beside_a_locked_shard(|_| drop(black_box(vec![1_u8; 30 * MIB]))));
}

#[test]
fn a_small_allocation_does_not_queue_behind_a_large_one() {
    isolated_with_arenas(|| {
        let mut large = None;
        beside_a_locked_shard(|budget| {
            let (start, has_started) = mpsc::channel();
            let allocate = move || has_started.recv().map(|()| Vec::<u8>::with_capacity(30 * MIB));
            let large = large.insert(thread::spawn(allocate));
            start.send(()).unwrap();
            wait_until("a goal that leaves room for the block", || budget.excess() > 20 * MIB);
            let _small = black_box(Vec::from_iter((0..10).map(|_| vec![1_u8; 40_000])));
            assert!(!large.is_finished());
        });
        assert!(large.unwrap().join().unwrap().is_ok());
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_heap_goes_on_although_the_watcher_waits_for_it_in_a_clock() {
    isolated_with_arenas(|| {
        let (budget, time) =
            (Budget::for_process(LIMIT).unwrap(), Arc::new(Mutex::new(Duration::ZERO)));
        let shared = time.clone();
        let timed = ByteMap::builder().budget(budget).clock(move || *shared.lock().unwrap());
        let cache = timed.evict(true).build().unwrap();
        let insert =
            |id: u32| cache.insert_with_ttl(id.to_le_bytes(), [0; 1000], Duration::from_secs(9));
        (0..300_000).try_for_each(insert).unwrap();
        let held = time.lock().unwrap();
        let _block = black_box(Vec::<u8>::with_capacity(BURST));
        drop(held);
        wait_until("a smaller cache", || cache.allocation_size() < LIMIT - BURST);
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_child_that_is_forked_while_a_thread_waits_can_have_a_budget_of_its_own() {
    isolated_with_arenas(|| {
        let mut waiter = None;
        beside_a_locked_shard(|budget| {
            waiter = Some(thread::spawn(|| black_box(Vec::<u8>::with_capacity(30 * MIB))));
            wait_until("a goal that leaves room for the block", || budget.excess() > 20 * MIB);
            let child = || {
                let budget = Budget::for_process(LIMIT).unwrap();
                drop(small_blocks(20 * MIB));
                assert!(budget.try_charge(150 * MIB).is_ok());
            };
            assert!(dysect_testkit::fork(child, || ()).success());
        });
        waiter.unwrap().join().unwrap();
    });
}
