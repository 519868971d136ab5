//! `ByteMap`: its locks, the room that shards hand over, and a save beside writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dysect_shuttled::{ByteMap, ByteMapBuilder, Change};

use crate::{at_once, explore};

const LIMIT: usize = 1 << 20;

fn builder() -> ByteMapBuilder {
    ByteMap::builder().limit(LIMIT).shards(3).fixed_hash_key()
}

fn map(evicts: bool) -> ByteMap {
    builder().evict(evicts).build().unwrap()
}

/// Fills most of a map with values in size classes and in extents.
fn crowd(map: &ByteMap, ttl: Option<Duration>) {
    for id in 100..118_u8 {
        map.insert_if_absent([id], vec![id; [8_000, 70_000][usize::from(id % 2)]], ttl).unwrap();
    }
}

/// A store that is full of expired entries. Like a cache it must take room from all shards, but it
/// never drops what a test then writes.
fn expired_store() -> ByteMap {
    let seconds = Arc::new(AtomicU64::new(0));
    let clock = seconds.clone();
    let store = builder().clock(move || Duration::from_secs(clock.load(Relaxed))).build().unwrap();
    crowd(&store, Some(Duration::from_secs(1)));
    seconds.store(1, Relaxed);
    store
}

/// Makes a value longer, and returns how often the closure ran.
fn grow(map: &ByteMap, key: &str) -> usize {
    let mut runs = 0;
    let longer = |old: Option<&[u8]>| {
        runs += 1;
        Change::Set(vec![7; old.map_or(0, <[u8]>::len) + 70_000])
    };
    map.update(key, longer).unwrap();
    runs
}

#[test]
fn updates_that_need_other_shards_room_lose_nothing() {
    explore(300, || {
        let store = expired_store();
        let update = || assert!(grow(&store, "growing") <= 3);
        at_once([&update, &update, &update]);
        assert_eq!(store.read("growing", <[u8]>::len), Some(210_000));
        store.validate();
    });
}

#[test]
fn updates_of_different_keys_in_one_shard_do_not_hold_each_other_up() {
    explore(300, || {
        let store = builder().shards(1).build().unwrap();
        at_once([&|| assert!(grow(&store, "a") <= 3), &|| assert!(grow(&store, "b") <= 3)]);
        assert_eq!(store.stats().payload_bytes, 2 * 70_001);
        store.validate();
    });
}

#[test]
fn a_cache_refuses_no_write_while_others_hold_its_room() {
    explore(300, || {
        let cache = map(true);
        crowd(&cache, None);
        let large = |id: u8| cache.insert([id], vec![id; LIMIT / 2]).unwrap();
        let read = || assert!(cache.get([1]).is_none_or(|value| value == vec![1; LIMIT / 2]));
        at_once([&|| large(1), &|| large(2), &read, &|| _ = grow(&cache, "growing")]);
        assert!(cache.stats().peak_bytes <= LIMIT && cache.stats().evicted > 0);
        cache.validate();
    });
}

#[test]
fn a_full_store_overwrites_a_large_value_beside_reads_of_it() {
    explore(300, || {
        let store = map(false);
        store.insert("large", vec![0; LIMIT / 2]).unwrap();
        let overwrite = |byte: u8| store.insert("large", vec![byte; LIMIT / 2]).unwrap();
        let is_whole = |value: &[u8]| {
            let first = value[0];
            shuttle::thread::yield_now();
            (first, value.len()) == (value[value.len() - 1], LIMIT / 2)
        };
        let read = || assert_eq!(store.read("large", is_whole), Some(true));
        at_once([&|| overwrite(1), &|| overwrite(2), &read, &read]);
        store.validate();
    });
}

#[test]
fn room_that_one_thread_frees_in_a_store_serves_another_and_all_of_it_comes_back() {
    explore(300, || {
        let store = map(false);
        let fill =
            || (0..=255_u8).take_while(|&id| store.insert([id], [id; 30_000]).is_ok()).count();
        let (empty, count) = (store.allocation_size(), fill());
        let swap =
            |old: u8| assert!(store.remove([old]) && store.insert([old, 0], [old; 20_000]).is_ok());
        let too_much = || assert!(store.insert("large", vec![0; LIMIT / 3]).is_err());
        // A new class of small records may take a chunk in each shard.
        store.remove([9]);
        at_once([&|| swap(0), &|| swap(1), &too_much]);
        assert_eq!(store.len(), count - 1);
        store.validate();
        store.clear();
        assert_eq!((store.allocation_size(), fill()), (empty, count));
    });
}

#[test]
fn a_lower_limit_holds_beside_inserts() {
    explore(300, || {
        let cache = map(true);
        crowd(&cache, None);
        let insert = |id: u8| cache.insert([id], vec![id; 150_000]).unwrap();
        at_once([&|| insert(1), &|| insert(2), &|| cache.set_limit(LIMIT * 3 / 4).unwrap()]);
        assert!(cache.allocation_size() <= LIMIT * 3 / 4);
        cache.validate();
    });
}

#[test]
fn a_purge_beside_other_calls_keeps_the_index_and_the_records_in_step() {
    explore(20, || {
        let (cache, key) = (builder().shards(1).evict(true).build().unwrap(), u16::to_le_bytes);
        let insert = |id: u16| cache.insert(key(id), vec![id as u8; 250 + usize::from(id % 90)]);
        let is_right = |key: &[u8], value: &[u8]| value.iter().all(|&byte| byte == key[0]);
        (0..2500).try_for_each(insert).unwrap();
        let write = || {
            for id in 2400..2600 {
                insert(id).unwrap();
                cache.remove(key(id - 300));
                assert_ne!(cache.read(key(id), |value| is_right(&key(id), value)), Some(false));
            }
        };
        let scan = || cache.for_each(|key, value| assert!(is_right(key, value)));
        at_once([&write, &scan, &|| cache.set_limit(LIMIT / 2).unwrap()]);
        assert!(cache.len() > 1000);
        cache.validate();
    });
}

#[test]
fn a_save_beside_writes_and_another_scan_has_each_key_that_stays_once() {
    explore(500, || {
        let store = map(false);
        // Two of these fill a batch, so a shard takes several.
        (0..18_u8).for_each(|id| store.insert([id], [id; 12_000]).unwrap());
        let resize = || {
            for (id, len) in
                [(0, 10), (1, 70_000), (2, 14_000), (1, 12_000), (3, 12_001), (0, 12_000)]
            {
                store.insert([id], vec![id; len]).unwrap();
            }
        };
        let come_and_go = || {
            (12..18).for_each(|id| assert!(store.remove([id])));
            (15..21).for_each(|id| store.insert([id], [id; 12_000]).unwrap());
        };
        let check = |map: &ByteMap| {
            let mut ids = Vec::new();
            map.for_each(|key, value| {
                ids.push(*key.first().filter(|id| value.iter().all(|byte| byte == *id)).unwrap())
            });
            ids.sort_unstable();
            assert!(ids.is_sorted_by(|a, b| a < b) && ids[11] == 11, "{ids:?}");
        };
        let save = || {
            let (mut file, copy) = (Vec::new(), map(false));
            assert_eq!(store.write_to(&mut file).unwrap(), copy.read_from(&file[..]).unwrap());
            check(&copy);
        };
        at_once([&resize, &come_and_go, &save, &|| check(&store)]);
        store.validate();
    });
}

/// Loads values of several sizes into a crowded map, while two of their keys are written.
fn load_beside_writes(map: &ByteMap) {
    let (source, mut file) = (self::map(false), Vec::new());
    (0..4_u8).for_each(|id| source.insert([id], vec![id; 1 << (5 * id + 2)]).unwrap());
    source.write_to(&mut file).unwrap();
    let load = || assert!(map.read_from(&file[..]).unwrap() >= 2);
    let large = || map.insert([3], vec![9; 300_000]).unwrap();
    at_once([&load, &|| map.insert([0], "new").unwrap(), &large]);
    assert!(map.stats().peak_bytes <= LIMIT && map.stats().refused == 0);
    map.validate();
}

#[test]
fn a_load_into_a_full_cache_beside_writes_keeps_the_limit() {
    explore(200, || {
        let cache = map(true);
        crowd(&cache, None);
        load_beside_writes(&cache);
    });
}

#[test]
fn a_load_beside_writes_keeps_the_new_values() {
    explore(200, || {
        let store = expired_store();
        load_beside_writes(&store);
        assert_eq!(store.get([0]), Some("new".into()));
        assert!(store.get([2]) == Some(vec![2; 4096]) && store.get([3]) == Some(vec![9; 300_000]));
    });
}

#[test]
fn upserts_lose_nothing_and_change_no_value_that_is_held() {
    for len in [20_000, 70_000] {
        explore(200, move || {
            let cache = map(true);
            cache.insert("count", vec![0; len]).unwrap();
            let count = || cache.upsert("count", "", |value| value[0] += 1).unwrap().unwrap();
            let hold = || {
                let value = cache.get_shared("count").unwrap().unwrap();
                assert_eq!((value[0], count()).0, value[0]);
            };
            at_once([&count, &hold, &hold, &|| {
                assert!(cache.read("count", |it| it[0]).unwrap() <= 3)
            }]);
            assert_eq!(cache.read("count", |value| value[0]), Some(3));
            cache.validate();
        });
    }
}

#[test]
fn retain_sees_each_key_once_beside_a_save_and_writes_that_move_it() {
    explore(200, || {
        let store = map(false);
        (0..4_u8).for_each(|id| store.insert([id], [id; 100]).unwrap());
        let retain = || {
            let mut seen = [0; 4];
            store.retain(|key, _| (seen[usize::from(key[0])] += 1, true).1);
            assert_eq!(seen, [1; 4]);
        };
        let save = || assert_eq!(store.write_to(std::io::sink()).unwrap(), 4);
        let write = || (0..4_u8).for_each(|id| store.insert([id], [id; 10]).unwrap());
        at_once([&retain, &retain, &save, &write]);
        store.validate();
    });
}

/// Reads its bytes, and tells when it has begun.
struct Announcing<'a>(&'a [u8], &'a AtomicU64);

impl std::io::Read for Announcing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.1.store(1, Relaxed);
        self.0.read(buffer)
    }
}

#[test]
fn a_removal_after_the_start_of_a_load_is_never_undone() {
    let removals: [fn(&ByteMap); 2] =
        [|map| (100..104_u8).for_each(|id| _ = map.remove([id])), ByteMap::clear];
    for (remove, kept) in removals.into_iter().zip([14, 0]) {
        explore(200, move || {
            let (old, mut saved) = (map(false), Vec::new());
            crowd(&old, None);
            old.write_to(&mut saved).unwrap();
            let (new, has_begun) = (map(false), AtomicU64::new(0));
            let load = || _ = new.read_from(Announcing(&saved, &has_begun)).unwrap();
            let remove_meanwhile = || {
                while has_begun.load(Relaxed) == 0 {
                    shuttle::thread::yield_now();
                }
                remove(&new);
            };
            at_once([&load, &remove_meanwhile]);
            assert!((100..104_u8).all(|id| !new.contains_key([id])) && new.len() == kept);
            new.validate();
        });
    }
}

#[test]
fn a_write_in_place_ends_although_readers_never_stop() {
    explore(200, || {
        let (store, is_done) = (map(false), AtomicU64::new(0));
        store.insert("large", vec![1; LIMIT / 2]).unwrap();
        let read = || {
            while is_done.load(Relaxed) == 0 {
                let is_whole = |value: &[u8]| {
                    let first = value[0];
                    shuttle::thread::yield_now();
                    first == value[value.len() - 1]
                };
                assert_eq!(store.read("large", is_whole), Some(true));
            }
        };
        let write = || {
            store.insert("large", vec![2; LIMIT / 2]).unwrap();
            store.upsert("large", "", |value| value.fill(3)).unwrap();
            is_done.store(1, Relaxed);
        };
        at_once([&read, &read, &write]);
        assert_eq!(store.read("large", |value| value[0]), Some(3));
        store.validate();
    });
}
