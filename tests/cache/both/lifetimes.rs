//! The time to live, the time to idle, and refreshes.

use std::task::Poll;
use std::time::Duration;

use super::{Cache, timed};
use crate::common::bytes::Time;
use crate::{ByValue, poll, seconds, slowly};

/// Reads a key each second and holds what it gets. Returns the seconds for which it was there.
pub fn seconds_alive<V: Clone + 'static>(cache: &Cache<u32, V>, key: u32, time: &Time) -> usize {
    Vec::from_iter((0..1000).map_while(|_| cache.get(&key).inspect(|_| time.pass(1000)))).len()
}

#[test]
fn an_entry_ends_at_its_time_to_live() {
    let time = Time::default();
    let cache = timed::<u32, u32>(&time).time_to_live(seconds(10)).build().unwrap();
    cache.put(1, 1).unwrap();
    assert_eq!(seconds_alive(&cache, 1, &time), 10);
    cache.get_with(&1, || 1);
    assert_eq!(seconds_alive(&cache, 1, &time), 10);
    cache.insert_for(1, 1, seconds(30)).unwrap();
    assert_eq!((seconds_alive(&cache, 1, &time), cache.stats().expired), (30, 3));
}

#[test]
fn an_entry_ends_once_it_has_been_idle() {
    let time = Time::default();
    let cache = timed::<u32, u32>(&time).time_to_idle(seconds(3)).build().unwrap();
    (0..100).for_each(|key| cache.put(key, key).unwrap());
    assert_eq!(seconds_alive(&cache, 1, &time), 1000);
    assert_eq!((cache.remove_expired(), cache.len()), (99, 1));
    time.pass(1999);
    assert!(cache.contains_key(&1));
    time.pass(1);
    assert_eq!(cache.get(&1), None);
}

#[test]
fn times_of_zero_and_of_ages_mean_at_once_and_never() {
    for (span, alive) in [(Duration::ZERO, 0), (Duration::MAX, 1000)] {
        let time = Time::default();
        let (live, idle) = (timed(&time).time_to_live(span), timed(&time).time_to_idle(span));
        for builder in [live.clone(), idle, live.time_to_idle(seconds(5)).refresh_after(span)] {
            let cache = builder.build().unwrap();
            assert_eq!((cache.get_with(&1, || 7), seconds_alive(&cache, 1, &time)), (7, alive));
        }
    }
}

#[test]
fn one_caller_refreshes_while_the_rest_get_the_old_value() {
    let time = Time::default();
    let cache = timed::<u32, u32>(&time)
        .refresh_after(seconds(10))
        .time_to_live(seconds(60))
        .build()
        .unwrap();
    cache.put(1, 1).unwrap();
    time.pass(9999);
    assert_eq!(cache.get_with(&1, || unreachable!()), 1);
    time.pass(1);
    let mut refresh = Box::pin(cache.get_with_async(&1, slowly(2)));
    assert!(poll(&mut refresh).is_pending());
    assert_eq!((cache.get_with(&1, || unreachable!()), cache.get(&1)), (1, Some(1)));
    assert_eq!((poll(&mut refresh), cache.get_with(&1, || unreachable!())), (Poll::Ready(2), 2));
    assert_eq!((cache.stats().misses, seconds_alive(&cache, 1, &time)), (0, 60));
}

#[test]
fn the_old_value_stays_if_a_refresh_fails_but_not_past_its_time_to_live() {
    let time = Time::default();
    let cache = timed::<u32, u32>(&time)
        .refresh_after(seconds(10))
        .time_to_live(seconds(60))
        .build()
        .unwrap();
    cache.put(1, 1).unwrap();
    time.pass(10_000);
    assert_eq!([(); 2].map(|()| cache.try_get_with(&1, || Err("down"))), [Ok(1), Ok(1)]);
    time.pass(10_000);
    assert_eq!(cache.try_get_with(&1, || (time.pass(40_000), Err("down")).1), Err("down".into()));
}

#[test]
fn expire_after_sets_the_time_of_each_insert_load_and_refresh() {
    let time = Time::default();
    let own_time = |&value: &u64| (value < 1000).then(|| seconds(value));
    let builder = timed::<u32, u64>(&time).time_to_live(seconds(60)).expire_after(own_time);
    for builder in [builder.clone(), builder.clone().time_to_idle(seconds(5))] {
        let cache = builder.build().unwrap();
        for (value, alive) in [(0, 0), (7, 7), (500, 500), (1000, 60)] {
            cache.put(1, value).unwrap();
            assert_eq!(seconds_alive(&cache, 1, &time), alive);
            assert_eq!(cache.get_with(&1, || value), value);
            assert_eq!(seconds_alive(&cache, 1, &time), alive);
        }
        cache.insert_for(1, 7, seconds(9)).unwrap();
        assert_eq!(seconds_alive(&cache, 1, &time), 9);
    }
    let cache = builder.refresh_after(seconds(10)).build().unwrap();
    cache.put(1, 500).unwrap();
    time.pass(10_000);
    assert_eq!((cache.get_with(&1, || 7), seconds_alive(&cache, 1, &time)), (7, 7));
}

#[test]
fn a_session_with_its_own_time_stays_removed_after_a_logout_during_its_load() {
    let builder = timed::<u32, u64>(&Time::default());
    let sessions = builder.expire_after(|&left| Some(seconds(left))).build().unwrap();
    let mut load = Box::pin(sessions.get_with_async(&1, slowly(600)));
    assert!(poll(&mut load).is_pending());
    sessions.remove(&1);
    assert_eq!((poll(&mut load), sessions.get(&1)), (Poll::Ready(600), None));
}

/// The manual advises this for a row that may be deleted.
#[test]
fn a_refresh_that_finds_no_row_replaces_the_old_value() {
    let time = Time::default();
    let builder = timed::<u32, Option<u32>>(&time).refresh_after(seconds(10));
    let cache = builder.expire_after(|row| row.is_none().then(|| seconds(5))).build().unwrap();
    cache.put(1, Some(7)).unwrap();
    time.pass(10_000);
    assert_eq!((cache.get_with(&1, || None), seconds_alive(&cache, 1, &time)), (None, 5));
}

#[test]
fn a_time_to_idle_does_not_extend_the_time_to_live() {
    let time = Time::default();
    let cache = timed::<u32, u32>(&time)
        .time_to_live(seconds(60))
        .time_to_idle(seconds(5))
        .build()
        .unwrap();
    cache.put(1, 1).unwrap();
    assert_eq!(seconds_alive(&cache, 1, &time), 60);
    cache.insert_for(1, 1, seconds(2)).unwrap();
    assert_eq!(seconds_alive(&cache, 1, &time), 2);
}
