//! One load for many callers.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use dysect_testkit::HeapMeter;

use super::{Cache, cache};
use crate::common::service::wait_until;
use crate::common::table::affordable;
use crate::{ByValue, LIMIT, poll, slowly};

/// Runs `call` on 200 threads. It is given a function that returns once all have missed.
fn on_200_threads<R: Send>(
    cache: &Cache<u32, String>,
    call: impl Fn(&dyn Fn()) -> R + Sync,
) -> Vec<thread::Result<R>> {
    let misses = cache.stats().misses + 200;
    let all_have_missed = || wait_until("200 misses", || cache.stats().misses == misses);
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..200).map(|_| scope.spawn(|| call(&all_have_missed))));
        threads.into_iter().map(|thread| thread.join()).collect()
    })
}

#[test]
fn threads_that_miss_one_key_share_one_load() {
    let cache = cache();
    let results = on_200_threads(&cache, |wait| cache.get_with(&1, || (wait(), "tea".into()).1));
    assert!(results.into_iter().all(|result| result.unwrap() == "tea"));
    let stats = cache.stats();
    assert_eq!((stats.loads, stats.hits, stats.misses, stats.inserted), (1, 0, 200, 1));
}

#[test]
fn threads_share_an_error_and_the_next_call_tries_again() {
    let cache = cache::<u32, String>();
    let mut leader = Box::pin(cache.try_get_with_async(&1, slowly(Err("down"))));
    assert!(poll(&mut leader).is_pending());
    let results = thread::scope(|scope| {
        let threads =
            scope.spawn(|| on_200_threads(&cache, |_| cache.try_get_with(&1, || Err("again"))));
        wait_until("200 waiters", || cache.waiters(&1) == 200);
        assert_eq!(poll(&mut leader), Poll::Ready(Err("down".into())));
        threads.join().unwrap()
    });
    assert!(results.into_iter().all(|result| result.unwrap() == Err("down".into())));
    assert_eq!((cache.stats().loads, cache.stats().failed_loads), (1, 1));
    assert_eq!(cache.try_get_with(&1, || Ok::<_, ()>("tea".into())).unwrap(), "tea");
}

#[derive(Default)]
struct Wakes(AtomicU32);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
    }
}

#[test]
fn tasks_share_one_result_or_one_error_and_each_is_woken() {
    for result in [Ok(7), Err("down")] {
        let (cache, wakes) = (cache::<u32, u32>(), Arc::new(Wakes::default()));
        let waker = Waker::from(wakes.clone());
        let mut tasks = Vec::from_iter(
            (0..200).map(|_| Box::pin(cache.try_get_with_async(&1, slowly(result)))),
        );
        assert!(
            tasks
                .iter_mut()
                .all(|task| task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending())
        );
        assert!(tasks.iter_mut().all(|task| poll(task) == Poll::Ready(result.map_err(Arc::new))));
        assert_eq!(
            (cache.stats().loads, wakes.0.load(Relaxed), cache.get(&1)),
            (1, 199, result.ok())
        );
    }
}

#[test]
fn a_waiter_takes_over_from_a_loader_that_panics() {
    let (cache, loads) = (cache(), AtomicU32::new(0));
    let results = on_200_threads(&cache, |wait| {
        cache.get_with(&1, || {
            wait();
            assert!(loads.fetch_add(1, Relaxed) > 0);
            "tea".into()
        })
    });
    assert_eq!(
        (results.into_iter().flatten().filter(|it| it == "tea").count(), loads.into_inner()),
        (199, 2)
    );

    let mut leader =
        Box::pin(cache.get_with_async(&2, async { panic!("{}", slowly("down").await) }));
    let mut waiter = Box::pin(cache.get_with_async(&2, async { "rice".into() }));
    assert!(poll(&mut leader).is_pending() && poll(&mut waiter).is_pending());
    assert!(catch_unwind(AssertUnwindSafe(|| poll(&mut leader))).is_err());
    assert_eq!(poll(&mut waiter), Poll::Ready("rice".into()));
}

#[test]
fn a_waiter_with_another_type_of_error_loads_for_itself() {
    let cache = cache::<u32, u32>();
    let mut leader = Box::pin(cache.try_get_with_async(&1, slowly(Err("down"))));
    let mut waiter = Box::pin(cache.get_with_async(&1, async { 7 }));
    assert!(poll(&mut leader).is_pending() && poll(&mut waiter).is_pending());
    assert_eq!(
        (poll(&mut leader), poll(&mut waiter)),
        (Poll::Ready(Err("down".into())), Poll::Ready(7))
    );
}

#[test]
fn a_write_during_a_load_keeps_its_result_out() {
    type Write = fn(&Cache<u32, u32>);
    let writes: [(Write, Option<u32>); 4] = [
        (|cache| _ = cache.remove(&1), None),
        (|cache| cache.put(1, 8).unwrap(), Some(8)),
        (|cache| cache.retain(|&key, _| key != 1), None),
        (Cache::clear, None),
    ];
    for (write, left) in writes {
        let cache = cache();
        let mut calls = [7, 0].map(|value| Box::pin(cache.get_with_async(&1, slowly(value))));
        assert!(calls.iter_mut().all(|call| poll(call).is_pending()));
        write(&cache);
        assert!(calls.iter_mut().all(|call| poll(call) == Poll::Ready(7)));
        assert_eq!(cache.get(&1), left);

        // A caller that comes after the write does not get the older result either.
        cache.remove(&1);
        let mut older = Box::pin(cache.get_with_async(&1, slowly(7)));
        assert!(poll(&mut older).is_pending());
        write(&cache);
        assert_eq!(cache.get_with(&1, || 8), 8);
        assert_eq!((poll(&mut older), cache.get(&1)), (Poll::Ready(7), Some(8)));
    }
}

#[test]
fn a_write_to_another_key_leaves_a_load_alone() {
    let cache = cache::<u32, u32>();
    cache.get_with(&0, || (1..1000).map(|key| cache.put(key, key).unwrap()).count() as u32);
    assert_eq!(cache.get(&0), Some(999));
}

#[test]
fn a_loader_may_ask_for_another_key_at_any_depth_and_panics_on_its_own() {
    fn chain(cache: &Cache<u32, u32>, key: u32, last: u32) -> u32 {
        cache.get_with(&key, || {
            if key == 100 { cache.get_with(&last, || 0) } else { chain(cache, key + 1, last) + 1 }
        })
    }
    let assert_says_so = |call: &dyn Fn()| {
        let panic = catch_unwind(AssertUnwindSafe(call)).unwrap_err();
        assert!(panic.downcast_ref::<&str>().unwrap().contains("the key that it is loading"));
    };
    let cache = cache();
    assert_says_so(&|| _ = chain(&cache, 0, 100));
    assert_says_so(&|| _ = chain(&cache, 0, 0));
    assert_says_so(&|| {
        _ = poll(&mut Box::pin(cache.get_with_async(&1, cache.get_with_async(&1, async { 0 }))))
    });
    assert_eq!((chain(&cache, 0, 101), cache.len()), (100, 102));
}

#[test]
fn loads_that_are_cancelled_leave_nothing() {
    let cache = cache::<u32, u32>();
    let (empty, heap) = (cache.allocation_size(), HeapMeter::start());
    for start in (0..affordable(1_000_000) as u32).step_by(50_000) {
        let keys = Vec::from_iter(start..start + 50_000);
        let mut calls =
            Vec::from_iter(keys.iter().map(|key| Box::pin(cache.get_with_async(key, pending()))));
        assert!(calls.iter_mut().all(|call| poll(call).is_pending()));
    }
    assert_eq!((heap.held(), cache.allocation_size()), (0, empty));
}

#[test]
fn a_value_that_cannot_be_stored_is_still_returned_and_shared() {
    let (cache, long) = (cache::<u32, String>(), "x".repeat(LIMIT));
    let mut calls = [long.clone(), String::new()]
        .map(|value| Box::pin(cache.get_with_async(&1, slowly(value))));
    assert!(calls.iter_mut().all(|call| poll(call).is_pending()));
    assert!(calls.iter_mut().all(|call| poll(call) == Poll::Ready(long.clone())));
    assert!(cache.is_empty());
}

#[test]
fn a_call_from_the_closure_of_retain_panics() {
    let cache = cache::<u32, u32>();
    cache.put(1, 1).unwrap();
    let calls: [&dyn Fn(); 4] = [
        &|| _ = cache.put(2, 2),
        &|| _ = cache.remove(&1),
        &|| _ = cache.get_with(&2, || 2),
        &|| cache.clear(),
    ];
    for call in calls {
        assert!(catch_unwind(AssertUnwindSafe(|| cache.retain(|_, _| (call(), false).1))).is_err());
    }
    assert_eq!((cache.len(), cache.get_with(&2, || 3)), (1, 3));
}

#[test]
fn the_cache_and_its_futures_cross_threads() {
    fn sent<T: Send>(value: T) -> T {
        value
    }
    let cache = cache::<String, String>();
    let clone = sent(cache.clone());
    let mut call =
        Box::pin(sent(cache.try_get_with_async("tea", slowly(Ok::<_, ()>("green".into())))));
    assert!(poll(&mut call).is_pending());
    assert!(thread::scope(|scope| scope.spawn(|| poll(&mut call)).join().unwrap()).is_ready());
    assert_eq!(clone.get("tea").unwrap(), "green");
}

#[test]
fn a_call_is_not_many_times_as_large_as_its_loader() {
    let (cache, load) = (cache::<u32, u8>(), slowly([0_u8; 5_000]));
    let load = async { load.await[0] };
    assert!(size_of_val(&load) * 2 + 500 > size_of_val(&cache.get_with_async(&1, load)));
}
