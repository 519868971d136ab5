//! `ObjectCache`: evictions beside loads, removals and the other members of a budget.

use std::sync::{Arc, Mutex};

use dysect_shuttled::{Budget, ObjectCache, ObjectCacheBuilder};
use shuttle::thread;

use crate::{at_once, explore};

/// Runs `work` on a cache whose values all differ. Each that was stored must leave exactly once.
fn assert_each_leaves_once(
    builder: ObjectCacheBuilder<u32, usize>,
    work: impl FnOnce(&ObjectCache<u32, usize>),
) {
    let heard = Arc::new(Mutex::new(Vec::new()));
    let values = heard.clone();
    let cache =
        builder.on_removal(move |_, value, _| values.lock().unwrap().push(value)).build().unwrap();
    let empty = cache.allocation_size();
    work(&cache);
    cache.clear();
    let mut heard = heard.lock().unwrap().clone();
    heard.sort_unstable();
    assert!(heard.windows(2).all(|pair| pair[0] < pair[1]));
    assert_eq!(
        (heard.len() as u64, cache.len(), cache.allocation_size()),
        (cache.stats().inserted, 0, empty)
    );
}

#[test]
fn evictions_beside_loads_and_removals_keep_the_bound() {
    for most in [1, 2] {
        explore(500, move || {
            assert_each_leaves_once(ObjectCache::builder().max_entries(most), |cache| {
                let load = |value: usize| cache.get_with(&1, || (thread::yield_now(), value).1);
                let insert = || {
                    (2..4).for_each(|key| cache.insert(key, 10 * key as usize).unwrap());
                    assert!(cache.len() <= most);
                };
                let remove = || (1..3).for_each(|key| _ = cache.remove(&key));
                at_once([&|| assert!(load(1) < 3), &|| assert!(load(2) < 3), &insert, &remove]);
            });
        });
    }
}

#[test]
fn a_value_that_was_loaded_before_a_removal_is_not_stored_after_it() {
    explore(500, || {
        let cache = ObjectCache::<u32, u32>::builder().max_entries(1).build().unwrap();
        let source = Mutex::new(1);
        let read = || *source.lock().unwrap();
        let load = || _ = cache.get_with(&1, || (read(), thread::yield_now()).0);
        let change = || {
            *source.lock().unwrap() = 2;
            cache.remove(&1);
        };
        at_once([&load, &change, &|| cache.insert(2, 0).unwrap()]);
        assert_ne!(cache.get(&1), Some(1));
    });
}

#[test]
fn heavy_writes_and_a_charge_all_get_room_that_only_one_can_have_at_a_time() {
    const HEAVY: usize = 100_000;
    explore(300, || {
        let budget = Budget::elastic(3 * HEAVY);
        let builder = ObjectCache::builder().limit(2 * HEAVY).budget(budget.clone());
        assert_each_leaves_once(builder.weigher(|_, &weight| weight), |cache| {
            let insert = |key: u32| cache.insert(key, HEAVY + key as usize).unwrap();
            insert(0);
            let charge = || drop(budget.try_charge(HEAVY + HEAVY / 2).unwrap());
            at_once([&|| insert(1), &|| insert(2), &charge, &|| _ = cache.remove(&1)]);
        });
        assert_eq!(budget.used(), 0);
    });
}
