//! Growing and shrinking with clusters at both ends of the table.
//!
//! The API does not say where a key belongs, but a reference to its value does. A fixed seed then
//! puts the keys that lay at the ends of one table at the ends of another.

use crate::common::table::{Scheme, Table, is_emulated};
use crate::common::watch::{Call, Hashing, panics_at, work};
use crate::common::{fill, for_every_table, key};
use crate::{Counted, builder, empty};

/// The number of keys at each end. They share a few buckets, and outnumber the spare slots after
/// the last one.
const CLUSTER: usize = 400;

/// The keys at the lowest and the highest addresses of a large, sparse table.
fn keys_at_both_ends<Kind: Table>() -> Vec<u64> {
    const SCOUTS: usize = 100_000;
    let mut scout = builder::<u64, u64, Kind>().capacity(2 * SCOUTS).build().unwrap();
    fill(&mut scout, SCOUTS..2 * SCOUTS);
    let mut by_address: Vec<_> =
        scout.iter().map(|(key, value)| (&raw const *value, *key)).collect();
    by_address.sort_unstable();
    by_address.drain(CLUSTER..SCOUTS - CLUSTER);
    by_address.into_iter().map(|(_, key)| key).collect()
}

fn assert_exactly<Kind: Table>(map: &Counted<u64, Kind>, keys: &[u64]) {
    assert_sample(map, keys, 1);
}

/// Counts all entries, and looks up one key in `step`.
fn assert_sample<Kind: Table>(map: &Counted<u64, Kind>, keys: &[u64], step: usize) {
    assert_eq!((map.len(), map.iter().count()), (keys.len(), keys.len()));
    keys.iter().step_by(step).for_each(|key| assert_eq!(map.get(key), Some(&!key)));
}

/// Calls `check` with tables of random sizes, in the small form and past it, that have the two
/// clusters.
fn with_clustered_tables<Kind: Table>(check: impl Fn(Counted<u64, Kind>, Vec<u64>)) {
    let ends = keys_at_both_ends::<Kind>();
    let mut rng = fastrand::Rng::with_seed(1);
    for others in [0, rng.usize(..3_000), rng.usize(3_500..4_500), rng.usize(5_000..9_000)] {
        let mut keys: Vec<u64> = (0..others).map(key).chain(ends.iter().copied()).collect();
        rng.shuffle(&mut keys);
        let mut map = empty::<u64, Kind>(Hashing::Good);
        keys.iter().for_each(|&key| assert_eq!(map.insert(key, !key), None));
        if Kind::IN_PLACE && Kind::SCHEME == Scheme::Probing {
            assert!(map.stats().overflowed > CLUSTER / 8, "the last cluster must run off the end");
        }
        check(map, keys);
    }
}

fn grow_by_the_least<Kind: Table>(map: &mut Counted<u64, Kind>) {
    let capacity = map.capacity();
    map.reserve(capacity - map.len() + 1);
    assert!(map.capacity() > capacity);
}

fn clusters_survive_small_and_large_steps<Kind: Table>() {
    with_clustered_tables::<Kind>(|mut map, mut keys| {
        for _ in 0..12 {
            grow_by_the_least(&mut map);
            assert_exactly(&map, &keys);
        }
        for factor in [2, 3, 40] {
            map.reserve(factor * keys.len());
            assert_exactly(&map, &keys);
            map.shrink_to_fit();
            assert_exactly(&map, &keys);
        }
        while !keys.is_empty() {
            keys.drain(keys.len() * 2 / 3..)
                .for_each(|key| assert_eq!(map.remove(&key), Some(!key)));
            map.shrink_to_fit();
            assert_exactly(&map, &keys);
        }
    });
}

fn clusters_survive_a_hash_panic_in_the_middle<Kind: Table>() {
    let migrations: [fn(&mut Counted<u64, Kind>); 3] =
        [grow_by_the_least, |map| map.reserve(3 * map.len()), Counted::shrink_to_fit];
    with_clustered_tables::<Kind>(|mut start, keys| {
        for migrate in migrations {
            let mut migrated = start.clone();
            let hashes = work(|| migrate(&mut migrated));
            for nth in (1..=hashes).step_by(hashes / 12 + 1).chain((hashes > 0).then_some(hashes)) {
                let mut map = start.clone();
                assert!(panics_at(Call::Hash, nth, || migrate(&mut map)));
                // Until the migration is resumed, a lookup may scan the whole table.
                assert_sample(&map, &keys, if is_emulated() { 50 } else { 1 });
                migrate(&mut map);
                assert_exactly(&map, &keys);
            }
            start = migrated;
        }
    });
}

for_every_table!(
    clusters_survive_small_and_large_steps,
    clusters_survive_a_hash_panic_in_the_middle
);
