//! The builder, and each `checked_` call beside its std-named twin.

use dysect::hash_map::{Entry, EntryRef};
use dysect::{Budget, ErrorKind, HashMap, HashSet, InsertError};

use crate::panic_message;

const LIMIT: usize = 20_000;
const ABSENT: u64 = u64::MAX;

#[test]
fn every_way_to_insert_hands_the_entry_back_or_panics_with_the_same_message() {
    let mut map = HashMap::<u64, u64>::builder().limit(LIMIT).build().unwrap();
    let held = (0..).take_while(|&key| map.checked_insert(key, key).is_ok()).count();
    let message = map.checked_insert(ABSENT, 1).unwrap_err().to_string();

    let check = |refusal: InsertError<u64, u64>| {
        assert_eq!((refusal.error().kind(), &refusal.to_string()), (ErrorKind::Ceiling, &message));
        assert_eq!(refusal.into_inner(), (ABSENT, 1));
    };
    check(map.entry(ABSENT).checked_or_insert(1).unwrap_err());
    check(map.entry_ref(&ABSENT).checked_or_insert(1).unwrap_err());
    let Entry::Vacant(place) = map.entry(ABSENT) else { panic!("the key was refused") };
    check(place.checked_insert(1).unwrap_err());
    let EntryRef::Vacant(place) = map.entry_ref(&ABSENT) else { panic!("the key was refused") };
    check(place.checked_insert(1).unwrap_err());
    assert_eq!(map.checked_extend([(ABSENT, 1)]).unwrap_err().to_string(), message);

    assert_eq!(panic_message(|| map.insert(ABSENT, 1)), message);
    assert_eq!(panic_message(|| *map.entry(ABSENT).or_default()), message);
    assert_eq!(panic_message(|| map.entry(ABSENT).insert_entry(1).remove()), message);
    assert_eq!(panic_message(|| *map.entry_ref(&ABSENT).or_insert(1)), message);
    assert_eq!(panic_message(|| map.extend([(ABSENT, 1)])), message);

    assert_eq!(map.len(), held);
    assert_eq!(map.checked_insert(0, 5).unwrap(), Some(0));
}

#[test]
fn a_full_set_hands_the_item_back_or_panics_with_the_same_message() {
    let mut set = HashSet::<u64>::builder().limit(LIMIT).build().unwrap();
    let message = set.checked_extend(0..).unwrap_err().to_string();
    let next = set.len() as u64;

    assert_eq!(set.checked_insert(next).unwrap_err().into_inner(), (next, ()));
    assert_eq!(set.checked_replace(next).unwrap_err().into_inner(), (next, ()));
    assert_eq!(panic_message(|| set.insert(next)), message);
    assert_eq!(panic_message(|| set.replace(next)), message);
    assert_eq!(panic_message(|| set.extend([next])), message);
    assert_eq!((set.insert(0), set.replace(0)), (false, Some(0)));
    assert!(set.allocation_size() <= LIMIT);
}

#[test]
fn reserve_panics_with_the_message_of_checked_reserve() {
    let mut set = HashSet::<u64>::builder().limit(LIMIT).build().unwrap();
    let refusal = set.checked_reserve(LIMIT).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Ceiling);
    assert_eq!(panic_message(|| set.reserve(LIMIT)), refusal.to_string());
    assert!(set.try_reserve(LIMIT).is_err());
}

#[test]
fn with_capacity_panics_with_the_message_of_the_builder() {
    let refusal = HashMap::<u64, u64>::builder().capacity(usize::MAX).build().unwrap_err();
    assert_eq!(
        panic_message(|| HashMap::<u64, u64>::with_capacity(usize::MAX)),
        refusal.to_string()
    );
}

#[test]
fn a_clone_draws_on_the_budget_and_panics_with_the_message_of_checked_clone() {
    let budget = Budget::new(1 << 20);
    let mut set = HashSet::<u64>::builder().budget(budget.clone()).build().unwrap();
    set.extend(0..1000);
    let copy = set.checked_clone().unwrap();
    assert_eq!(copy, set);
    assert_eq!(budget.used(), set.allocation_size() + copy.allocation_size());

    let _rest = budget.try_charge(budget.limit() - budget.used()).unwrap();
    let refusal = set.checked_clone().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Ceiling);
    assert_eq!(panic_message(|| set.clone()), refusal.to_string());
}

#[test]
fn settings_outlast_a_change_of_hasher() {
    let builder = HashSet::<u64>::builder().limit(0).hasher(std::hash::RandomState::new());
    assert!(builder.build().unwrap().checked_insert(1).is_err());
}

#[test]
fn a_seed_makes_the_default_hasher_repeatable() {
    let order = |seed| {
        let mut map = HashMap::<u64, u64>::builder().seed(seed).build().unwrap();
        map.extend((0..1000).map(|key| (key, key)));
        map.keys().copied().collect::<Vec<_>>()
    };
    assert_eq!(order(1), order(1));
    assert_ne!(order(1), order(2));
}
