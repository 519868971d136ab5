//! An entry in DySECT's waiting list is an entry like any other. The model tests reach the list too.

use std::collections::HashSet;

use dysect::kind::{Dysect, Heap, Vm};
use dysect::{Cursor, ErrorKind, HashMap, HashTable, Map};

use crate::common::table::Table;
use crate::common::watch::{Call, Hashing, Key, Tracked, panics_at};
use crate::common::{KIB, assert_holds, fill, fill_until_refused, key};
use crate::{Counted, builder};

macro_rules! for_both_tables {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            use super::*;
            #[test] fn vm_dysect() { super::$test::<Dysect<Vm>>() }
            #[test] fn heap_dysect() { super::$test::<Dysect<Heap>>() }
        }
    )+};
}

fn with_list<K, Kind: Table>() -> Counted<K, Kind> {
    builder().trial(u8::MAX).build().unwrap()
}

fn every_way_through_a_map_comes_to_each_entry_once<Kind: Table>() {
    let (mut map, mut lengths) = (with_list::<u64, Kind>(), HashSet::new());
    for len in 1..400 {
        fill(&mut map, len - 1..len);
        lengths.insert(map.waiting_len());
        let mut clone = map.clone();
        assert_eq!(clone.waiting_len(), map.waiting_len());
        fill(&mut clone, len..len + 20);
        assert_holds(&clone, 0..len + 20);
        assert_holds(&map, 0..len);

        let (mut cursor, mut stepped) = (Cursor::new(), Vec::new());
        while !map.retain_step(&mut cursor, 8, |_, &mut index| (stepped.push(index), true).1) {}
        let ways = [
            stepped,
            map.values().copied().collect(),
            map.clone().into_values().collect(),
            map.clone().drain().map(|(_, index)| index).collect(),
        ];
        for mut indices in ways {
            indices.sort_unstable();
            assert!(indices.into_iter().eq(0..len as u64));
        }
    }
    assert!((1..=8).all(|len| lengths.contains(&len)), "{lengths:?}");
}

fn a_sample_draws_a_waiting_entry_as_often_as_any_other<Kind: Table>() {
    let (mut map, mut counts) = (with_list::<u64, Kind>(), [0; 200]);
    while map.len() < 100 || map.waiting_len() < 8 {
        let len = map.len();
        fill(&mut map, len..len + 1);
    }
    map.sample(1).take(1000 * map.len()).for_each(|(_, &index)| counts[index as usize] += 1);
    assert!(counts[..map.len()].iter().all(|count| (850..1150).contains(count)), "{counts:?}");
}

fn a_ceiling_refuses_the_insert_that_causes_it_and_no_reserved_entry<Kind: Table>() {
    for limit in (8..200).step_by(7).map(|kibibytes| kibibytes * KIB) {
        let mut map: Counted<u64, Kind> = builder().trial(u8::MAX).limit(limit).build().unwrap();
        assert_eq!(fill_until_refused(&mut map).kind(), ErrorKind::Ceiling);
        assert_holds(&map, 0..map.len());
        assert!(map.stats().peak_bytes <= limit && map.len() >= map.capacity() / 100 * 99);

        let mut map: Counted<u64, Kind> =
            builder().trial(u8::MAX).capacity(limit / 16).build().unwrap();
        let size = map.allocation_size();
        fill(&mut map, 0..limit / 16);
        assert!(map.allocation_size() == size && map.waiting_len() > 0);
    }
}

fn panic_in_each_hash<K: Key, Kind: Table>() {
    let mut map = with_list::<K, Kind>();
    for id in 1..1500 {
        let insert = |map: &mut Counted<K, Kind>| {
            assert!(map.insert(K::from_id(id), K::from_id(id)).is_none())
        };
        let mut nth = 1;
        while panics_at(Call::Hash, nth, || insert(&mut map)) {
            assert_eq!(map.len() as u64, id - 1);
            assert!((id.saturating_sub(30).max(1)..id).all(|id| map.contains_key(&K::from_id(id))));
            nth += 1 + nth / 4;
        }
    }
    assert!(
        (1..1500).map(K::from_id).all(|key| map.get(&key) == Some(&key))
            && map.iter().count() == 1499
    );
}

fn a_panic_in_the_middle_of_a_turn_loses_no_entry<Kind: Table>() {
    panic_in_each_hash::<u64, Kind>();
    panic_in_each_hash::<Tracked, Kind>();
    assert_eq!(Tracked::alive(), 0);
}

fn a_table_that_shrinks_gives_up_its_list<Kind: Table>() {
    let mut map = Map::<u64, u64, Hashing, Kind>::with_hasher(Hashing::Good);
    fill(&mut map, 0..300_000);
    assert!(map.waiting_len() > 0);
    map.retain(|_, &mut index| index >= 299_990);
    map.shrink_to_fit();
    assert_holds(&map, 299_990..300_000);
    assert!(map.waiting_len() == 0 && map.allocation_size() < KIB, "{:?}", map.stats());
}

for_both_tables!(
    every_way_through_a_map_comes_to_each_entry_once,
    a_sample_draws_a_waiting_entry_as_often_as_any_other,
    a_ceiling_refuses_the_insert_that_causes_it_and_no_reserved_entry,
    a_panic_in_the_middle_of_a_turn_loses_no_entry,
    a_table_that_shrinks_gives_up_its_list,
);

#[test]
fn a_small_map_and_one_of_large_entries_have_no_list() {
    let small: HashMap<u64, u64> = (0..1000).map(|index| (key(index), 0)).collect();
    let large: HashMap<u64, [u8; 300]> = (0..5000).map(|index| (key(index), [0; 300])).collect();
    assert_eq!((small.waiting_len(), large.waiting_len()), (0, 0));
}

#[test]
fn a_hash_table_lends_each_waiting_value_of_a_hash_once_and_puts_one_back_in_its_place() {
    let (mut table, hash_of) =
        (HashTable::builder().trial(u8::MAX).build().unwrap(), |id: &u64| id / 3);
    for id in 0..3000 {
        table.insert_unique(hash_of(&id), id, hash_of);
        let (removed, vacant) =
            table.find_entry(hash_of(&id), |&other| other == id).unwrap().remove();
        vacant.insert(removed);
        let mut sharing = Vec::from_iter(
            table.iter_hash_mut(hash_of(&id)).map(|id| *id).filter(|other| other / 3 == id / 3),
        );
        sharing.sort_unstable();
        assert!(sharing.into_iter().eq(id / 3 * 3..=id));
    }
}

#[test]
#[cfg(feature = "rayon")]
fn a_parallel_iterator_comes_to_each_waiting_entry_once() {
    use rayon::prelude::*;
    let mut map = with_list::<u64, Dysect<Vm>>();
    fill(&mut map, 0..20_000);
    assert!(map.waiting_len() > 0);
    assert_eq!(map.par_iter().map(|(_, &index)| index + 1).sum::<u64>(), 20_000 * 20_001 / 2);
}
