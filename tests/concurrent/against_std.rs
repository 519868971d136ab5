//! Seeded random calls on one thread, held to the answers of std's map.

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::Hash;

use dysect::{ConcurrentMap, ConcurrentSet};

use crate::sorted;

/// Gives the number of refusals.
fn run<K: Hash + Ord + Clone + Debug>(seed: u64, key_of: fn(u64) -> K) -> u64 {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (limit, keys) = (if rng.bool() { usize::MAX } else { 24_000 }, 1 << rng.u8(2..13));
    let builder = ConcurrentMap::builder().limit(limit).shards(rng.usize(1..12));
    let (mut map, mut model) = (builder.auto_shrink(rng.bool()).build().unwrap(), HashMap::new());
    // The order of merges shows in the result.
    let merge = |old: &mut u64, new: u64| *old = old.wrapping_mul(3).wrapping_add(new);
    let upsert = |model: &mut HashMap<K, u64>, (key, value): (K, u64)| {
        model.entry(key).and_modify(|old| merge(old, value)).or_insert(value);
    };
    let mut refusals = 0;
    for value in 0..1_500 {
        let key = key_of(rng.u64(..keys));
        let old = model.get(&key).copied();
        let mut refused = |entry: (K, u64)| {
            assert!(entry == (key.clone(), value) && old.is_none());
            refusals += 1;
        };
        match rng.u8(..100) {
            0..20 => match map.checked_insert(key.clone(), value) {
                Ok(replaced) => assert_eq!(replaced, model.insert(key, value)),
                Err(full) => refused(full.into_inner()),
            },
            20..35 => match map.checked_upsert(key.clone(), value, merge) {
                Ok(merged) => {
                    assert_eq!(merged, old.map(drop));
                    upsert(&mut model, (key, value));
                }
                Err(full) => refused(full.into_inner()),
            },
            35..45 => match map.checked_get_or_insert_with(key.clone(), || value) {
                Ok(found) => assert_eq!(found, *model.entry(key).or_insert(value)),
                Err(full) => refused(full.into_inner()),
            },
            45..55 => assert_eq!((map.get(&key), map.contains_key(&key)), (old, old.is_some())),
            55..65 => {
                let changed = model.get_mut(&key).map(|old| merge(old, value));
                assert_eq!(map.update(&key, |_, old| merge(old, value)), changed);
            }
            65..75 => assert_eq!(map.remove(&key), model.remove(&key)),
            75..85 => {
                let due = old.filter(|old| old % 2 == 0).and_then(|_| model.remove(&key));
                assert_eq!(map.remove_if(&key, |_, old| old % 2 == 0), due);
            }
            85..92 => match map.evict(value, 3, |_, &value| value) {
                Some((key, value)) => assert_eq!(model.remove(&key), Some(value)),
                None => assert!(model.is_empty()),
            },
            92..97 => {
                let pairs =
                    Vec::from_iter((0..rng.u64(..400)).map(|n| (key_of(rng.u64(..keys)), n)));
                let mut source = pairs.clone().into_iter();
                let full = map.checked_extend_with(source.by_ref(), merge).err();
                let left = Vec::from_iter(
                    full.into_iter().flat_map(|full| full.into_pairs()).chain(source),
                );
                let taken = pairs.into_iter().filter(|pair| !left.contains(pair));
                taken.for_each(|pair| upsert(&mut model, pair));
            }
            97 => {
                map.retain(|_, value| *value % 7 != 0);
                model.retain(|_, value| *value % 7 != 0);
            }
            98 => map.shrink_to_fit(),
            _ if rng.u8(..8) > 0 => map = map.checked_clone().unwrap(),
            _ => {
                map.clear();
                model.clear();
            }
        }
        assert!(map.len() == model.len() && map.stats().peak_bytes <= limit, "seed {seed}");
    }
    assert_eq!(sorted(map), sorted(model), "seed {seed}");
    refusals
}

#[test]
fn it_gives_std_answers() {
    let refusals = (0..40).map(|seed| run(seed, |id| id) + run(seed, |id| id.to_string()));
    assert!(refusals.sum::<u64>() > 100, "the scripts must fill their maps");
}

#[test]
fn a_set_has_the_same_calls() {
    let set = ConcurrentSet::<String>::builder().limit(1 << 20).build().unwrap();
    assert!(set.is_empty() && set.insert("a".into()) && !set.insert("a".into()));
    let mut new = Vec::new();
    set.insert_batch(["b", "a", "c", "b", "d"].map(String::from), |value| new.push(value.clone()));
    assert_eq!(sorted(new), ["b", "c", "d"]);
    assert!(set.remove("b") && !set.remove("b") && set.contains("c") && !set.contains("b"));
    set.retain(|value| value != "c");
    set.shrink_to_fit();
    assert_eq!(sorted(set.checked_clone().unwrap()), ["a", "d"]);
    assert!(set.evict(0, 1, String::len).is_some() && set.stats().entries == 1);
    set.clear();
    assert_eq!((set.len(), set.evict(0, 1, String::len)), (0, None));
}
