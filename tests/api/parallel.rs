//! The `rayon` feature.

use std::sync::Arc;

use dysect::{HashMap, HashSet};
use rayon::prelude::*;

use crate::sorted;

#[test]
fn a_consumed_map_yields_each_entry_once() {
    let map: HashMap<u64, String> = (0..10_000).map(|n| (n, n.to_string())).collect();
    assert_eq!(sorted(map.clone().into_par_iter().collect::<Vec<_>>()), sorted(map));
}

#[test]
fn a_consumed_map_drops_what_an_early_stop_leaves() {
    let shared = Arc::new(());
    let map: HashMap<u64, Arc<()>> = (0..10_000).map(|n| (n, Arc::clone(&shared))).collect();
    assert!(map.into_par_iter().any(|(key, _)| key % 2 == 0));
    assert_eq!(Arc::strong_count(&shared), 1);
}

#[test]
fn collecting_keeps_the_last_value_of_each_key() {
    let mut map: HashMap<u64, u64> =
        (0..50_000_u64).into_par_iter().map(|n| (n % 100, n)).collect();
    assert_eq!(map, (49_900..50_000).map(|n| (n % 100, n)).collect());

    map.par_extend([(0, 1), (100, 1)]);
    map.par_extend(&HashMap::from([(100, 2)]));
    assert_eq!((map.len(), map[&0], map[&100]), (101, 1, 2));
}

#[test]
fn sets_are_collected_extended_and_walked_in_parallel() {
    let mut set: HashSet<u64> = (0..5000_u64).into_par_iter().map(|n| n / 2).collect();
    set.par_extend(2000..3000_u64);
    set.par_extend(&[3000, 0]);
    assert_eq!(set.par_iter().sum::<u64>(), (0..=3000).sum::<u64>());
    assert_eq!(sorted(set.into_par_iter().collect::<Vec<_>>()), sorted(0..=3000));
}
