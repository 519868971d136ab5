//! `HashTable`: the same source gives the same results with hashbrown's, and the ceilings hold.

use dysect::{Budget, ErrorKind, HashTable};

use crate::{panic_message, sorted};

fn hash(value: &u32) -> u64 {
    u64::from(value % 100)
}

/// Calls every method that the two have in common, and returns what they gave.
macro_rules! tour {
    ($krate:ident) => {{
        use $krate::hash_table::{
            AbsentEntry, Drain, Entry, HashTable, IntoIter, Iter, IterHash, IterHashMut, IterMut,
            OccupiedEntry, VacantEntry,
        };
        const EMPTY: HashTable<u32> = HashTable::new();
        let mut log = Vec::new();
        let mut note = |seen: &dyn std::fmt::Debug| log.push(format!("{seen:?}"));
        let is = |wanted: u32| move |value: &u32| *value == wanted;

        let mut table = EMPTY;
        note(&(table.find(1, is(1)), table.iter_hash(1).next(), table.allocation_size()));
        let absent: AbsentEntry<'_, u32> = table.find_entry(1, is(1)).unwrap_err();
        note(&absent);
        note(&absent.into_table().entry(1, is(1), hash));
        let entry: OccupiedEntry<'_, u32> = table.insert_unique(1, 1, hash);
        note(&entry);
        let (old, place): (u32, VacantEntry<'_, u32>) = entry.remove();
        note(&place.insert(old + 100).into_table());
        note(&table.entry(1, is(101), hash).and_modify(|value| *value += 100));
        note(&table.entry(1, is(201), hash).or_insert(1).get());
        note(&table.entry(1, is(201), hash).insert(301).into_mut());
        note(&(table.iter_hash(1).clone(), table.iter().clone()));
        note(&table.iter_hash_mut(1));
        note(&table.iter_mut());
        note(&(table.clone().into_iter(), table.clone().drain()));
        note(&table.entry(2, is(2), hash).or_insert_with(|| 2).replace_entry_with(|_| None));
        note(&table.entry(2, is(2), hash).into_table().len());
        note(&matches!(table.entry(3, is(3), hash), Entry::Vacant(_)));

        table.reserve(500, hash);
        note(&(table.capacity() > 500, table.try_reserve(usize::MAX, hash).is_err()));
        (0..300).for_each(|value| _ = table.insert_unique(hash(&value), value, hash));
        *table.find_mut(7, is(107)).unwrap() = 7;
        note(&sorted(table.iter_hash(7).filter(|value| hash(value) == 7)));
        note(&table.get_disjoint_mut([4, 4, 5], |i, value| *value == [4, 104, 505][i]));
        (&mut table).into_iter().for_each(|value| *value += 1000);
        table.retain(|value| *value % 3 != 0);
        note(&sorted(table.extract_if(|value| *value % 5 == 0)));
        table.shrink_to(200, hash);
        table.shrink_to_fit(hash);
        note(&sorted(&table));

        let mut copy = HashTable::with_capacity(10);
        copy.clone_from(&table);
        let mut changing = copy.iter_mut();
        note(&(changing.nth(4).is_some(), changing.len(), changing.iter().count()));
        let mut drain: Drain<'_, u32> = copy.drain();
        note(&(drain.nth(4).is_some(), drain.len(), drain.iter().len()));
        drop(drain);
        let mut owned = table.clone().into_iter();
        note(&(owned.nth(4).is_some(), owned.len(), owned.iter().count()));
        table.clear();
        note(&(table.is_empty(), copy.is_empty(), HashTable::<u32>::default()));
        note(&(Iter::<u32>::default(), IterMut::<u32>::default(), IntoIter::<u32>::default()));
        note(&(IterHash::<u32>::default(), IterHashMut::<u32>::default()));
        log
    }};
}

#[test]
fn the_same_calls_give_what_hashbrown_gives() {
    assert_eq!(tour!(dysect), tour!(hashbrown));
}

#[test]
fn two_lookups_of_one_value_panic() {
    let mut table = HashTable::new();
    table.insert_unique(0, (), |()| 0);
    assert!(panic_message(|| table.get_disjoint_mut([0, 0], |_, ()| true)).contains("duplicate"));
}

#[test]
fn each_value_of_a_hash_comes_once_from_slots_and_overflow_alike() {
    // In the smallest tables a value's three buckets are one and the same.
    for count in 0..100 {
        let mut table = HashTable::new();
        (0..count).for_each(|_| _ = table.insert_unique(5, 0, |_| 5));
        let mut values = table.iter_hash_mut(5);
        let all: Vec<&mut u32> = values.by_ref().collect();
        assert_eq!((all.len(), values.next()), (count, None));
        all.into_iter().for_each(|value| *value += 1);
        assert!(table.iter().all(|&value| value == 1));
    }
}

#[test]
fn values_that_share_their_hashes_cost_few_calls_of_the_hasher() {
    for sharing in [8, 12, 16, 1_000] {
        let (mut table, calls) = (HashTable::new(), std::cell::Cell::new(0));
        let hash_of = |value: &u32| {
            calls.set(calls.get() + 1);
            hash(&(value / sharing))
        };
        (0..100_000).for_each(|value| _ = table.insert_unique(hash_of(&value), value, hash_of));
        assert!(calls.get() <= 25 * table.len(), "{} with {sharing} on a hash", calls.get());
        assert!((0..100_000).step_by(7).all(|n| table.find(hash_of(&n), |&v| v == n).is_some()));
    }
}

#[test]
fn a_full_table_returns_the_value_and_still_refills_a_place() {
    let budget = Budget::new(500_000);
    let mut table = HashTable::builder().budget(budget.clone()).build().unwrap();
    let identity = |value: &u64| *value;
    let full = (0..).find_map(|n| table.checked_insert_unique(n, n, identity).err()).unwrap();
    let next = table.len() as u64;
    assert_eq!((full.error().kind(), full.into_inner()), (ErrorKind::Ceiling, (next, ())));
    assert!(next > 45_000 && budget.used() == table.stats().committed_bytes);

    assert!(panic_message(|| table.insert_unique(next, next, identity)).contains("budget"));
    let vacant = table.entry(next, |&value| value == next, identity);
    assert!(panic_message(|| vacant.or_insert(next)).contains("budget"));
    assert!(table.checked_reserve(1_000, identity).is_err() && table.checked_clone().is_err());
    assert_eq!((table.len() as u64, table.refusals()), (next, 4));

    budget.set_limit(0);
    for n in 0..next {
        let (value, place) = table.find_entry(n, |&value| value == n).unwrap().remove();
        assert_eq!(place.checked_insert(value).unwrap().get(), &n);
    }
    assert_eq!(sorted(table), Vec::from_iter(0..next));
    assert_eq!(budget.used(), 0);
}

#[test]
fn evicting_gives_a_budget_its_bytes_back() {
    let budget = Budget::new(1 << 20);
    let mut table = HashTable::builder().budget(budget.clone()).auto_shrink(true).build().unwrap();
    (0..100_000_u64).for_each(|n| _ = table.insert_unique(n, n, |&n| n));
    (0..90_000).for_each(|seed| assert!(table.evict(seed, 2, |&n| n, |&n| n).is_some()));
    // Entries and tags each end in a page that may be nearly empty.
    let most = 150_000 + 2 * (dysect::vmem::page_size() - 4096);
    assert!(budget.used() < most, "{} bytes", budget.used());
}

#[test]
fn a_bad_setting_is_named() {
    let error = HashTable::<u32>::builder().min_load(2.0).build().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidSetting);
    assert!(error.to_string().contains("min_load(2)"));
}
