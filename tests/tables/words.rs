//! Integer keys under the default hasher, which have a hash and vector code of their own.

use std::collections::HashMap as StdMap;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};

use dysect::kind::{DefaultKind, Dysect, Heap, TableKind};
use dysect::{Builder, DefaultHashBuilder, Equivalent, HashMap, Map};

use crate::common::table::affordable;

/// Grows, churns and shrinks a map beside std's, on each back end that the processor has.
fn assert_gives_std_answers<K, V, Kind>(
    builder: Builder<K, V, DefaultHashBuilder, Kind>,
    key: fn(u64) -> K,
    value: fn(u64) -> V,
) where
    K: Copy + Hash + Eq + Debug,
    V: PartialEq + Debug,
    Kind: TableKind,
{
    for back_ends in 1..=3 {
        let (mut rng, mut std) = (fastrand::Rng::with_seed(back_ends.into()), StdMap::new());
        let mut map =
            builder.clone().seed(rng.u64(..)).trial(back_ends).auto_shrink(true).build().unwrap();
        for (step, removals) in
            (0..).zip([16, 128, 250, 0].into_iter().flat_map(|share| [share; 20_000]))
        {
            // The keys lie on both sides of 0.
            let key = key(rng.u64(..30_000).wrapping_sub(15_000));
            match rng.u8(..) < removals {
                true => assert_eq!(map.remove(&key), std.remove(&key)),
                false => assert_eq!(map.insert(key, value(step)), std.insert(key, value(step))),
            }
        }
        assert!(std.iter().all(|(key, value)| map.get(key) == Some(value)));
        assert_eq!((map.iter().count(), map.stats().overflowed), (std.len(), 0));
    }
}

#[test]
fn each_back_end_gives_std_answers() {
    assert_gives_std_answers(HashMap::builder(), |word| word, |step| step);
    assert_gives_std_answers(HashMap::builder().min_load(1.0), |word| word << 40, |step| step);
    assert_gives_std_answers(HashMap::builder(), |word| word as i32, |_| ());
    // Many of these keys share one half.
    let halves = |word: u64| u128::from(word % 173) << 64 | u128::from(word / 173);
    assert_gives_std_answers(HashMap::builder(), halves, |step| step as u8);
    assert_gives_std_answers(
        HashMap::builder(),
        |word| word as i64,
        |step| [step.to_string(), String::new()],
    );
    assert_gives_std_answers(
        Map::<_, _, _, Dysect<Heap>>::builder(),
        |word| word as u32,
        |step| step as u16,
    );
}

#[test]
#[cfg(all(unix, target_pointer_width = "64"))]
fn each_back_end_gives_std_answers_in_several_subtables() {
    for subtables in [2, 64] {
        let builder =
            Map::<_, _, _, DefaultKind>::builder().reservation(128 << 20).subtables(subtables);
        assert_gives_std_answers(builder, |word| word, |step| step);
    }
}

#[test]
fn a_key_is_found_by_whatever_is_equivalent_to_it() {
    struct Id(u64);
    impl Hash for Id {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.hash(state);
        }
    }
    impl Equivalent<u64> for Id {
        fn equivalent(&self, key: &u64) -> bool {
            self.0 == *key
        }
    }
    let map: HashMap<u64, u64> = (0..20_000).map(|key| (key, key)).collect();
    assert!((0..21_000).all(|key| map.get(&Id(key)) == map.get(&key)));
}

/// The lowest load at which a map that grows only when it must has grown, once it was not small.
fn load_at_growth<Kind: TableKind>(seed: u64, keys: impl Iterator<Item: Hash + Eq>) -> f64 {
    let builder = Map::<_, _, DefaultHashBuilder, Kind>::builder();
    let (mut map, mut lowest) = (builder.min_load(1.0).seed(seed).build().unwrap(), 1.0);
    for key in keys {
        let before = map.stats();
        assert_eq!(map.insert(key, 0_u64), None);
        if before.slots > 8192 && map.stats().slots > before.slots {
            lowest = before.load.min(lowest);
        }
    }
    assert_eq!(map.stats().overflowed, 0);
    lowest
}

fn assert_patterns_hold<Kind: TableKind>(least: f64, len: usize) {
    let (ids, mut failures) = (1..=len as u64, Vec::new());
    let mut check = |what: String, seed: u64, key: &dyn Fn(u64) -> u64| {
        let load = load_at_growth::<Kind>(seed, ids.clone().map(key));
        failures.extend((load < least).then_some((what, load)));
    };
    for shift in [0, 3, 12, 16, 24, 32, 40, 46] {
        check(format!("a stride of 2^{shift}"), shift, &|id| id << shift);
    }
    for stride in [10, 1_000_000_000, (1 << 32) + 1, 0x9e37_79b9_7f4a_7c15, u64::MAX] {
        check(format!("a stride of {stride}"), stride, &|id| id.wrapping_mul(stride));
    }
    for (rows, columns) in [(16, 0), (32, 0), (48, 32), (54, 0), (54, 22)] {
        check(format!("a grid at bits {rows} and {columns}"), rows, &|id| {
            (id / 400) << rows | (id % 400) << columns
        });
    }
    assert!(failures.is_empty(), "{failures:?}");
}

#[test]
fn consecutive_strided_and_grid_keys_hold_a_load_of_98_percent() {
    assert_patterns_hold::<DefaultKind>(0.98, affordable(400_000).min(130_000));
}

/// A third choice would hide a hash whose first two depend on each other.
#[test]
fn they_hold_94_percent_with_two_choices() {
    assert_patterns_hold::<Dysect<Heap, 8, 2>>(0.94, 30_000);
}

#[test]
fn the_keys_of_another_map_in_its_order_hold_that_load_too() {
    let original: HashMap<u64, u64> = (1..100_000).map(|key| (key, key)).collect();
    assert!(load_at_growth::<DefaultKind>(1, original.keys().copied()) >= 0.98);
}

#[test]
fn patterned_pairs_of_words_hold_that_load_too() {
    let patterns: [fn(u64) -> (u64, u64); 5] = [
        |id| (id, 0),
        |id| (0, id),
        |id| (id, id),
        |id| (id / 200, id % 200),
        |id| (id << 40, !id),
    ];
    for (seed, pair) in (0..).zip(patterns.repeat(3)) {
        let pairs = || (0..40_000).map(pair);
        let wide = pairs().map(|(low, high)| u128::from(high) << 64 | u128::from(low));
        assert!(load_at_growth::<DefaultKind>(seed, pairs()) >= 0.975, "{seed}");
        assert!(load_at_growth::<DefaultKind>(seed, wide) >= 0.98, "{seed}");
    }
}

#[test]
fn a_map_that_has_no_buckets_any_more_finds_nothing() {
    let ways: [fn(&mut HashMap<u64, u64>); 3] = [
        |map| (map.clear(), map.shrink_to_fit()).1,
        |map| std::mem::forget(map.drain()),
        |map| map.clone_from(&HashMap::new()),
    ];
    for empty in ways {
        let mut map = HashMap::from([(0, 0), (1, 1)]);
        empty(&mut map);
        assert_eq!((map.get(&0).copied(), map.remove(&1), map.stats().slots), (None, None, 0));
        assert!(map.try_reserve(usize::MAX / 16).is_err() && !map.contains_key(&1));
    }
}
