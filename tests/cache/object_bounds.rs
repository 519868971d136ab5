//! What an `ObjectCache` holds at most and at least, and which entries it keeps.

use std::hash::{BuildHasherDefault, Hasher, RandomState};
use std::rc::Rc;
use std::thread;

use dysect::{Error, ErrorKind, ObjectCache};
use dysect_testkit::HeapMeter;

use crate::as_objects::timed;
use crate::common::bytes::Time;
use crate::common::{KIB, MIB};
use crate::seconds;

fn of_entries<K, V>(count: usize) -> ObjectCache<K, V> {
    ObjectCache::builder().max_entries(count).build().unwrap()
}

/// Each value is its own weight.
fn of_bytes(limit: usize) -> ObjectCache<u32, usize> {
    ObjectCache::builder().limit(limit).weigher(|_, &weight| weight).build().unwrap()
}

#[test]
fn it_holds_exactly_its_entries_and_keeps_the_newest() {
    for most in [1, 2, 7, 100, 5000] {
        let cache = of_entries(most);
        for key in 0..3 * most {
            cache.insert(key, key).unwrap();
            assert_eq!((cache.len(), cache.contains_key(&key)), (most.min(key + 1), true));
        }
        let mut count = 0;
        cache.for_each(|key, value| count += usize::from(key == value));
        assert_eq!((count, cache.stats().evicted), (most, 2 * most as u64));
    }
}

#[test]
fn it_evicts_nothing_until_it_is_within_a_hundredth_of_its_limit() {
    for (limit, most_weight) in [(MIB, 1000), (16 * MIB, 1000), (16 * MIB, 50_000), (2 * MIB, 1)] {
        let (cache, mut random) = (of_bytes(limit), fastrand::Rng::with_seed(1));
        let mut keys = 0..;
        while cache.stats().evicted == 0 {
            cache.insert(keys.next().unwrap(), random.usize(..most_weight)).unwrap();
        }
        assert!(cache.stats().peak_bytes > limit / 100 * 99, "{:?}", cache.stats());
        for key in keys.take(2 * cache.len()) {
            cache.insert(key, random.usize(..most_weight)).unwrap();
        }
        let stats = cache.stats();
        assert!(stats.peak_bytes <= limit && stats.committed_bytes > limit / 100 * 98, "{stats:?}");
    }
}

#[test]
fn a_heavy_value_takes_room_from_all_shards_and_one_that_cannot_fit_evicts_nothing() {
    let cache = of_bytes(16 * MIB);
    (0..20_000).for_each(|key| cache.insert(key, KIB).unwrap());
    let len = cache.len();
    assert_eq!(cache.insert(19_999, 16 * MIB).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(cache.insert(19_999, usize::MAX).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!((cache.len(), cache.get(&19_999), cache.stats().refused), (len - 1, None, 2));
    cache.insert(0, 15 * MIB).unwrap();
    assert!(cache.get(&0) == Some(15 * MIB) && (100..1024).contains(&cache.len()));
    // The tables grow again, out of the heavy value's room.
    (20_000..60_000).for_each(|key| cache.insert(key, 400).unwrap());
    assert!(cache.len() > 30_000 && cache.stats().peak_bytes <= 16 * MIB, "{:?}", cache.stats());
}

#[test]
fn threads_keep_both_bounds_and_are_never_refused() {
    for (entries, weight) in [(3, 10), (3000, 10), (3000, 3 * MIB)] {
        let builder = ObjectCache::builder().max_entries(entries).limit(4 * MIB);
        let cache = builder.weigher(|_, &weight| weight).build().unwrap();
        let work = |seed: u64| {
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..5000 {
                cache.insert(random.u32(..6000), random.usize(..weight)).unwrap();
                cache.remove(&random.u32(..60_000));
                assert!(cache.len() <= entries);
            }
        };
        thread::scope(|scope| (0..4).for_each(|seed| _ = scope.spawn(move || work(seed))));
        let (stats, mut listed) = (cache.stats(), (0, 0));
        cache.for_each(|_, weight| listed = (listed.0 + 1, listed.1 + weight));
        assert!(listed == (stats.entries, stats.payload_bytes) && stats.peak_bytes <= 4 * MIB);
    }
}

#[test]
fn many_threads_lose_no_count_of_a_hit_or_a_miss() {
    for entries in [10, 100_000] {
        let cache = of_entries(entries);
        cache.insert(0, ()).unwrap();
        for _ in 0..2 {
            let read = || (0..3000).for_each(|turn| _ = cache.get(&(turn % 3)));
            thread::scope(|scope| (0..20).for_each(|_| _ = scope.spawn(read)));
        }
        assert_eq!((cache.stats().hits, cache.stats().misses), (40_000, 80_000));
    }
}

#[test]
fn an_entry_of_two_words_takes_at_most_28_bytes() {
    const ENTRIES: u64 = 2_000_000;
    let cache = of_entries(ENTRIES as usize);
    (0..ENTRIES + ENTRIES / 10).for_each(|key| cache.insert(key, key).unwrap());
    assert!(cache.stats().peak_bytes as u64 <= 28 * ENTRIES, "{:?}", cache.stats());
}

#[test]
fn an_empty_cache_takes_a_few_kib_and_counts_them() {
    for (entries, most) in [(1000, 5 * KIB), (10_000_000, 14 * KIB)] {
        let heap = HeapMeter::start();
        let cache = of_entries::<u64, u64>(entries);
        let (held, empty) = (heap.held(), cache.allocation_size());
        assert!(held <= empty && empty <= most, "{held} {empty}");
        (0..1000).for_each(|key| cache.insert(key, key).unwrap());
        cache.clear();
        assert_eq!(cache.allocation_size(), empty);
    }
}

#[test]
fn a_hot_set_outlasts_a_scan() {
    let (cache, mut misses) = (of_entries(4000), 0);
    for key in 0..100_000_u32 {
        cache.insert(1000 + key, 0).unwrap();
        cache.get_with(&(key % 1000), || (misses += u32::from(key > 50_000), 0).1);
    }
    assert!(misses < 100, "{misses}");
}

#[test]
fn a_new_working_set_replaces_the_old_one_in_one_round() {
    let (cache, mut misses) = (of_entries(5000), 0);
    for (set, turn) in (0..3).flat_map(|set| (0..40_000).map(move |turn| (set, turn))) {
        cache.get_with(&(set, turn % 4000), || misses += 1);
    }
    assert!(misses < 12_000 * 102 / 100, "{misses}");
}

#[test]
fn writes_remove_what_has_expired() {
    let time = Time::default();
    let cache = timed(&time).build().unwrap();
    for key in 0..50_000 {
        cache.insert_with_ttl(key, (), seconds(5)).unwrap();
        time.pass(1);
    }
    assert!((5000..6500).contains(&cache.len()) && cache.stats().evicted == 0, "{}", cache.len());
}

#[test]
fn a_builder_says_what_it_lacks() {
    let message = |built: Result<ObjectCache<u8, String>, Error>| {
        let error = built.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidSetting);
        error.to_string()
    };
    let builder = ObjectCache::builder;
    assert!(message(builder().build()).contains("no bound"));
    assert!(message(builder().max_entries(0).build()).contains("at least 1"));
    assert!(message(builder().limit(MIB).build()).contains("`weigher`"));
    assert!(message(builder().limit(100).weigher(|_, _| 0).build()).contains("least limit"));
    assert!(ObjectCache::<u8, u8>::builder().limit(MIB).build().is_ok());
}

#[test]
fn keys_and_values_need_no_more_than_their_traits_and_any_hasher_works() {
    #[derive(Hash, PartialEq, Eq)]
    struct Key<'a>(&'a str);
    #[derive(Default)]
    struct Constant;
    impl Hasher for Constant {
        fn write(&mut self, _: &[u8]) {}
        fn finish(&self) -> u64 {
            7
        }
    }
    let name = String::from("tea");
    let local = of_entries(10);
    local.insert(Key(&name), Rc::new(7)).unwrap();
    assert_eq!(local.get(&Key("tea")), Some(Rc::new(7)));

    let builder = || ObjectCache::<String, u8>::builder().max_entries(100);
    assert_eq!(builder().hasher(RandomState::new()).build().unwrap().get_with("tea", || 1), 1);
    let colliding = builder().hasher(BuildHasherDefault::<Constant>::new()).build().unwrap();
    for id in 0..300 {
        assert_eq!(colliding.get_with(&id.to_string(), || id as u8), id as u8);
        assert_eq!(
            (colliding.get(&id.to_string()), colliding.len()),
            (Some(id as u8), 100.min(id + 1))
        );
    }
}
