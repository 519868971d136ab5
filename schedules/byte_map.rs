//! `ByteMap`: its locks, the room that shards hand over, and a save beside writes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dysect_shuttled::{ByteMap, Change};

use crate::{at_once, explore};

const LIMIT: usize = 1 << 20;

fn map(evicts: bool) -> ByteMap {
    ByteMap::builder().limit(LIMIT).shards(3).evict(evicts).build().unwrap()
}

/// Fills most of a map with values in size classes and in mappings of their own.
fn crowd(map: &ByteMap) {
    (100..124_u8)
        .for_each(|id| map.insert([id], vec![id; [8_000, 50_000][usize::from(id % 2)]]).unwrap());
}

#[test]
fn updates_that_need_other_shards_room_lose_nothing_and_are_never_refused() {
    explore(300, || {
        let cache = map(true);
        crowd(&cache);
        let large = |id: u8| cache.insert([id], vec![id; LIMIT / 3]).unwrap();
        let longest = AtomicUsize::new(0);
        let grow = || {
            let mut len = 0;
            let longer = |old: Option<&[u8]>| {
                len = old.map_or(0, <[u8]>::len) + 100_000;
                Change::Set(vec![7; len])
            };
            cache.update("growing", longer).unwrap();
            longest.fetch_max(len, Relaxed);
        };
        at_once([&|| large(1), &|| large(2), &grow, &grow]);
        let (stats, len) = (cache.stats(), cache.get("growing").map(|value| value.len()));
        assert!(stats.peak_bytes <= LIMIT && stats.refused == 0);
        assert!(len.is_none_or(|len| len == longest.load(Relaxed)));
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
        store.clear();
        assert_eq!((store.allocation_size(), fill()), (empty, count));
    });
}

#[test]
fn a_lower_limit_holds_beside_inserts() {
    explore(300, || {
        let cache = map(true);
        crowd(&cache);
        let insert = |id: u8| cache.insert([id], vec![id; 150_000]).unwrap();
        at_once([&|| insert(1), &|| insert(2), &|| cache.set_limit(LIMIT * 3 / 4).unwrap()]);
        assert!(cache.allocation_size() <= LIMIT * 3 / 4);
    });
}

#[test]
fn a_save_beside_writes_and_another_pass_has_each_key_that_stays_once() {
    explore(500, || {
        let store = map(false);
        // Two of these fill a block, so a shard takes several.
        (0..18_u8).for_each(|id| store.insert([id], [id; 3_000]).unwrap());
        let resize = || {
            for (id, len) in [(0, 10), (1, 40_000), (2, 3_500), (1, 3_000), (3, 3_001), (0, 3_000)]
            {
                store.insert([id], vec![id; len]).unwrap();
            }
        };
        let come_and_go = || {
            (12..18).for_each(|id| assert!(store.remove([id])));
            (15..21).for_each(|id| store.insert([id], [id; 3_000]).unwrap());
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
    });
}

#[test]
fn a_load_into_a_full_cache_beside_writes_keeps_the_limit_and_the_new_values() {
    explore(200, || {
        let (source, cache, mut file) = (map(false), map(true), Vec::new());
        (0..4_u8).for_each(|id| source.insert([id], vec![id; 1 << (5 * id + 2)]).unwrap());
        source.write_to(&mut file).unwrap();
        crowd(&cache);
        let load = || assert!(cache.read_from(&file[..]).unwrap() >= 2);
        at_once([&load, &|| cache.insert([0], "new").unwrap(), &|| {
            cache.insert([3], vec![9; 300_000]).unwrap()
        }]);
        let stats = cache.stats();
        assert!(stats.peak_bytes <= LIMIT && stats.refused == 0);
    });
}
