//! A cache across a restart.

use std::time::Duration;

use dysect::{ByteMap, Cache, CacheBuilder, Raw, Value};
use serde::{Deserialize, Serialize};

use crate::as_bytes::lifetimes::seconds_alive;
use crate::common::KIB;
use crate::common::bytes::{Time, bytes};
use crate::{cache, seconds, timed};

#[test]
fn an_entry_keeps_its_age_across_restarts_with_other_clocks() {
    // The first is read from a load's buffer, and the others straight into pages of their own.
    for len in [10, 100 * KIB, 600 * KIB] {
        let (value, folder) = (Value::from(bytes(1, len)), tempfile::tempdir().unwrap());
        let start = |now: u64| {
            let time = Time::default();
            time.pass(now);
            let builder =
                timed(&time).codec(Raw).time_to_live(seconds(600)).time_to_idle(seconds(100));
            (builder.refresh_after(seconds(250)).build().unwrap(), time)
        };
        let (mut cache, mut time) = start(5_000_000);
        (0..3).for_each(|key| cache.insert(&key, &value).unwrap());
        for now in [0, 9_000_000_000, 0] {
            assert!((0..3).all(|key| cache.get_with(&key, || unreachable!()) == value));
            time.pass(90_000);
            let _held = (cache.get(&0), cache.get(&1), cache.get(&2));
            assert_eq!(cache.save(folder.path().join("saved")).unwrap(), 3);
            (cache, time) = start(now);
            assert_eq!(cache.load(folder.path().join("saved")).unwrap(), 3);
        }
        assert!(cache.get_with(&0, || vec![].into()).is_empty(), "it is due for a refresh");
        // The real time of the restarts counts too.
        assert!((270..=331).contains(&seconds_alive(&cache, 1, &time)));
        assert!(!cache.contains_key(&2));
    }
}

#[test]
fn an_entry_keeps_the_deadline_that_it_was_written_with_under_other_settings() {
    let (time, mut saved) = (Time::default(), Vec::new());
    let old = timed::<u32, u32>(&time).time_to_live(seconds(100)).build().unwrap();
    old.insert(&1, &1).and(old.insert(&2, &2)).unwrap();
    old.write_to(&mut saved).unwrap();
    let new = timed::<u32, u32>(&time)
        .time_to_idle(seconds(500))
        .refresh_after(seconds(500))
        .build()
        .unwrap();
    new.read_from(saved.as_slice()).unwrap();
    assert_eq!(new.get_with(&2, || 3), 3);
    assert!((50..=101).contains(&seconds_alive(&new, 1, &time)));

    let (old, mut saved) =
        (timed::<u32, u32>(&time).time_to_idle(seconds(100)).build().unwrap(), Vec::new());
    old.insert_with_ttl(&1, &1, seconds(500)).unwrap();
    old.write_to(&mut saved).unwrap();
    let new = timed::<u32, u32>(&time).build().unwrap();
    new.read_from(saved.as_slice()).unwrap();
    assert!((450..=501).contains(&seconds_alive(&new, 1, &time)));
}

/// A cache with the `new` settings, into which these keys are loaded 30 seconds after their write.
/// Key 1 has a time to live of its own, of 500 seconds.
fn restarted(
    old: CacheBuilder<u32, String>,
    new: CacheBuilder<u32, String>,
    len: usize,
    time: &Time,
) -> Cache<u32, String> {
    let (old, new, mut saved) = (old.build().unwrap(), new.build().unwrap(), Vec::new());
    let value = "x".repeat(len);
    old.insert(&0, &value).and(old.insert_with_ttl(&1, &value, seconds(500))).unwrap();
    time.pass(30_000);
    old.write_to(&mut saved).unwrap();
    assert_eq!(new.read_from(saved.as_slice()).unwrap(), 2);
    assert!(new.get(&0) == Some(value));
    new
}

#[test]
fn a_shorter_time_to_live_applies_to_loaded_entries_that_have_none_of_their_own() {
    let time = Time::default();
    let (plain, longer) = (timed(&time), timed(&time).time_to_live(seconds(3600)));
    // Only the last knows the age of its entries. The real time of a restart counts too.
    let olds = [(plain, 60), (longer.clone(), 60), (longer.refresh_after(seconds(900)), 30)];
    for (old, left) in olds {
        let new = timed(&time).time_to_live(seconds(60));
        for new in [new.clone(), new.time_to_idle(seconds(1000))] {
            for len in [10, 100 * KIB] {
                let cache = restarted(old.clone(), new.clone(), len, &time);
                let alive = seconds_alive(&cache, 0, &time);
                assert!((left / 2..=left + 1).contains(&alive), "{alive} seconds, not {left}");
                assert!((400..=471).contains(&(alive + seconds_alive(&cache, 1, &time))));
            }
        }
    }
}

#[test]
fn a_time_to_idle_applies_to_entries_that_were_saved_without_one() {
    for len in [10, 100 * KIB, 600 * KIB] {
        let time = Time::default();
        let cache = restarted(timed(&time), timed(&time).time_to_idle(seconds(5)), len, &time);
        for _ in 0..5 {
            time.pass(4000);
            assert!(cache.get(&0).is_some());
        }
        assert!(!cache.contains_key(&1));
        time.pass(5000);
        assert!(!cache.contains_key(&0));
    }
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
enum Role {
    Guest,
    Owner { since: u16 },
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
struct User {
    name: String,
    role: Role,
}

fn user(id: u64) -> User {
    let role =
        if id.is_multiple_of(2) { Role::Guest } else { Role::Owner { since: 2000 + id as u16 } };
    User { name: format!("user {id}").repeat(if id == 3 { 12_000 } else { 1 }), role }
}

/// It has the users 0 to 3 with the long trailer, and 4 and 5 with the short one. They were written
/// in 2026, and 2 and 3 with a time to live of a thousand years. Never write this file again.
const VERSION_1: &[u8] = include_bytes!("version-1.snapshot");

const YEAR: Duration = Duration::from_secs(365 * 86_400);

#[test]
fn the_first_format_still_loads() {
    let time = Time::default();
    let users = timed::<(String, u64), User>(&time)
        .time_to_idle(2000 * YEAR)
        .refresh_after(500 * YEAR)
        .build()
        .unwrap();
    assert_eq!(users.read_from(VERSION_1).unwrap(), 6);
    let key = |id: u64| ("shop".to_owned(), id);
    assert!((0..6).all(|id| users.get(&key(id)) == Some(user(id))));
    assert!((0..4).all(|id| users.get_with(&key(id), || unreachable!()) == user(id)));
    time.pass(1001 * YEAR.as_millis() as u64);
    assert!((0..6).all(|id| users.contains_key(&key(id)) != [2, 3].contains(&id)));
}

#[test]
fn a_value_is_stored_as_the_manual_says() {
    let stored = |cache: Cache<String, Vec<u16>>| {
        let (mut saved, map) = (Vec::new(), ByteMap::builder().build().unwrap());
        cache.insert("tea", &vec![1, 300]).unwrap();
        cache.write_to(&mut saved).unwrap();
        map.read_from(saved.as_slice()).unwrap();
        map.get(b"\xa3tea").unwrap().strip_prefix(b"\x92\x01\xcd\x01\x2c").unwrap().to_vec()
    };
    assert_eq!(stored(cache()), [0]);
    let date = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let builder = timed(&Time::default()).time_to_live(seconds(600)).refresh_after(seconds(1));
    let (before, trailer, after) = (date(), stored(builder.build().unwrap()), date());
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    assert!((before..=after + 1).contains(&number(&trailer[..6])));
    assert_eq!((number(&trailer[6..12]), &trailer[12..]), (600_000, &[1][..]));
}

#[test]
fn the_rarer_parts_of_a_value_are_stored_as_the_manual_says() {
    #[derive(Serialize, Deserialize, PartialEq)]
    #[serde(untagged)]
    enum Peer {
        Address(std::net::IpAddr),
    }
    let time = Time::default();
    let cache = timed::<u8, Peer>(&time).refresh_after(seconds(4)).build().unwrap();
    cache.insert_with_ttl(&1, &Peer::Address([1, 2, 3, 4].into()), seconds(600)).unwrap();
    time.pass(4000);
    assert!(cache.try_get_with(&1, || Err("down")).is_ok());
    let (mut saved, map) = (Vec::new(), ByteMap::builder().build().unwrap());
    cache.write_to(&mut saved).unwrap();
    map.read_from(saved.as_slice()).unwrap();
    let stored = map.get([1]).unwrap();
    let trailer = stored.strip_prefix(b"\xc1\xa71.2.3.4").unwrap();
    assert_eq!(trailer[..6], 5000_u64.to_le_bytes()[..6]);
    assert_eq!((&trailer[12..18], &trailer[18..]), (&600_000_u64.to_le_bytes()[..6], &[0xc1][..]));
}
