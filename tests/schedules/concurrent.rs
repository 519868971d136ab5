//! `ConcurrentMap`: its locks, and the room that shards hand over.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dysect_shuttled::ConcurrentMap;

use crate::{at_once, explore};

#[test]
fn each_call_on_a_key_is_one_step() {
    explore(2_000, || {
        let (map, removed) =
            (ConcurrentMap::builder().shards(2).build().unwrap(), AtomicUsize::new(0));
        let add = |sum: &mut usize, more| *sum += more;
        at_once([
            &|| (0..3).for_each(|key| _ = map.upsert(key, 1, add)),
            &|| map.extend_with((0..3).map(|key| (key, 10)), add),
            &|| {
                (0..3).for_each(|key| _ = removed.fetch_add(map.remove(&key).unwrap_or(0), Relaxed))
            },
            &|| {
                map.shrink_to_fit();
                removed
                    .fetch_add(map.evict(0, 2, |_, &sum| sum).map_or(0, |(_, sum)| sum), Relaxed);
            },
        ]);
        assert_eq!(map.into_iter().map(|(_, sum)| sum).sum::<usize>() + removed.into_inner(), 33);
    });
}

#[test]
fn comparing_two_maps_both_ways_never_deadlocks() {
    explore(1_000, || {
        let [one, other] = [(); 2].map(|()| ConcurrentMap::builder().shards(1).build().unwrap());
        [&one, &other].into_iter().for_each(|map| _ = map.insert(1, 1));
        at_once([&|| assert!(one == other), &|| assert!(other == one), &|| _ = one.insert(1, 1)]);
    });
}

#[test]
fn threads_in_full_shards_all_get_the_room_that_an_empty_one_has_to_spare() {
    /// A bucket of these is a mapping, which grows and shrinks by whole buckets.
    type Large = [u8; 9_000];
    const LIMIT: usize = 6 << 20;
    explore(100, || {
        let map = ConcurrentMap::<u32, Large>::builder().limit(LIMIT).shards(3).build().unwrap();
        (0..).filter(|&key| map.checked_insert(key, [0; 9_000]).is_err()).nth(20);
        // `retain` goes a shard at a time, so this empties about the first.
        let (full, mut seen) = (map.len(), 0);
        map.retain(|_, _| {
            seen += 1;
            seen > full / 3
        });
        let before = map.len();
        let singly =
            |first: u32| (first..first + 20).for_each(|key| _ = map.insert(key, [0; 9_000]));
        let batch = || map.checked_extend((3_000..3_020).map(|key| (key, [0; 9_000]))).unwrap();
        at_once([&|| singly(1_000), &|| singly(2_000), &batch]);
        assert!(map.len() == before + 60 && map.stats().peak_bytes <= LIMIT);
    });
}
