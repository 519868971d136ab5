//! The map's methods, iterators and traits.

use std::borrow::Borrow;
use std::hash::{BuildHasher, BuildHasherDefault, Hash};
use std::sync::Mutex;

use dysect::hash_map::{self, DefaultHasher, RandomState};
use dysect::{Cursor, Equivalent, HashMap, HashSet};

use crate::{Labelled, panic_message, sorted};

fn doubles(count: u64) -> HashMap<u64, u64> {
    (0..count).map(|n| (n, 2 * n)).collect()
}

#[test]
fn maps_and_sets_can_be_statics() {
    type Fixed = BuildHasherDefault<DefaultHasher>;
    static MAP: Mutex<HashMap<u64, u64, Fixed>> = Mutex::new(HashMap::with_hasher(Fixed::new()));
    static SET: HashSet<u64, Fixed> = HashSet::with_hasher(Fixed::new());

    MAP.lock().unwrap().insert(1, 2);
    assert_eq!(MAP.lock().unwrap()[&1], 2);
    assert!(!SET.contains(&1));
}

#[test]
fn random_state_stands_in_for_stds() {
    let state = RandomState::new();
    let map: HashMap<u64, u64> = HashMap::with_capacity_and_hasher(10, state.clone());
    assert!(map.capacity() >= 10);
    assert_eq!(map.hasher().hash_one("text"), state.hash_one("text"));
}

#[test]
fn insert_replaces_the_value_and_keeps_the_first_key() {
    let mut map = HashMap::from([(Labelled(1, "first"), 10), (Labelled(1, "second"), 20)]);
    assert_eq!(map.insert(Labelled(1, "third"), 30), Some(20));
    assert_eq!(
        map.get_key_value(&Labelled(1, "")).map(|(key, &value)| (key.1, value)),
        Some(("first", 30))
    );
    assert_eq!(map.remove_entry(&Labelled(1, "")).map(|(key, _)| key.1), Some("first"));
    assert!(map.is_empty());
}

#[test]
fn code_with_stds_borrow_bounds_can_call_every_lookup() {
    fn bump_and_take<K, Q, S>(map: &mut HashMap<K, u64, S>, key: &Q) -> Option<u64>
    where
        K: Borrow<Q> + Hash + Eq,
        Q: Hash + Eq + ?Sized,
        S: BuildHasher,
    {
        *map.get_mut(key)? += 1;
        assert!(map.contains_key(key));
        assert_eq!(map.get::<Q>(key), Some(&map[key]));
        map.remove(key)
    }

    let mut map = HashMap::from([(String::from("a"), 1), (String::from("b"), 5)]);
    assert_eq!(bump_and_take(&mut map, "a"), Some(2));
    assert_eq!(bump_and_take(&mut map, &String::from("b")), Some(6));
    assert_eq!(bump_and_take(&mut map, "a"), None);
}

#[test]
fn lookups_take_an_equivalent_that_the_key_cannot_be_borrowed_as() {
    #[derive(Hash)]
    struct Id(u64);

    impl Equivalent<u64> for Id {
        fn equivalent(&self, key: &u64) -> bool {
            self.0 == *key
        }
    }

    let mut map = doubles(100);
    assert_eq!((map.get(&Id(0)), map[&Id(7)], map.get(&Id(100))), (Some(&0), 14, None));
    assert_eq!(map.remove(&Id(7)), Some(14));
    let hash_map::EntryRef::Vacant(place) = map.entry_ref(&Id(7)) else { panic!("7 was removed") };
    place.insert_with_key(7, 1);
    assert_eq!(map[&7], 1);
}

#[test]
fn indexing_by_an_absent_key_panics_as_in_std() {
    let theirs = std::collections::HashMap::<u64, u64>::new();
    assert_eq!(panic_message(|| doubles(0)[&1]), panic_message(|| theirs[&1]));
}

#[test]
fn disjoint_values_change_together_and_only_a_repeated_entry_panics() {
    let mut map = doubles(10);
    let [Some(a), None, Some(b), None] = map.get_disjoint_mut([&0, &99, &3, &99]) else {
        panic!("wrong hits")
    };
    std::mem::swap(a, b);
    assert_eq!((map[&0], map[&3]), (6, 0));
    assert!(!panic_message(|| map.get_disjoint_mut([&3, &1, &3]).len()).is_empty());
}

#[test]
fn capacity_follows_reserve_and_shrink() {
    let mut map = doubles(100);
    map.reserve(10_000);
    assert!(map.capacity() >= 10_100);
    map.shrink_to(1000);
    assert!((1000..10_100).contains(&map.capacity()));
    map.shrink_to_fit();
    assert!((100..1000).contains(&map.capacity()));
    assert!(map.try_reserve(usize::MAX).is_err());
    assert_eq!(map, doubles(100));
}

#[test]
fn maps_are_equal_when_their_entries_are() {
    let backwards: HashMap<u64, u64> = (0..500).rev().map(|n| (n, 2 * n)).collect();
    assert_eq!(backwards, doubles(500));
    assert_ne!(doubles(499), backwards);
    let mut changed = backwards.clone();
    changed.extend([(&7, &0)]);
    assert_ne!(changed, backwards);
    changed.clone_from(&backwards);
    assert_eq!(changed, backwards);
}

/// Takes some items one by one and the rest through `fold`, and checks the length on the way.
fn walk<T: Ord>(mut iter: impl ExactSizeIterator<Item = T> + std::iter::FusedIterator) -> Vec<T> {
    let len = iter.len();
    let mut items: Vec<T> = iter.by_ref().take(len / 3).collect();
    assert_eq!(iter.len(), len - len / 3);
    iter.for_each(|item| items.push(item));
    assert_eq!(items.len(), len);
    sorted(items)
}

#[test]
fn every_iterator_yields_each_entry_once_and_knows_its_length() {
    for count in [0, 1, 9, 10_000] {
        let pairs: Vec<_> = (0..count).map(|n| (n, 2 * n)).collect();
        let (keys, values): (Vec<_>, Vec<_>) = pairs.iter().copied().unzip();
        let mut map = doubles(count);

        assert_eq!(walk(map.iter().map(|(&key, &value)| (key, value))), pairs);
        assert_eq!(walk(map.iter_mut().map(|(&key, &mut value)| (key, value))), pairs);
        assert_eq!(walk(map.keys().copied()), keys);
        assert_eq!(walk(map.values().copied()), values);
        assert_eq!(walk(map.values_mut().map(|value| *value)), values);
        assert_eq!(walk(map.clone().into_iter()), pairs);
        assert_eq!(walk(map.clone().into_keys()), keys);
        assert_eq!(walk(map.clone().into_values()), values);
        assert_eq!(walk(map.drain()), pairs);
        assert!(map.is_empty());
    }
}

#[test]
fn keys_and_values_of_an_unchanged_map_come_in_the_same_order() {
    let map = doubles(10_000);
    assert!(map.keys().zip(map.values()).eq(&map));
}

#[test]
fn a_cloned_iterator_resumes_where_the_original_stands() {
    let map = doubles(100);
    let mut keys = map.keys();
    keys.nth(40);
    assert!(keys.clone().eq(keys));
}

#[test]
fn default_iterators_are_empty() {
    fn is_empty<I: Default + ExactSizeIterator>() -> bool {
        I::default().len() == 0 && I::default().next().is_none()
    }

    assert!(
        is_empty::<hash_map::Iter<'_, u64, u64>>() && is_empty::<hash_map::IterMut<'_, u64, u64>>()
    );
    assert!(
        is_empty::<hash_map::Keys<'_, u64, u64>>() && is_empty::<hash_map::IntoKeys<u64, u64>>()
    );
    assert!(
        is_empty::<hash_map::Values<'_, u64, u64>>()
            && is_empty::<hash_map::ValuesMut<'_, u64, u64>>()
    );
    assert!(
        is_empty::<hash_map::IntoIter<u64, u64>>() && is_empty::<hash_map::IntoValues<u64, u64>>()
    );
    assert!(
        is_empty::<dysect::hash_set::Iter<'_, u64>>()
            && is_empty::<dysect::hash_set::IntoIter<u64>>()
    );
}

#[test]
fn retain_and_extract_if_split_the_entries_and_keep_their_changes() {
    let mut map = doubles(1000);
    map.retain(|key, value| {
        *value += 1;
        key % 2 == 0
    });
    let taken = map.extract_if(|key, _| key % 4 == 0);
    assert_eq!(taken.size_hint(), (0, Some(500)));
    assert_eq!(sorted(taken), sorted((0..1000).step_by(4).map(|n| (n, 2 * n + 1))));
    assert_eq!(sorted(map), sorted((2..1000).step_by(4).map(|n| (n, 2 * n + 1))));
}

#[test]
fn a_pass_of_retain_steps_over_an_undisturbed_map_equals_retain() {
    let mut map = doubles(10_000);
    let mut cursor = Cursor::new();
    let mut steps = 1;
    while !map.retain_step(&mut cursor, 500, |&key, _| key < 100) {
        steps += 1;
    }
    assert!(steps >= 10, "the pass took {steps} steps");
    assert_eq!(map, doubles(100));
}

#[test]
fn lowest_of_sample_is_the_least_of_the_same_draws() {
    let mut map = doubles(1000);
    let least = map.sample(3).take(16).map(|(&key, _)| key).min().unwrap();
    assert_eq!(
        map.lowest_of_sample(3, 16, |_, &value| value).unwrap().remove_entry(),
        (least, 2 * least)
    );
    assert_eq!(map.len(), 999);
    assert!(map.lowest_of_sample(3, 0, |_, &value| value).is_none());
    map.clear();
    assert!(map.sample(3).next().is_none());
    assert!(map.lowest_of_sample(3, 16, |_, &value| value).is_none());
}
