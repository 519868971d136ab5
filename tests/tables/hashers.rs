//! Weak hashers, patterned keys and keys that lie.
//!
//! Comparisons of integers cannot be counted, so where probing is the work, the keys are `Tracked`.

use std::collections::HashMap as StdMap;

use crate::common::table::Table;
use crate::common::watch::{Hashing, Key, Tracked, work};
use crate::common::{PAIR, assert_within, for_every_table, key};
use crate::{Counted, empty, slack};

/// Inserts the keys and finds them again. Returns the work and the peak bytes.
fn cost<K: Key, Kind: Table>(
    mut map: Counted<K, Kind>,
    ids: impl Iterator<Item = u64> + Clone,
) -> (usize, usize) {
    let work = work(|| {
        ids.clone().for_each(|id| assert_eq!(map.insert(K::from_id(id), K::from_id(id)), None));
        ids.clone().map(K::from_id).for_each(|key| assert_eq!(map.get(&key), Some(&key)));
    });
    assert_eq!(map.iter().count(), ids.count());
    (work, map.stats().peak_bytes)
}

#[track_caller]
fn assert_usual(
    what: &str,
    (work, bytes): (usize, usize),
    (usual_work, usual_bytes): (usize, usize),
) {
    assert_within(&format!("work with {what}"), work, 1.25, usual_work, 0);
    assert_within(&format!("memory with {what}"), bytes, 1.03, usual_bytes, slack());
}

fn patterns_cost_the_usual<K: Key, Kind: Table>(entries: usize) {
    let usual = cost::<K, Kind>(empty(Hashing::Good), (0..entries).map(key));
    let counting = 0..entries as u64;
    for shift in [0, 32, 44] {
        let shifted =
            cost::<K, Kind>(empty(Hashing::Identity), counting.clone().map(|id| id << shift));
        assert_usual(&format!("the identity hasher and keys shifted by {shift}"), shifted, usual);
    }
    for hashing in [Hashing::Low32Bits, Hashing::High32Bits] {
        assert_usual(
            &format!("{hashing:?}"),
            cost::<K, Kind>(empty(hashing), counting.clone()),
            usual,
        );
    }
}

fn identity_and_32_bit_hashers_cost_the_usual<Kind: Table>() {
    patterns_cost_the_usual::<u64, Kind>(Kind::size(1_000_000, 50_000));
    patterns_cost_the_usual::<Tracked, Kind>(Kind::size(50_000, 50_000));
}

fn copying_costs_the_usual<K: Key, Kind: Table>(entries: usize, id_of: fn(&K) -> u64) {
    // Each map draws its own seed here, as it does for a caller who sets none.
    let unseeded = || Counted::<K, Kind>::with_hasher(Hashing::Good);
    let mut original = unseeded();
    original.extend((0..entries).map(|index| (K::from_id(key(index)), K::from_id(0))));
    let in_order: Vec<u64> = original.keys().map(id_of).collect();
    let usual = cost(unseeded(), (0..entries).map(key));
    assert_usual("keys in iteration order", cost(unseeded(), in_order.into_iter()), usual);
}

fn copying_in_iteration_order_costs_the_usual<Kind: Table>() {
    copying_costs_the_usual::<u64, Kind>(Kind::size(1_000_000, 100_000), |key| *key);
    copying_costs_the_usual::<Tracked, Kind>(Kind::size(100_000, 100_000), Tracked::read);
}

fn colliding_keys_are_all_found_in_bounded_memory_and_work<Kind: Table>() {
    let sizes = [
        (Hashing::Constant, Kind::size(5_000, 5_000)),
        (Hashing::Outputs256, Kind::size(100_000, 30_000)),
    ];
    for (hashing, entries) in sizes {
        let ids = 0..entries as u64;
        let (_, bytes) = cost::<u64, Kind>(empty(hashing), ids.clone());
        assert_within(&format!("memory with {hashing:?}"), bytes, 4.0, entries * PAIR, 0);

        let mut std = StdMap::with_hasher(hashing);
        let std_work = work(|| {
            ids.clone().for_each(|id| assert_eq!(std.insert(Tracked::new(id), ()), None));
            ids.clone().for_each(|id| assert!(std.contains_key(&Tracked::new(id))));
        });
        let (our_work, _) = cost::<Tracked, Kind>(empty(hashing), ids);
        assert_within(&format!("work with {hashing:?}"), our_work, 3.0, std_work, 0);
    }
}

fn keys_that_lie_cause_no_hang_and_no_endless_growth<Kind: Table>() {
    const ROUNDS: u64 = 12_000;
    for (hashing, erratic_eq) in
        [(Hashing::Erratic, false), (Hashing::Good, true), (Hashing::Erratic, true)]
    {
        Tracked::compare_erratically(erratic_eq);
        let mut map = empty::<Tracked, Kind>(hashing);
        for round in 0..ROUNDS {
            map.insert(Tracked::new(round % 9_000), Tracked::new(round));
            if round % 3 == 0 {
                map.remove(&Tracked::new(round / 2));
            }
            if round % 5_000 == 0 {
                map.retain(|_, value| value.read() % 2 == 0);
                map.shrink_to_fit();
            }
        }
        assert_eq!((map.iter().count(), Tracked::alive()), (map.len(), 2 * map.len()));
        assert_within(
            "memory",
            map.stats().peak_bytes,
            4.0,
            ROUNDS as usize * 2 * size_of::<Tracked>(),
            0,
        );
        drop(map);
        assert_eq!(Tracked::alive(), 0);
    }
}

for_every_table!(
    identity_and_32_bit_hashers_cost_the_usual,
    copying_in_iteration_order_costs_the_usual,
    colliding_keys_are_all_found_in_bounded_memory_and_work,
    keys_that_lie_cause_no_hang_and_no_endless_growth,
);
