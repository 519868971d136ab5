//! Writes at the edge of the room that there is, and room that comes later.

use dysect::vmem::page_size;
use dysect::{Budget, ByteMap, Change, ErrorKind};

use crate::common::bytes::{USUAL, bytes, fill_up, seed_of};
use crate::common::table::affordable;
use crate::common::{KIB, MIB};
use crate::roomy;

/// Stores `value` through `update`, and says whether it could.
#[track_caller]
fn update_in_three_runs(map: &ByteMap, key: &str, value: &[u8]) -> bool {
    let mut runs = 0;
    let stored = map.update(key, |_| {
        runs += 1;
        assert!(runs <= 3, "the closure ran a fourth time");
        Change::Set(value.to_vec())
    });
    stored.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Ceiling)).is_ok()
}

#[test]
fn update_runs_three_times_at_most_for_a_large_value_that_barely_fits_or_barely_does_not() {
    let value = bytes(1, affordable(8 * MIB));
    for evicts in [false, true] {
        // The room grows until it is enough, through each size that fits a part of the entry.
        let first_fit = (0..roomy(1)).step_by(page_size() / 4).position(|extra| {
            let budget = Budget::new(roomy(32));
            let map = ByteMap::builder().budget(budget.clone()).evict(evicts).build().unwrap();
            let _others =
                budget.try_charge(budget.limit() - budget.used() - value.len() - extra).unwrap();
            update_in_three_runs(&map, "key", &value)
        });
        assert!(first_fit > Some(0));
    }
}

#[test]
fn update_runs_three_times_at_most_for_a_large_value_in_a_full_cache() {
    let cache = ByteMap::cache(roomy(16)).unwrap();
    fill_up(&cache, &USUAL);
    for (key, len) in [("a", 65 * KIB), ("b", MIB), ("a", 2 * MIB), ("c", roomy(7))] {
        assert!(update_in_three_runs(&cache, key, &bytes(1, len)));
    }
}

#[test]
fn a_full_store_overwrites_a_large_value_with_one_that_is_no_larger() {
    let store = ByteMap::with_limit(roomy(4)).unwrap();
    store.insert("large", bytes(0, MIB)).unwrap();
    fill_up(&store, &USUAL);
    for (seed, len) in (1..).zip([MIB, MIB - 1, 600 * KIB, 65 * KIB]) {
        store.insert("large", bytes(seed, len)).unwrap();
        assert_eq!(store.read("large", |value| (seed_of(value), value.len())), Some((seed, len)));
    }
}

#[test]
fn a_raised_cache_holds_as_much_as_one_that_was_built_so() {
    let limit = affordable(512 * MIB).max(roomy(16));
    let [raised, built] = [roomy(1), limit].map(|first| {
        let cache = ByteMap::builder().limit(first).shards(1).evict(true).build().unwrap();
        cache.set_limit(limit).unwrap();
        fill_up(&cache, &(8_300..=8_300));
        100.0 * cache.stats().payload_bytes as f64 / limit as f64
    });
    assert!(raised >= built - 0.5 && raised > 85.0, "{raised:.1}% is payload, not {built:.1}%");
}

#[test]
fn a_budget_of_zero_refuses_a_byte_only_until_it_is_raised() {
    for evicts in [false, true] {
        let budget = Budget::new(roomy(4));
        let map = ByteMap::builder().budget(budget.clone()).evict(evicts).build().unwrap();
        budget.set_limit(0);
        let refusal = map.insert("key", [1]).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Ceiling, "{refusal}");
        budget.set_limit(roomy(4));
        map.insert("key", [1]).unwrap();
    }
}
