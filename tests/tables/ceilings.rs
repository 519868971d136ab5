//! Every call that can grow a map, at each of the three ceilings.

use std::panic::{AssertUnwindSafe, catch_unwind};

use dysect::hash_map::Entry;
use dysect::{Budget, Builder, Error, ErrorKind};

use crate::common::table::Table;
use crate::common::watch::Hashing;
use crate::common::{
    assert_holds, assert_within, fill, fill_until_refused, for_every_table, key, unfill,
};
use crate::{Counted, builder};

type Named<Kind> = (&'static str, Builder<u64, u64, Hashing, Kind>);

/// A builder for each ceiling that the table has, with the word by which a refusal names it.
fn ceilings<Kind: Table>(bytes: usize) -> Vec<Named<Kind>> {
    let mut all =
        vec![("limit", builder().limit(bytes)), ("budget", builder().budget(Budget::new(bytes)))];
    if Kind::IN_PLACE {
        all.push(("reserv", builder().reservation(bytes)));
    }
    all
}

/// Calls `check` with a full map, in the small form and past it, at each ceiling. The map must keep
/// its entries.
fn with_full_maps<Kind: Table>(check: impl Fn(&mut Counted<u64, Kind>, &Error)) {
    for (_, builder) in [20_000, 300_000].into_iter().flat_map(ceilings::<Kind>) {
        let mut map = builder.build().unwrap();
        let error = fill_until_refused(&mut map);
        let entries = map.len();
        check(&mut map, &error);
        assert_holds(&map, 0..entries);
    }
}

#[track_caller]
fn assert_panics_with<T>(error: &Error, action: impl FnOnce() -> T) {
    let payload = catch_unwind(AssertUnwindSafe(action)).err().expect("the call must panic");
    assert_eq!(payload.downcast_ref::<String>(), Some(&error.to_string()));
}

fn refusal_names_the_ceiling_and_never_passes_it<Kind: Table>() {
    for bytes in [0, 1, 4096, 1_000_003] {
        for (name, builder) in ceilings::<Kind>(bytes) {
            let mut map = builder.build().unwrap();
            let error = fill_until_refused(&mut map);
            assert_eq!(error.kind(), ErrorKind::Ceiling);
            assert!(error.to_string().contains(name), "{error}");
            assert!(map.stats().peak_bytes <= bytes, "{:?} under a {name} of {bytes}", map.stats());
            assert!(
                bytes < 1_000_000 || map.len() > 50_000,
                "only {} entries under a {name}",
                map.len()
            );
            assert_holds(&map, 0..map.len());
        }
    }
}

fn colliding_keys_are_refused_cleanly<Kind: Table>() {
    for hashing in [Hashing::Constant, Hashing::Outputs256] {
        for (_, builder) in ceilings::<Kind>(100_000) {
            let mut map = builder.hasher(hashing).build().unwrap();
            assert_eq!(fill_until_refused(&mut map).kind(), ErrorKind::Ceiling);
            assert!(map.stats().peak_bytes <= 100_000, "{:?}", map.stats());
            assert_holds(&map, 0..map.len());
        }
    }
}

fn every_insert_panics_with_the_error_of_its_fallible_form<Kind: Table>() {
    with_full_maps::<Kind>(|map, error| {
        let new = key(map.len());
        let Entry::Vacant(vacant) = map.entry(new) else { panic!("a refused key is in the map") };
        let refusal = vacant.checked_insert(7).unwrap_err();
        assert_eq!(refusal.error(), error);
        assert_eq!(refusal.into_inner(), (new, 7));
        assert!(matches!(map.entry(new), Entry::Vacant(_)), "an unused entry must not panic");

        assert_panics_with(error, || map.insert(new, 7));
        assert_panics_with(error, || *map.entry(new).or_insert(7));
        assert_panics_with(error, || map.extend([(new, 7)]));
        assert_panics_with(error, || map.extend_with([(new, 7)], |old, new| *old += new));
    });
}

fn reserve_panics_with_the_error_of_its_fallible_form<Kind: Table>() {
    with_full_maps::<Kind>(|map, _| {
        let bytes = map.allocation_size();
        let error = map.checked_reserve(50_000).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Ceiling);
        assert!(map.try_reserve(50_000).is_err());
        assert_panics_with(&error, || map.reserve(50_000));
        assert_eq!(map.allocation_size(), bytes);
    });
}

fn a_full_map_still_overwrites_and_replaces<Kind: Table>() {
    with_full_maps::<Kind>(|map, _| {
        let entries = map.len();
        for index in 0..entries.min(2_000) {
            assert_eq!(map.checked_insert(key(index), 0).unwrap(), Some(index as u64));
            assert_eq!(map.remove(&key(index)), Some(0));
            fill(map, entries + index..entries + index + 1);
            unfill(map, entries + index..entries + index + 1);
            fill(map, index..index + 1);
        }
        // Keys that are there already need no room, whatever the size hint says.
        map.extend((0..entries).map(|index| (key(index), index as u64)));
    });
}

fn checked_extend_with_can_spill_and_go_on<Kind: Table>() {
    const KEYS: usize = 15_000;
    for (_, builder) in ceilings::<Kind>(100_000) {
        let mut map = builder.build().unwrap();
        let mut totals = std::collections::HashMap::new();
        let mut spill = |(key, count)| *totals.entry(key).or_insert(0) += count;
        let mut pairs = (0..4 * KEYS).map(|index| (key(index / 2 % KEYS), 1));
        let mut spills = 0;
        while let Err(refusal) = map.checked_extend_with(pairs.by_ref(), |old, new| *old += new) {
            assert_eq!(refusal.error().kind(), ErrorKind::Ceiling);
            map.drain().chain(refusal.into_pairs()).for_each(&mut spill);
            spills += 1;
        }
        map.into_iter().for_each(spill);
        assert!((4..10).contains(&spills), "{spills} spills");
        assert!(totals.len() == KEYS && totals.values().all(|&total| total == 4));
    }
}

fn a_clone_has_the_ceiling_of_its_original<Kind: Table>() {
    with_full_maps::<Kind>(|map, refusal| match map.checked_clone() {
        Ok(mut copy) => {
            assert!(
                !refusal.to_string().contains("budget"),
                "a full budget has no room for a copy"
            );
            assert_holds(&copy, 0..map.len());
            assert_eq!(fill_until_refused(&mut copy).kind(), ErrorKind::Ceiling);
            // A copy skips the steps of growth, so it may fit a few entries more.
            assert_within("entries in the copy", copy.len(), 1.05, map.len(), 0);
        }
        Err(error) => {
            assert!(
                error.kind() == ErrorKind::Ceiling && error.to_string().contains("budget"),
                "{error}"
            );
            assert_panics_with(&error, || map.clone());
        }
    });
}

fn refusals_counts_the_calls_that_failed<Kind: Table>() {
    with_full_maps::<Kind>(|map, _| {
        let (new, stats) = (key(map.len()), map.stats());
        assert_eq!(map.refusals(), 1);
        assert!(matches!(map.entry(new), Entry::Vacant(_)));
        assert!(map.checked_insert(key(1), 1).is_ok());
        assert_eq!(map.refusals(), 1);

        assert!(map.checked_insert(new, 7).is_err() && map.checked_extend([(new, 7)]).is_err());
        assert!(map.try_reserve(50_000).is_err());
        assert_eq!((map.refusals(), map.stats()), (4, stats));
        let entries = map.drain().count();
        fill(map, 0..entries);
        assert_eq!(map.refusals(), 4);
        assert!(map.checked_clone().iter().all(|copy| copy.refusals() == 0));
    });
}

for_every_table!(
    refusals_counts_the_calls_that_failed,
    refusal_names_the_ceiling_and_never_passes_it,
    colliding_keys_are_refused_cleanly,
    every_insert_panics_with_the_error_of_its_fallible_form,
    reserve_panics_with_the_error_of_its_fallible_form,
    a_full_map_still_overwrites_and_replaces,
    checked_extend_with_can_spill_and_go_on,
    a_clone_has_the_ceiling_of_its_original,
);
