//! A full store, a limit that changes, a shared budget, and the global allocator.

use dysect::{Budget, ByteMap, ErrorKind};
use dysect_testkit::{HeapMeter, without_heap};

use crate::common::MIB;
use crate::common::bytes::{
    USUAL, assert_fills, assert_has, bytes, count_present, fill_up, insert_all, key, value,
};
use crate::common::table::affordable;
use crate::roomy;

#[test]
fn a_full_store_takes_overwrites_and_reuses_what_is_removed_for_other_sizes() {
    let limit = affordable(256 * MIB).max(roomy(32));
    let store = ByteMap::with_limit(limit).unwrap();
    let (count, refusal) = fill_up(&store, &USUAL);
    let refusal = refusal.unwrap();
    assert!(refusal.kind() == ErrorKind::Ceiling && refusal.to_string().contains("limit"));
    assert_eq!((store.len() as u64, store.get(key(count))), (count, None));

    for id in (0..count).step_by(7) {
        let (old, mut is_stored) = (value(id, &USUAL), true);
        for len in [old.len(), old.len() + 300, old.len() / 2] {
            let before = store.get(key(id));
            is_stored = store.insert(key(id), bytes(id, len)).is_ok();
            assert!(is_stored || len > old.len());
            assert!(store.get(key(id)) == if is_stored { Some(bytes(id, len)) } else { before });
            store
                .insert(key(id), if len < old.len() { bytes(id, len) } else { old.clone() })
                .unwrap();
        }
        assert!(is_stored && store.remove(key(id)));
        _ = store.insert(key(id), old);
    }

    let before = store.stats().payload_bytes;
    (0..count).step_by(20).for_each(|id| _ = store.remove(key(id)));
    let (mut left, mut id) = ((before - store.stats().payload_bytes) / 2, count);
    while left > 0 {
        let value = value(id, &(600..=3000));
        store.insert(key(id), &value).unwrap();
        (left, id) = (left.saturating_sub(key(id).len() + value.len()), id + 1);
    }
    assert_has(&store, (0..count).filter(|id| id % 7 != 0 && id % 20 != 0), &USUAL);
    assert!(store.stats().peak_bytes <= limit && store.stats().evicted == 0);
}

#[test]
fn room_in_one_shard_serves_another() {
    let store = ByteMap::builder().limit(roomy(8)).shards(16).build().unwrap();
    for round in 0..20 {
        let large = bytes(round, roomy(8) / 2);
        store.insert(key(round), &large).unwrap();
        assert!(store.remove(key(round)));
        let count = fill_up(&store, &(3000..=3000)).0;
        assert_fills(&store, roomy(8), 80);
        (0..count).for_each(|id| assert!(store.remove(key(id))));
    }
}

#[test]
fn a_store_refuses_a_limit_below_what_it_holds() {
    let store = ByteMap::with_limit(roomy(8)).unwrap();
    let count = fill_up(&store, &USUAL).0;
    assert_eq!(store.set_limit(roomy(4)).unwrap_err().kind(), ErrorKind::Ceiling);
    assert_eq!(store.set_limit(0).unwrap_err().kind(), ErrorKind::InvalidSetting);
    assert_has(&store, 0..count, &USUAL);

    (count / 4..count).for_each(|id| assert!(store.remove(key(id))));
    insert_all(&store, count / 4..count * 9 / 10, &USUAL);
    (count / 4..count).for_each(|id| _ = store.remove(key(id)));
    store.set_limit(roomy(4)).unwrap();
    assert!(fill_up(&store, &USUAL).0 < count / 2 && store.allocation_size() <= roomy(4));
    store.set_limit(roomy(16)).unwrap();
    insert_all(&store, 0..2 * count * 9 / 10, &USUAL);
}

#[test]
fn a_cache_follows_its_limit_down_and_up() {
    let cache = ByteMap::cache(roomy(32)).unwrap();
    let mut next = fill_up(&cache, &USUAL).0;
    for (limit, percent) in [(roomy(8), 70), (roomy(24), 80)] {
        cache.set_limit(limit).unwrap();
        assert!(cache.allocation_size() <= limit);
        assert_fills(&cache, roomy(8), 70);
        insert_all(&cache, next..next + limit as u64 / 200, &USUAL);
        next += limit as u64 / 200;
        assert!(cache.allocation_size() <= limit);
        assert_fills(&cache, limit, percent);
    }
}

#[test]
fn maps_share_a_budget_and_return_it() {
    let budget = Budget::new(roomy(8));
    let builder = ByteMap::builder().budget(budget.clone());
    let cache = builder.clone().limit(roomy(4)).evict(true).build().unwrap();
    let store = builder.build().unwrap();
    fill_up(&cache, &USUAL);
    let (count, refusal) = fill_up(&store, &USUAL);
    assert!(refusal.unwrap().to_string().contains("budget"));
    insert_all(&cache, 100_000..150_000, &USUAL);
    assert_has(&store, 0..count, &USUAL);
    assert_eq!(budget.used(), cache.allocation_size() + store.allocation_size());
    assert!(cache.stats().peak_bytes <= roomy(4) && budget.peak() <= roomy(8));
    drop((cache, store));
    assert_eq!(budget.used(), 0);
}

#[test]
fn a_cache_evicts_nothing_for_a_value_that_others_leave_no_room_for() {
    let budget = Budget::new(roomy(8));
    let cache = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
    let _others = budget.try_charge(roomy(6)).unwrap();
    insert_all(&cache, 0..2_000, &USUAL);
    assert_eq!(cache.insert("large", vec![0; roomy(3)]).unwrap_err().kind(), ErrorKind::Ceiling);
    assert_eq!(count_present(&cache, 0..2_000), 2_000);
}

#[test]
fn a_cache_gives_way_as_it_is_written_to_when_its_budget_is_lowered() {
    let budget = Budget::new(roomy(16));
    let cache = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
    let count = fill_up(&cache, &USUAL).0;
    budget.set_limit(roomy(8));
    insert_all(&cache, count..2 * count, &USUAL);
    assert_eq!(budget.excess(), 0);
    assert_fills(&cache, roomy(8), 70);
}

#[test]
fn it_gives_way_also_if_it_takes_very_many_entries_to_free_a_page() {
    let budget = Budget::new(roomy(2));
    let cache = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
    let insert = |id: u32| cache.insert(&id.to_le_bytes()[..3], "").unwrap();
    let count = (0..).take_while(|_| cache.stats().evicted == 0).map(insert).count() as u32;
    budget.set_limit(roomy(1));
    (count..count + count / 2).for_each(insert);
    assert_eq!(budget.excess(), 0);
    assert!(cache.len() as u32 > count / 4);
}

#[test]
fn a_map_with_no_ceiling_takes_any_number_of_shards() {
    for limit in [None, Some(usize::MAX)] {
        let builder = limit.into_iter().fold(ByteMap::builder(), |it, bytes| it.limit(bytes));
        let map = builder.shards(1024).build().unwrap();
        insert_all(&map, 0..100, &USUAL);
        assert_has(&map, 0..100, &USUAL);
    }
}

#[test]
fn reads_allocate_nothing_and_entries_next_to_nothing() {
    let (map, sizes) = (ByteMap::with_limit(64 * MIB).unwrap(), 0..=20_000);
    let heap = HeapMeter::start();
    insert_all(&map, 0..3_000, &sizes);
    assert!(heap.held() < map.allocation_size() / 50);
    let (keys, mut buffer) = (Vec::from_iter((0..3_000).map(key)), Vec::with_capacity(20_000));
    without_heap(|| {
        for key in &keys {
            assert!(map.get_into(key, &mut buffer));
            assert_eq!(map.read(key, |value| value == buffer), Some(true));
        }
        map.for_each(|key, _| assert!(key.len() >= 10));
    });
}
