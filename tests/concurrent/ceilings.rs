//! One ceiling across the shards, and how evenly they fill.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dysect::{Budget, ConcurrentMap, ConcurrentSet, ErrorKind};
use dysect_testkit::HeapMeter;

use crate::common::table::{affordable, is_emulated};
use crate::common::threads::on_threads;
use crate::common::watch::Hashing;
use crate::common::{KIB, MIB, PAIR};

type Plain = ConcurrentMap<u64, u64>;

/// Inserts new keys until that has been refused often enough to fill every shard.
fn fill(map: &Plain, keys: impl Iterator<Item = u64>) {
    assert!(keys.filter(|&key| map.checked_insert(key, key).is_err()).nth(2_000).is_some());
}

#[test]
fn eight_threads_fill_a_limit_and_reuse_what_one_removes() {
    let limit = affordable(100_000_000).max(50_000_000);
    let map = Plain::builder().limit(limit).build().unwrap();
    on_threads(|number, _| _ = (number << 40..).find(|&key| map.checked_insert(key, key).is_err()));
    let stats = map.stats();
    let percent = if cfg!(target_pointer_width = "64") { 92 } else { 88 };
    assert!(
        stats.peak_bytes <= limit && stats.entries * PAIR >= limit / 100 * percent,
        "{stats:?}"
    );
    assert_eq!(stats.refused, 8);

    let mut keys = Vec::new();
    map.for_each(|&key, _| keys.extend((key % 100 == 0).then_some(key)));
    keys.iter().for_each(|key| assert_eq!(map.remove(key), Some(*key)));
    let each = keys.len() as u64 / 2 / 8;
    on_threads(|number, _| (0..each).for_each(|n| _ = map.insert((8 + number) << 40 | n, 0)));
    assert!(map.stats().peak_bytes <= limit);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn room_that_one_shard_has_to_spare_serves_the_others() {
    for (limit, in_batches) in [(MIB, false), (MIB, true), (16 * MIB, false), (16 * MIB, true)] {
        let limit = limit * (dysect::vmem::page_size() / 4096).isqrt();
        let map = Plain::builder().limit(limit).shards(4).build().unwrap();
        fill(&map, 0..);
        // `retain` goes a shard at a time, so this empties the first two.
        let (full, mut seen) = (map.len(), 0);
        map.retain(|_, _| {
            seen += 1;
            seen > full / 2
        });
        let pairs = (1 << 40..).zip(0..).take(full * 4 / 10);
        match in_batches {
            true => map.checked_extend(pairs).unwrap(),
            false => pairs.for_each(|(key, value)| _ = map.insert(key, value)),
        }
        assert!(map.stats().fullest_shard > full / 3 && map.stats().peak_bytes <= limit);
    }
}

#[test]
fn pages_that_a_shard_has_committed_ahead_serve_the_others() {
    let limit = 16 * MIB * (dysect::vmem::page_size() / 4096).isqrt();
    let map = Plain::builder().limit(limit).build().unwrap();
    fill(&map, 0..);
    // Each shard that grows next takes 64 KiB, of which it fills a small part.
    let (dropped, mut seen) = (map.len() / 25, 0);
    map.retain(|_, _| {
        seen += 1;
        seen > dropped
    });
    let each = dropped as u64 / 2 / 8;
    on_threads(|number, _| (0..each).for_each(|n| _ = map.insert((1 + number) << 40 | n, 0)));
    assert!(map.stats().peak_bytes <= limit);
}

#[test]
fn one_eviction_makes_room_for_the_insert_that_was_refused() {
    for shards in [16, 1024] {
        let map = Plain::builder().limit(8 * MIB).shards(shards).build().unwrap();
        fill(&map, 0..);
        for now in (1 << 40..).take(1_000) {
            if map.checked_insert(now, now).is_err() {
                map.evict(now, 8, |_, &used| used).unwrap();
                map.insert(now, now);
            }
        }
    }
}

#[test]
fn eviction_gives_room_back_to_a_shard_that_has_lost_it() {
    let limit = MIB * (dysect::vmem::page_size() / 4096).isqrt();
    let map = Plain::builder().limit(limit).shards(2).build().unwrap();
    fill(&map, 0..);
    // The keys of the last shard lose all their room to those of the first.
    let mut keys = Vec::new();
    let other = map.clone();
    other.set_limit(usize::MAX).unwrap();
    other.extend_with((0..4 * map.len() as u64).zip(0..), |_, _| ());
    other.for_each(|&key, _| keys.push(key));
    map.clear();
    keys.iter().for_each(|&key| _ = map.checked_insert(key, 0));
    let full = map.len();
    assert!(map.stats().fullest_shard > full * 9 / 10);
    for now in (1 << 40..).take(2 * full) {
        while map.checked_insert(now, now).is_err() {
            map.evict(now, 8, |_, &used| used).unwrap();
        }
    }
    assert!(map.stats().fullest_shard < full * 7 / 10, "{:?}", map.stats());
}

#[test]
fn a_refused_batch_holds_what_was_drawn_and_not_taken() {
    let (set, drawn) =
        (ConcurrentSet::builder().limit(8 * MIB).build().unwrap(), AtomicU64::new(0));
    let accounted = AtomicU64::new(0);
    on_threads(|_, _| {
        let values = std::iter::repeat_with(|| drawn.fetch_add(1, Relaxed));
        let count = |_: &u64| _ = accounted.fetch_add(1, Relaxed);
        let full = set.checked_insert_batch(values, count).unwrap_err();
        assert_eq!(full.error().kind(), ErrorKind::Ceiling);
        for (value, ()) in full.into_pairs() {
            assert!(!set.contains(&value));
            count(&value);
        }
    });
    assert_eq!(accounted.into_inner(), drawn.into_inner());
}

#[test]
fn maps_share_a_budget_and_return_it() {
    let budget = Budget::new(16 * MIB);
    let builder = Plain::builder().budget(budget.clone());
    let [small, large] =
        [builder.clone().limit(2 * MIB), builder].map(|each| each.build().unwrap());
    fill(&small, 0..);
    let clone = small.clone();
    fill(&clone, 0..);
    fill(&large, 0..);
    let sizes = [&small, &clone, &large].map(Plain::allocation_size);
    assert!(sizes[0].max(sizes[1]) <= 2 * MIB && budget.used() == sizes.iter().sum::<usize>());
    assert_eq!(small.checked_clone().unwrap_err().kind(), ErrorKind::Ceiling);

    large.retain(|key, _| key % 100 == 0);
    large.shrink_to_fit();
    clone.clear();
    assert!(large.allocation_size() < MIB && clone.allocation_size() < 8 * KIB);
    drop((small, clone, large));
    assert!(budget.used() == 0 && budget.peak() <= 16 * MIB);
}

#[test]
fn auto_shrink_gives_memory_back_as_entries_leave() {
    let map = Plain::builder().auto_shrink(true).shards(2).build().unwrap();
    map.extend_with((0..400_000).zip(0..), |_, _| ());
    (10_000..400_000).for_each(|key| _ = map.remove(&key));
    assert!(map.allocation_size() < MIB);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn eviction_keeps_the_shards_even_and_the_map_full() {
    for seed_of in [|now| now, |_| 7] as [fn(u64) -> u64; 2] {
        let map = Plain::builder().limit(2 * MIB).shards(4).build().unwrap();
        fill(&map, 0..);
        let (full, turnovers) = (map.len(), if is_emulated() { 2 } else { 6 });
        let end = (2 + turnovers) * full as u64;
        for now in 2 * full as u64..end {
            while map.checked_insert(now, now).is_err() {
                map.evict(seed_of(now), 8, |_, &used| used).unwrap();
            }
        }
        let stats = map.stats();
        assert!(stats.entries > full * 9 / 10 && stats.fullest_shard < full * 3 / 10, "{stats:?}");
        let newest = (end - full as u64 / 2..end).filter(|now| map.contains_key(now));
        assert!(newest.count() > full / 2 * 9 / 10);
    }
}

#[test]
fn small_maps_take_a_few_kib_each() {
    let heap = HeapMeter::start();
    let maps = Vec::from_iter((0..10_000).map(|_| Plain::from([(1, 1), (2, 2), (3, 3)])));
    assert!(heap.held() < maps.len() * 8 * KIB, "{}", heap.held());
}

#[test]
fn many_shards_under_a_low_limit_work_or_are_named_as_the_cause() {
    let builder = |shards, limit| Plain::builder().shards(shards).limit(limit);
    let map = builder(1024, MIB).build().unwrap();
    fill(&map, 0..);
    assert!(map.len() > 10_000 && map.stats().peak_bytes <= MIB, "{:?}", map.stats());
    for refused in [builder(1024, 64 * KIB), builder(0, MIB), builder(1025, usize::MAX)] {
        let error = refused.build().unwrap_err();
        assert!(error.kind() == ErrorKind::InvalidSetting && error.to_string().contains("shards"));
    }
    assert!(Plain::builder().min_load(2.0).build().unwrap_err().to_string().contains("min_load"));
    assert_eq!(Plain::builder().limit(0).build().unwrap_err().kind(), ErrorKind::Ceiling);
}

#[test]
fn an_identity_hasher_fills_the_shards_evenly() {
    for step in [1, 1 << 20, 1 << 44] {
        let map = ConcurrentMap::with_hasher(Hashing::Identity);
        (0..160_000_u64).for_each(|n| _ = map.insert(n * step, ()));
        let stats = map.stats();
        assert!(
            stats.shards == 16 && stats.fullest_shard < 10_700 && stats.overflowed == 0,
            "{stats:?}"
        );
    }
}

#[test]
fn an_insert_ends_under_every_limit_near_the_least() {
    let build = |limit| Plain::builder().shards(1).limit(limit).build().unwrap();
    let empty = build(MIB).allocation_size();
    let lens = Vec::from_iter((empty..empty + 2_000).map(|limit| {
        let [singly, batched] = [build(limit), build(limit)];
        _ = (0..200).try_for_each(|key| singly.checked_insert(key, key).map(drop));
        assert!(batched.checked_extend((0..200).zip(0..)).is_err());
        singly.len().min(batched.len())
    }));
    assert!(lens[0] == 0 && lens[1_999] >= 8);
}

#[test]
fn under_an_elastic_budget_a_full_shard_still_gets_the_slack_of_the_others() {
    let budget = Budget::elastic(4 << 20);
    let map = ConcurrentMap::<u64, u64>::builder().budget(budget).shards(8).build().unwrap();
    let count = (0..).take_while(|&id| map.checked_insert(id, id).is_ok()).count() as u64;
    // This empties the first shards, and leaves the others full.
    let mut left = count / 2;
    map.retain(|_, _| left.checked_sub(1).map(|rest| left = rest).is_none());
    assert!((count..count + count / 3).all(|id| map.checked_insert(id, id).is_ok()));
}

#[test]
fn a_limit_is_raised_and_lowered_but_never_below_the_entries() {
    let limit = 4 * MIB * (dysect::vmem::page_size() / 4096).isqrt();
    let map = Plain::builder().limit(limit).build().unwrap();
    fill(&map, 0..);
    let first = map.len();
    map.set_limit(4 * limit).unwrap();
    fill(&map, 1 << 40..);
    let second = map.len();
    assert!(second > 4 * first / 100 * 97 && map.stats().peak_bytes <= 4 * limit);

    assert_eq!(map.set_limit(3 * limit).unwrap_err().kind(), ErrorKind::Ceiling);
    assert_eq!(map.len(), second);
    map.retain(|&key, _| key < first as u64 / 2);
    map.checked_extend((2 << 40..).zip(0..2 * first as u64)).unwrap();
    map.retain(|&key, _| key < first as u64 / 2);
    map.set_limit(limit).unwrap();
    fill(&map, 3 << 40..);
    assert!(map.allocation_size() <= limit && map.len() > first / 10 * 9);
    assert!((0..first as u64 / 2).all(|key| map.get(&key) == Some(key)));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_limit_that_is_set_beside_inserts_holds_once_it_is_granted() {
    let set = ConcurrentSet::<u64>::new();
    on_threads(|number, mut rng| match number {
        0 => {
            for _ in 0..200 {
                let limit = set.allocation_size() + rng.usize(..64 * KIB);
                assert!(set.set_limit(limit).is_err() || set.allocation_size() <= limit);
            }
        }
        _ => (0..20_000).for_each(|_| _ = set.checked_insert(rng.u64(..))),
    });
    assert_eq!(set.len() as u64 + set.stats().refused, 140_000);
}
