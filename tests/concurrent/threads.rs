//! Many threads on one map.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use dysect::{ConcurrentMap, ConcurrentSet};

use crate::common::table::{affordable, is_long};
use crate::common::threads::on_threads;
use crate::common::watch::{Call, Hashing, Tracked, calls};
use crate::sorted;

#[test]
fn upserts_updates_and_batches_of_the_same_keys_give_exact_totals() {
    let (map, rounds) = (ConcurrentMap::new(), if is_long() { 1_000 } else { affordable(400) });
    let add = |sum: &mut usize, more| *sum += more;
    let keys = || (0..rounds * 1_000).map(|n| n % 1_000);
    on_threads(|_, _| keys().for_each(|key| _ = map.upsert(key, 1, add)));
    on_threads(|number, _| match number % 2 {
        0 => map.extend_with(keys().map(|key| (key, 1)), add),
        _ => keys().for_each(|key| map.update(&key, |_, sum| *sum += 1).unwrap()),
    });
    assert_eq!(sorted(map), Vec::from_iter((0..1_000).map(|key| (key, 16 * rounds))));
}

#[test]
fn of_threads_that_race_for_a_key_one_wins() {
    let (map, set, wins) = (ConcurrentMap::new(), ConcurrentSet::new(), AtomicU64::new(0));
    let win = || wins.fetch_add(1, Relaxed);
    on_threads(|number, _| {
        for key in 0..20_000 {
            assert_eq!(Some(map.get_or_insert_with(key, win)), map.get(&key));
        }
        match number % 2 {
            0 => set.insert_batch(0..20_000, |_| _ = win()),
            _ => (0..20_000).for_each(|value| _ = set.insert(value).then(win)),
        }
    });
    on_threads(|_, _| (0..20_000).for_each(|key| _ = map.remove(&key).map(|_| win())));
    assert_eq!(wins.into_inner(), 60_000);
}

#[test]
fn a_key_that_stays_comes_once_while_the_map_grows_and_shrinks() {
    let (map, is_over) =
        (ConcurrentMap::<u64, u64>::from_iter((0..5_000).zip(0..)), AtomicBool::new(false));
    on_threads(|number, mut rng| {
        if number == 0 {
            let _end = scopeguard::guard((), |()| is_over.store(true, Relaxed));
            for _ in 0..50 {
                let mut staying = Vec::new();
                map.for_each(|&key, _| staying.extend((key < 5_000).then_some(key)));
                assert!(sorted(staying).into_iter().eq(0..5_000));
                map.retain(|&key, _| key < 5_000);
                map.shrink_to_fit();
            }
        }
        while number < 3 && !is_over.load(Relaxed) {
            map.insert(rng.u64(5_000..100_000), 0);
            assert!(map.contains_key(&rng.u64(..5_000)));
        }
    });
}

#[test]
fn a_call_hashes_its_key_once() {
    let map = ConcurrentMap::with_hasher(Hashing::Good);
    let each: [&dyn Fn(Tracked); 8] = [
        &|key| _ = map.insert(key, 1),
        &|key| _ = map.get(&key),
        &|key| _ = map.update(&key, |_, _| ()),
        &|key| _ = map.upsert(key, 1, |_, _| ()),
        &|key| _ = map.remove(&key),
        &|key| _ = map.get_or_insert_with(key, || 1),
        &|key| map.extend_with([(key, 1)], |_, _| ()),
        &|key| _ = map.remove_if(&key, |_, _| true),
    ];
    for call in each {
        let before = calls(Call::Hash);
        call(Tracked::new(7));
        assert_eq!(calls(Call::Hash) - before, 1);
    }
}

#[test]
fn a_call_that_is_refused_hashes_its_key_once() {
    #[derive(Debug, PartialEq, Eq)]
    struct Key(u64);

    static HASHES_OF_THE_LAST: AtomicU64 = AtomicU64::new(0);
    impl std::hash::Hash for Key {
        fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
            HASHES_OF_THE_LAST.fetch_add(u64::from(self.0 == u64::MAX), Relaxed);
            state.write_u64(self.0);
        }
    }

    let map = ConcurrentMap::builder().limit(16 << 10).build().unwrap();
    assert!((0..5_000).filter(|&id| map.checked_insert(Key(id), id).is_err()).count() > 2_000);
    assert!(map.checked_insert(Key(u64::MAX), 0).is_err());
    assert!(map.checked_get_or_insert_with(Key(u64::MAX), || 0).is_err());
    assert_eq!(HASHES_OF_THE_LAST.load(Relaxed), 2);
}

#[test]
fn a_batch_reads_its_keys_in_order_and_may_fill_a_miss() {
    let map: ConcurrentMap<String, usize> = (0..50).map(|id| (id.to_string(), id)).collect();
    for count in [0, 1, 16, 17, 100] {
        let (keys, mut next) =
            (Vec::from_iter((0..count).map(|step| (step * 7 % 80).to_string())), 0);
        let known = map.clone();
        map.read_batch(keys.iter().map(String::as_str), |index, entry| {
            assert_eq!(index, next);
            next += 1;
            match entry {
                Some((key, value)) => assert!(*key == keys[index] && *key == value.to_string()),
                None => assert!(
                    !known.contains_key(&keys[index])
                        && map.insert(keys[index].clone(), index * 7 % 80).is_none()
                ),
            }
        });
        assert_eq!(next, count);
    }
    let nested = || map.read_batch(["1"], |_, _| _ = map.len());
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(nested)).is_err());
}
