//! Deadlines, on a clock that the test moves.

use std::time::Duration;

use dysect::{ByteMap, Change};

use crate::common::MIB;
use crate::common::bytes::{Time, USUAL, count_present, fill_up, insert_all, key, value};
use crate::common::table::affordable;
use crate::roomy;

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn an_entry_is_absent_from_the_millisecond_of_its_deadline() {
    let time = Time::default();
    let map = time.builder().build().unwrap();
    let calls: [&dyn Fn(&str) -> bool; 8] = [
        &|key| map.get(key).is_some(),
        &|key| map.contains_key(key),
        &|key| map.ttl(key).is_some(),
        &|key| map.remove(key),
        &|key| map.set_ttl(key, None).unwrap(),
        &|key| map.set_ttl(key, Some(SECOND)).unwrap(),
        &|key| !map.insert_if_absent(key, "", None).unwrap(),
        &|key| {
            let mut is_shown = false;
            let note = |old: Option<&[u8]>| {
                is_shown = old.is_some();
                Change::Keep
            };
            map.update(key, note).is_ok() && is_shown
        },
    ];
    for finds in calls {
        for (wait, is_there) in [(999, true), (1000, false)] {
            map.insert_with_ttl("key", "value", SECOND).unwrap();
            time.pass(wait);
            assert_eq!(finds("key"), is_there);
        }
    }
}

#[test]
fn a_ttl_of_zero_is_gone_at_once_and_the_longest_never_expires() {
    let time = Time::default();
    let map = time.builder().build().unwrap();
    for key in ["insert", "set_ttl", "update"] {
        map.insert(key, "old").unwrap();
    }
    let apply = |ttl| {
        map.insert_with_ttl("insert", "new", ttl).unwrap();
        map.set_ttl("set_ttl", Some(ttl)).unwrap();
        map.update("update", |_| Change::SetWithTtl(vec![], ttl)).unwrap();
    };
    apply(Duration::MAX);
    time.pass(u64::MAX);
    assert_eq!((map.remove_expired(), map.len(), map.ttl("insert")), (0, 3, None));
    apply(Duration::ZERO);
    assert!(map.is_empty());
}

#[test]
fn a_part_of_a_millisecond_counts_as_a_whole() {
    let map = Time::default().builder().build().unwrap();
    map.insert_with_ttl("key", "", Duration::from_nanos(1)).unwrap();
    assert_eq!(map.ttl("key"), Some(Duration::from_millis(1)));
}

/// Fills a map, and lets the odd ids expire. Gives the number of ids, and the bytes that expired.
fn half_expired(map: &ByteMap, time: &Time, others: Option<Duration>) -> (u64, usize) {
    let (mut id, mut bytes) = (0, 0);
    loop {
        let (key, value) = (key(id), value(id, &USUAL));
        let ttl = if id % 2 == 1 { Some(SECOND) } else { others };
        if map.insert_if_absent(&key, &value, ttl).is_err()
            || id % 64 == 0 && map.stats().evicted > 0
        {
            time.pass(1000);
            return (id, bytes);
        }
        (id, bytes) = (id + 1, bytes + id as usize % 2 * (key.len() + value.len()));
    }
}

#[test]
fn expired_entries_make_room_before_live_ones() {
    let cases = [(USUAL, None), (USUAL, Some(SECOND * 60)), (4000..=9000, None)];
    for ((sizes, others), evicts) in cases.iter().flat_map(|case| [(case, false), (case, true)]) {
        let (time, limit) = (Time::default(), affordable(128 * MIB).max(roomy(16)));
        let map = time.builder().limit(limit).evict(evicts).build().unwrap();
        let (count, room) = half_expired(&map, &time, *others);
        let live = count_present(&map, (0..count).step_by(2));
        let (mut id, mut used) = (count + 1, 0);
        while used < room / 10 * 9 {
            insert_all(&map, id..id + 1, sizes);
            (id, used) = (id + 1, used + key(id).len() + value(id, sizes).len());
        }
        let left = count_present(&map, (0..count).step_by(2));
        assert!(left >= if evicts { live - live / 100 } else { live }, "{left} of {live}");
    }
}

#[test]
fn a_shard_with_nothing_expired_takes_its_room_from_another() {
    // In the second case the other shards only seem to have expired entries.
    for others_were_renewed in [false, true] {
        let time = Time::default();
        let builder = time.builder().limit(roomy(16)).shards(4).evict(true);
        let cache = builder.fixed_hash_key().build().unwrap();
        let is_short_lived = |id| cache.shard_of(&key(id)) == 3;
        let mut count = 0;
        while count % 64 != 0 || cache.stats().evicted == 0 {
            let ttl =
                (is_short_lived(count) || others_were_renewed && count < 40).then_some(SECOND);
            cache.insert_if_absent(key(count), value(count, &USUAL), ttl).unwrap();
            count += 1;
        }
        for id in (0..40).filter(|&id| !is_short_lived(id)) {
            cache.set_ttl(key(id), others_were_renewed.then_some(SECOND * 60)).unwrap();
        }
        let evicted = cache.stats().evicted;
        time.pass(1000);
        for id in (count..count + count / 4).filter(|&id| !is_short_lived(id)) {
            cache.insert(key(id), value(id, &USUAL)).unwrap();
        }
        assert_eq!(cache.stats().evicted, evicted, "{others_were_renewed}");
        cache.validate();
    }
}

#[test]
fn a_store_finds_the_few_that_expired_among_many_that_were_given_more_time() {
    let time = Time::default();
    let store = time.builder().limit(roomy(8)).build().unwrap();
    let count = half_expired(&store, &Time::default(), Some(SECOND)).0;
    for id in 0..count {
        let ttl = if id % 10 == 0 && id < count / 2 { SECOND * 2 } else { SECOND * 60 };
        assert_eq!(store.set_ttl(key(id), Some(ttl)), Ok(true));
    }
    time.pass(2000);
    insert_all(&store, count..count + count / 40, &USUAL);
}

#[test]
fn writes_or_remove_expired_give_back_the_memory_of_entries_that_nobody_reads() {
    for by_writes in [false, true] {
        let time = Time::default();
        let map = time.builder().limit(roomy(16)).build().unwrap();
        let count = half_expired(&map, &time, Some(SECOND)).0;
        match by_writes {
            true => (0..count).for_each(|id| map.insert([id as u8], "").unwrap()),
            false => assert_eq!(map.remove_expired(), map.stats().expired as usize),
        }
        assert_eq!(map.stats().expired, count);
        assert!(map.allocation_size() < roomy(16) / 10);
    }
}

#[test]
fn an_entry_without_a_deadline_pays_for_none_and_reads_no_clock() {
    let store = ByteMap::builder().limit(roomy(4)).clock(|| panic!("read")).build().unwrap();
    let plain = fill_up(&store, &(8..=8)).0;
    assert!(store.get(key(0)).is_some() && store.remove(key(0)) && store.remove_expired() == 0);

    let store = ByteMap::with_limit(roomy(4)).unwrap();
    let timed =
        (0..).take_while(|&id| store.insert_with_ttl(key(id), [0; 8], SECOND * 9999).is_ok());
    assert!((timed.count() as u64) < plain * 95 / 100);
}
