//! `read_batch`.

use std::panic::catch_unwind;

use dysect::ByteMap;

use crate::common::KIB;
use crate::common::bytes::{insert_all, key, value};

#[test]
fn keys_come_in_their_order_and_count_as_hits_and_misses() {
    let (map, sizes) = (ByteMap::builder().build().unwrap(), 0..=80 * KIB);
    insert_all(&map, 0..50, &sizes);
    let (mut hits, mut lookups) = (0, 0);
    for count in [0, 1, 15, 16, 17, 32, 100] {
        let (ids, mut next) = (Vec::from_iter((0..count).map(|step| step * 7 % 80)), 0);
        map.read_batch(ids.iter().map(|&id| key(id)), |index, found| {
            assert!(
                index == next
                    && found == (ids[index] < 50).then(|| value(ids[index], &sizes)).as_deref()
            );
            (next, hits) = (next + 1, hits + u64::from(found.is_some()));
        });
        lookups += count;
        assert_eq!((next, map.stats().hits, map.stats().misses), (ids.len(), hits, lookups - hits));
    }
}

#[test]
fn the_map_may_be_called_for_a_key_and_on_a_miss_but_not_on_a_hit() {
    let (map, mut found) = (ByteMap::builder().build().unwrap(), Vec::new());
    map.read_batch(["tea", "tea"].into_iter().inspect(|_| assert!(map.is_empty())), |_, value| {
        found.push(value.is_some() || map.insert("tea", "green").is_err());
    });
    assert_eq!(found, [false, true]);
    assert!(catch_unwind(|| map.read_batch(["tea"], |_, _| _ = map.len())).is_err());
}
