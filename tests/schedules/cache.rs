//! `Cache`: loads beside each other, beside writes, and cancelled.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use dysect_shuttled::Cache;
use shuttle::future::{block_on, yield_now};
use shuttle::thread;

use crate::{at_once, explore};

fn cache() -> Cache<u32, u32> {
    Cache::builder().limit(1 << 20).build().unwrap()
}

/// Reads `source`, and lets other threads run before it returns that.
fn read(source: &AtomicU32) -> u32 {
    (source.load(Relaxed), thread::yield_now()).0
}

#[test]
fn threads_and_tasks_that_miss_one_key_load_it_once() {
    explore(500, || {
        let (cache, source) = (cache(), AtomicU32::new(7));
        let blocking = || assert_eq!(cache.get_with(&1, || read(&source)), 7);
        let task = || {
            assert_eq!(block_on(cache.get_with_async(&1, async { (yield_now().await, 7).1 })), 7)
        };
        at_once([&blocking, &blocking, &task]);
        assert_eq!(cache.stats().loads, 1);
    });
}

#[test]
fn a_task_that_is_cancelled_as_leader_or_as_waiter_holds_up_nobody() {
    explore(500, || {
        let (cache, source) = (cache(), AtomicU32::new(7));
        let cancelled = || {
            let mut call = pin!(cache.get_with_async(&1, std::future::pending()));
            block_on(poll_fn(|context| Poll::Ready(call.as_mut().poll(context).is_ready())));
            thread::yield_now();
        };
        let patient = || assert_eq!(cache.get_with(&1, || read(&source)), 7);
        at_once([&cancelled, &cancelled, &patient, &patient]);
        assert_eq!((cache.stats().inserted, cache.waiters(&1)), (1, 0));
    });
}

#[test]
fn an_error_reaches_its_waiters_and_is_never_stored() {
    explore(500, || {
        let (cache, source) = (cache(), AtomicU32::new(7));
        let call = || assert_eq!(cache.try_get_with(&1, || Err(read(&source))), Err(7.into()));
        at_once([&call, &call, &call]);
        assert_eq!(cache.get_with(&1, || 8), 8);
    });
}

#[test]
fn nothing_older_than_a_write_is_stored_or_loaded_after_it() {
    let writes: [fn(&Cache<u32, u32>); 4] = [
        |cache| _ = cache.remove(&1),
        |cache| cache.insert(&1, &2).unwrap(),
        |cache| cache.retain(|_, _| false),
        Cache::clear,
    ];
    for write in writes {
        explore(500, move || {
            let (cache, source) = (cache(), AtomicU32::new(1));
            let load = || cache.get_with(&1, || read(&source));
            let change = || {
                source.store(2, Relaxed);
                write(&cache);
                assert_eq!(load(), 2);
            };
            at_once([&|| _ = load(), &|| _ = load(), &change]);
            assert_eq!(cache.get(&1), Some(2));
        });
    }
}

#[test]
fn a_value_that_is_due_is_refreshed_once_and_nobody_misses() {
    explore(500, || {
        let seconds = std::sync::Arc::new(AtomicU32::new(0));
        let (clock, source) = (seconds.clone(), AtomicU32::new(2));
        let builder =
            Cache::<u32, u32>::builder().limit(1 << 20).refresh_after(Duration::from_secs(1));
        let cache =
            builder.clock(move || Duration::from_secs(clock.load(Relaxed).into())).build().unwrap();
        cache.insert(&1, &1).unwrap();
        seconds.store(1, Relaxed);
        let call = || _ = cache.get_with(&1, || read(&source));
        at_once([&call, &call, &call]);
        assert_eq!((cache.stats().loads, cache.stats().misses, cache.get(&1)), (1, 0, Some(2)));
    });
}

#[test]
fn the_lead_reaches_a_patient_caller_past_any_that_leave_and_beside_a_removal() {
    explore(1000, || {
        let (cache, source) = (cache(), AtomicU32::new(7));
        let leaving = || {
            let mut call = pin!(cache.get_with_async(&1, std::future::pending()));
            // The second poll may take over from a caller that has left.
            for _ in 0..2 {
                if block_on(poll_fn(|context| Poll::Ready(call.as_mut().poll(context).is_ready())))
                {
                    break;
                }
                thread::yield_now();
            }
        };
        let patient = || assert_eq!(cache.get_with(&1, || read(&source)), 7);
        at_once([&leaving, &leaving, &leaving, &patient, &|| _ = cache.remove(&1)]);
        assert_eq!((cache.waiters(&1), cache.get_with(&1, || 7)), (0, 7));
    });
}

#[test]
fn callers_beside_a_hung_refresh_are_answered_by_each_other_or_by_an_insert() {
    // The refresh is young enough to be joined, and then it is not.
    for age in [1, 20] {
        explore(500, move || {
            let seconds = std::sync::Arc::new(AtomicU32::new(0));
            let (clock, source) = (seconds.clone(), AtomicU32::new(2));
            let cache = Cache::<u32, u32>::builder()
                .limit(1 << 20)
                .refresh_after(Duration::from_secs(10))
                .clock(move || Duration::from_secs(clock.load(Relaxed).into()))
                .build()
                .unwrap();
            cache.insert_with_ttl(&1, &1, Duration::from_secs(11)).unwrap();
            seconds.store(10, Relaxed);
            let mut hung = pin!(cache.get_with_async(&1, std::future::pending()));
            block_on(poll_fn(|context| Poll::Ready(hung.as_mut().poll(context).is_ready())));
            seconds.store(10 + age, Relaxed);
            let call = || assert_eq!(cache.get_with(&1, || read(&source)), 2);
            let insert = || _ = (age == 1).then(|| cache.insert(&1, &2));
            at_once([&call, &call, &insert]);
            assert_eq!(cache.stats().loads, 1 + u64::from(age == 20));
        });
    }
}
