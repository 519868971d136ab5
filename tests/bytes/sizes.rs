//! Keys, values and limits at their extremes.

use dysect::{ByteMap, Change, ErrorKind};

use crate::common::bytes::{USUAL, assert_fills, assert_has, bytes, fill_up, insert_all, key};
use crate::common::{KIB, MIB};
use crate::roomy;

/// The number that follows `words` in an error's message.
fn number_after(words: &str, error: &dysect::Error) -> usize {
    let message = error.to_string();
    let rest = message.split_once(words).unwrap_or_else(|| panic!("{message}")).1;
    rest.split([' ', ';']).find_map(|word| word.parse().ok()).unwrap()
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_limit_works_or_its_error_names_the_least_that_does() {
    for shards in [None, Some(1), Some(7), Some(1024)] {
        let build = |limit| {
            let builder = ByteMap::builder().limit(limit).evict(true);
            shards.into_iter().fold(builder, |builder, count| builder.shards(count)).build()
        };
        for limit in [0, 4 * KIB, 200 * KIB, MIB, 16 * MIB] {
            let limit = build(limit).map_or_else(
                |error| {
                    assert_eq!(error.kind(), ErrorKind::InvalidSetting);
                    number_after("least limit", &error)
                },
                |_| limit,
            );
            let cache = build(limit).unwrap();
            insert_all(&cache, 0..5_000, &USUAL);
            assert_has(&cache, [4_999], &USUAL);
            cache.insert(bytes(1, 65_535), bytes(2, limit / 2)).unwrap();
            assert!(cache.stats().peak_bytes <= limit);
        }
    }
}

/// This limit has the least to spare of those that a released store may have been saved under.
#[test]
fn seven_shards_still_fit_into_512_kib() {
    let built = ByteMap::builder().limit(512 * KIB).shards(7).build();
    assert_eq!(built.is_ok(), dysect::vmem::page_size() == 4 * KIB);
}

#[test]
fn the_least_limit_is_the_one_in_the_manual() {
    let least = number_after("least limit", &ByteMap::with_limit(0).unwrap_err());
    match dysect::vmem::page_size() / KIB {
        4 => assert_eq!(least, 384 * KIB),
        _ => assert!(least <= MIB, "{least}"),
    }
}

#[test]
fn a_number_of_shards_out_of_range_is_named() {
    for count in [0, 1025] {
        let error = ByteMap::builder().shards(count).build().unwrap_err();
        assert!(error.kind() == ErrorKind::InvalidSetting && error.to_string().contains("shards"));
    }
}

#[test]
fn four_fifths_of_16_mib_are_payload() {
    for evicts in [false, true] {
        let map = ByteMap::builder().limit(roomy(16)).evict(evicts).build().unwrap();
        fill_up(&map, &USUAL);
        assert_fills(&map, roomy(16), 80);
    }
}

#[test]
fn empty_keys_prefixes_and_the_longest_key_are_like_any_other() {
    let map = ByteMap::with_limit(16 * MIB).unwrap();
    let lengths = || (0..300).chain([4095, 4096, 4097, 65_534, 65_535]);
    for value_len in [0, 1, 70_000, 0] {
        lengths().for_each(|len| {
            map.insert(vec![0; len], bytes(len as u64, value_len.min(len * 2))).unwrap();
        });
        assert_eq!(map.len(), lengths().count());
        assert!(lengths().all(|len| {
            map.get(vec![0; len]) == Some(bytes(len as u64, value_len.min(len * 2)))
        }));
    }
    assert!(lengths().all(|len| map.remove(vec![0; len])) && map.is_empty());
}

#[test]
fn a_full_cache_takes_a_value_of_a_quarter_or_half_of_its_limit() {
    let limit = roomy(16);
    let cache = ByteMap::cache(limit).unwrap();
    fill_up(&cache, &USUAL);
    for (seed, len) in [(1, limit / 4), (2, limit / 4), (3, limit / 2)] {
        cache.insert(key(!seed), bytes(seed, len)).unwrap();
        assert!(cache.read(key(!seed), |value| value == bytes(seed, len)).unwrap());
        assert_fills(&cache, limit, if seed == 1 { 80 } else { 60 });
    }
    assert!(cache.stats().peak_bytes <= limit);
}

#[test]
fn too_large_an_entry_names_the_limit_and_changes_nothing() {
    let limit = roomy(2);
    for evicts in [false, true] {
        let map = ByteMap::builder().limit(limit).evict(evicts).build().unwrap();
        let last = fill_up(&map, &USUAL).0 - 1;
        let (before, large) = (map.stats(), vec![0; limit / 2 + 1]);
        for (outcome, most) in [
            (map.insert(vec![0; 65_536], ""), 65_535),
            (map.insert(key(last), &large), limit / 2),
            (map.insert_if_absent("new", &large, None).map(drop), limit / 2),
            (map.update(key(last), |_| Change::Set(large.clone())), limit / 2),
        ] {
            let error = outcome.unwrap_err();
            assert_eq!((error.kind(), number_after("limit", &error)), (ErrorKind::TooLarge, most));
        }
        let after = map.stats();
        assert_eq!((after.entries, after.evicted), (before.entries, before.evicted));
        assert_eq!(after.refused, before.refused + 4);
        assert_has(&map, [last], &USUAL);
        assert_eq!((map.get(vec![0; 65_536]), map.remove(vec![0; 65_536])), (None, false));
    }
}

/// Among so many keys in one shard, some pairs share the 32 bits that the index has of each.
#[test]
fn keys_that_look_alike_to_the_index_stay_apart() {
    let (map, count) = (ByteMap::builder().shards(1).build().unwrap(), 300_000_u32);
    (0..count).for_each(|id| map.insert(id.to_le_bytes(), id.to_be_bytes()).unwrap());
    assert!((0..count).step_by(2).all(|id| map.remove(id.to_le_bytes())));
    for id in 0..2 * count {
        let expected = (id < count && id % 2 == 1).then_some(true);
        assert_eq!(map.read(id.to_le_bytes(), |value| value == id.to_be_bytes()), expected);
    }
}
