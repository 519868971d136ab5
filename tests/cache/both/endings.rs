//! Loads that end after a cancellation, beside a hung refresh, and in an outage.

use std::future::pending;
use std::task::Poll;

use super::{Cache, cache, timed};
use crate::common::bytes::Time;
use crate::{ByValue, poll, seconds, slowly, taking};

/// A cache whose key 1 has the value 1, which is due for a refresh and has 50 seconds left.
fn due(time: &Time) -> Cache<u32, u32> {
    let builder = timed(time).refresh_after(seconds(10)).time_to_live(seconds(60));
    let cache = builder.build().unwrap();
    cache.put(1, 1).unwrap();
    time.pass(10_000);
    cache
}

#[test]
fn callers_that_give_up_are_answered_since_the_newest_takes_over() {
    let (time, cache) = (Time::default(), cache::<u32, u32>());
    let (mut calls, mut answered) = (Vec::new(), 0);
    for now in (0..2500).step_by(10) {
        if now % 20 == 0 && now < 2000 {
            let end = if now == 0 { 120 } else { now + 200 };
            calls.push((end, Box::pin(cache.get_with_async(&1, taking(&time, 150, 7)))));
        }
        calls.retain_mut(|(end, call)| {
            let is_ready = now < *end && poll(call).is_ready();
            answered += u32::from(is_ready);
            now < *end && !is_ready
        });
        time.pass(10);
    }
    assert!(answered >= 90 && cache.stats().loads == 2, "{answered}: {:?}", cache.stats());
}

#[test]
fn the_lead_passes_over_waiters_that_leave_and_goes_to_a_newer_caller() {
    let cache = cache::<u32, u32>();
    let call = |value: u32| Box::pin(cache.get_with_async(&1, slowly(value)));
    let mut calls = Vec::from([1, 2, 3, 4].map(call));
    assert!(calls.iter_mut().all(|call| poll(call).is_pending()));
    drop((calls.remove(0), calls.pop()));
    assert!(calls.iter_mut().all(|call| poll(call).is_pending()));
    assert_eq!(cache.stats().loads, 2);

    // The one that is to take over now is not polled.
    calls.pop();
    assert_eq!((cache.get_with(&1, || 5), poll(&mut calls[0])), (5, Poll::Ready(5)));
}

#[test]
fn an_insert_answers_those_who_wait_for_a_hung_refresh() {
    let time = Time::default();
    let cache = due(&time);
    time.pass(49_000);
    let mut refresh = Box::pin(cache.get_with_async(&1, pending()));
    assert!(poll(&mut refresh).is_pending());
    time.pass(1000);
    let mut waiter = Box::pin(cache.get_with_async(&1, async { unreachable!() }));
    assert!(poll(&mut waiter).is_pending());
    cache.put(1, 2).unwrap();
    assert_eq!(poll(&mut waiter), Poll::Ready(2));
}

#[test]
fn a_caller_takes_over_from_a_refresh_that_is_older_than_refresh_after() {
    // The old value is still there, and then it has expired.
    for later in [10_000, 50_000] {
        let time = Time::default();
        let cache = due(&time);
        let mut refresh = Box::pin(cache.get_with_async(&1, slowly(2)));
        assert!(poll(&mut refresh).is_pending());
        time.pass(9999);
        assert_eq!(cache.get_with(&1, || unreachable!()), 1);
        time.pass(later - 9999);
        assert_eq!(cache.get_with(&1, || 3), 3);
        assert_eq!((poll(&mut refresh), cache.get(&1)), (Poll::Ready(2), Some(3)));
    }
}

#[test]
fn a_refresh_that_is_only_slow_is_stored_and_its_error_ends_no_other() {
    for (first, stored) in [(Ok(2), 2), (Err("down"), 3)] {
        let time = Time::default();
        let cache = due(&time);
        let mut calls =
            [first, Ok(3)].map(|result| Box::pin(cache.try_get_with_async(&1, slowly(result))));
        for call in &mut calls {
            assert!(poll(call).is_pending());
            time.pass(10_000);
        }
        assert!(calls.iter_mut().all(|call| poll(call).is_ready()));
        assert_eq!(cache.get(&1), Some(stored));
    }
}

#[test]
fn in_an_outage_one_caller_tries_in_each_quarter_of_refresh_after() {
    let time = Time::default();
    let cache = due(&time);
    for tries in 1..=4 {
        for _ in 0..20 {
            assert_eq!(cache.try_get_with(&1, || Err("down")), Ok(1));
            time.pass(125);
        }
        assert_eq!((cache.stats().failed_loads, cache.stats().inserted), (tries, 1));
    }
    assert_eq!(cache.get_with(&1, || 2), 2);
    time.pass(9999);
    assert_eq!(cache.get_with(&1, || unreachable!()), 2);
}

#[test]
fn listing_the_entries_disturbs_no_load() {
    let (time, cache) = (Time::default(), cache::<u32, u32>());
    cache.put(0, 5).unwrap();
    let mut call = Box::pin(cache.get_with_async(&1, taking(&time, 150, 7)));
    let mut lists = Vec::new();
    for _ in 0..3 {
        _ = poll(&mut call);
        let mut sum = 0;
        cache.for_each(|key, value| sum += value * u32::from(cache.contains_key(key)));
        lists.push(sum);
        time.pass(100);
    }
    assert_eq!((lists, cache.stats().hits), (vec![5, 5, 12], 0));
}
