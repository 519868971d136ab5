//! Entries found by an owned key and by a borrowed one.

use std::cell::Cell;
use std::sync::Arc;

use dysect::HashMap;
use dysect::hash_map::{Entry, EntryRef, OccupiedEntry};

use crate::{Labelled, panic_message, sorted};

#[test]
fn defaults_are_made_only_for_absent_keys() {
    let mut map = HashMap::new();
    assert_eq!(*map.entry(1_u64).or_insert(10_u64), 10);
    assert_eq!(*map.entry(2).or_insert_with(|| 20), 20);
    assert_eq!(*map.entry(3).or_insert_with_key(|key| key * 10), 30);
    assert_eq!(*map.entry(4).and_modify(|_| unreachable!()).or_default(), 0);

    assert_eq!(*map.entry(1).and_modify(|value| *value += 1).or_insert(0), 11);
    assert_eq!(*map.entry(2).or_insert_with(|| unreachable!()), 20);
    assert_eq!(*map.entry(3).or_insert_with_key(|_| unreachable!()), 30);
    assert_eq!(*map.entry(3).checked_or_insert(0).unwrap(), 30);
}

#[test]
fn an_occupied_entry_shows_the_stored_key_and_changes_the_map() {
    let mut map = HashMap::from([(Labelled(1, "stored"), 10)]);
    let entry: Entry<'_, Labelled, i32> = map.entry(Labelled(1, "searched"));
    assert_eq!(entry.key().1, "stored");

    let mut entry: OccupiedEntry<'_, Labelled, i32> = entry.insert_entry(11);
    *entry.get_mut() += 1;
    assert_eq!(entry.insert(13), 12);
    assert_eq!((entry.key().1, *entry.get()), ("stored", 13));
    assert_eq!(entry.remove(), 13);
    assert!(map.is_empty());
}

#[test]
fn an_unused_vacant_entry_leaves_no_trace() {
    let mut map = HashMap::new();
    for key in 0..5000_u64 {
        let Entry::Vacant(place) = map.entry(key) else { panic!("{key} is new") };
        match key % 3 {
            0 => assert_eq!(place.into_key(), key),
            1 => assert_eq!(place.insert_entry(key).remove_entry(), (key, key)),
            _ => *place.insert(0) += key,
        }
    }
    assert_eq!(sorted(map), sorted((2..5000).step_by(3).map(|key| (key, key))));
}

#[test]
fn entry_ref_copies_the_key_only_to_store_it() {
    thread_local!(static COPIES: Cell<u32> = const { Cell::new(0) });

    #[derive(Hash, PartialEq, Eq)]
    struct Counted(u32);

    impl Clone for Counted {
        fn clone(&self) -> Self {
            COPIES.set(COPIES.get() + 1);
            Self(self.0)
        }
    }

    let mut map = HashMap::<Counted, u32>::new();
    for n in 0..100 {
        *map.entry_ref(&Counted(n % 10)).or_default() += 1;
    }
    assert!(matches!(map.entry_ref(&Counted(10)), EntryRef::Vacant(_)));
    assert_eq!((COPIES.get(), map.len(), map[&Counted(3)]), (10, 10, 10));
}

#[test]
fn entry_ref_makes_shared_strings_from_text() {
    let mut map = HashMap::<Arc<str>, usize>::new();
    assert_eq!(map.entry_ref("four").key(), "four");
    assert_eq!(*map.entry_ref("four").or_insert_with_key(str::len), 4);
    assert_eq!(*map.entry_ref("four").and_modify(|len| *len += 1).or_insert(0), 5);
    assert_eq!(*map.entry_ref("four").insert(6).get(), 6);
    assert_eq!(*map.entry_ref("five").insert(7).get(), 7);
    assert_eq!(sorted(map), [("five".into(), 7), ("four".into(), 6)]);
}

#[test]
fn a_vacant_place_rejects_a_key_that_was_not_searched_for() {
    let mut map = HashMap::<u64, u64>::new();
    let EntryRef::Vacant(place) = map.entry_ref(&1) else { panic!("the map is empty") };
    assert!(panic_message(|| place.insert_with_key(2, 0)).contains("equivalent"));
    assert!(map.is_empty());
}
