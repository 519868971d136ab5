//! Sets, held to the answers of std's.

use std::collections::HashSet as StdSet;

use dysect::{Cursor, HashSet};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Labelled, sorted};

/// The items in order, after checking that `next`, `fold` and the size hint agree on them.
fn items<'a>(iter: impl Iterator<Item = &'a u8> + Clone) -> Vec<&'a u8> {
    let mut stepped = iter.clone();
    let stepped: Vec<_> = std::iter::from_fn(|| stepped.next()).collect();
    let (least, most) = iter.size_hint();
    assert!((least..=most.unwrap()).contains(&stepped.len()));
    assert_eq!(iter.count(), stepped.len());
    sorted(stepped)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

    #[test]
    fn two_sets_combine_and_compare_as_in_std(left in vec(0..12_u8, 0..20), right in vec(0..12_u8, 0..20)) {
        let (a, b): (HashSet<u8>, HashSet<u8>) = (left.iter().copied().collect(), right.iter().copied().collect());
        let (x, y): (StdSet<u8>, StdSet<u8>) = (left.into_iter().collect(), right.into_iter().collect());

        assert_eq!(items(a.difference(&b)), sorted(x.difference(&y)));
        assert_eq!(items(a.intersection(&b)), sorted(x.intersection(&y)));
        assert_eq!(items(a.symmetric_difference(&b)), sorted(x.symmetric_difference(&y)));
        assert_eq!(items(a.union(&b)), sorted(x.union(&y)));
        assert_eq!([&a - &b, &a & &b, &a ^ &b, &a | &b].map(sorted), [&x - &y, &x & &y, &x ^ &y, &x | &y].map(sorted));
        assert_eq!(
            [a.is_disjoint(&b), a.is_subset(&b), a.is_superset(&b), a == b],
            [x.is_disjoint(&y), x.is_subset(&y), x.is_superset(&y), x == y]
        );
    }

    #[test]
    fn one_set_changes_as_in_std(steps in vec((0..20_u8, 0..40_u8), 0..200)) {
        let (mut ours, mut theirs) = (HashSet::new(), StdSet::new());
        for (step, item) in steps {
            match step {
                0 => assert_eq!(sorted(ours.drain()), sorted(theirs.drain())),
                1 => assert_eq!(sorted(ours.extract_if(|&n| n > item)), sorted(theirs.extract_if(|&n| n > item))),
                2 => {
                    ours.retain(|&n| n > item);
                    theirs.retain(|&n| n > item);
                }
                3 => {
                    ours.extend(&[item, item / 2]);
                    theirs.extend(&[item, item / 2]);
                }
                4..=5 => assert_eq!(ours.remove(&item), theirs.remove(&item)),
                6..=7 => assert_eq!(ours.take(&item), theirs.take(&item)),
                8..=11 => assert_eq!(ours.replace(item), theirs.replace(item)),
                _ => assert_eq!(ours.insert(item), theirs.insert(item)),
            }
            assert_eq!((ours.get(&item), ours.len()), (theirs.get(&item), theirs.len()));
        }
        assert_eq!(items(ours.iter()), sorted(&theirs));
    }
}

#[test]
fn insert_keeps_the_stored_item_and_replace_swaps_it() {
    let mut set = HashSet::from([Labelled(1, "first")]);
    assert!(!set.insert(Labelled(1, "second")));
    assert_eq!(set.replace(Labelled(1, "third")).unwrap().1, "first");
    assert_eq!(set.take(&Labelled(1, "")).unwrap().1, "third");
}

#[test]
fn a_set_expires_in_steps_and_samples_what_is_left() {
    let mut set: HashSet<u64> = (0..1000).collect();
    let mut cursor = Cursor::default();
    while !set.retain_step(&mut cursor, 64, |&item| item < 2) {}
    assert_eq!(set.sample(1).take(100).copied().collect::<HashSet<_>>(), HashSet::from([0, 1]));
}

#[test]
fn a_batch_of_lookups_gives_the_stored_items() {
    let set: HashSet<Labelled> = (0..100).map(|id| Labelled(2 * id, "stored")).collect();
    let wanted = Vec::from_iter((0..200).map(|id| Labelled(id, "wanted")));
    let labels = set.get_batch(&wanted).map(|found| found.map(|item| (item.0, item.1)));
    assert!(labels.eq((0..200).map(|id| (id % 2 == 0).then_some((id, "stored")))));
}

#[test]
fn a_set_evicts_its_lowest_and_returns_memory_to_its_budget() {
    let budget = dysect::Budget::new(1 << 20);
    let mut set = HashSet::builder().budget(budget.clone()).auto_shrink(true).build().unwrap();
    assert!(set.checked_extend(0_u64..).is_err());
    assert_eq!(set.refusals(), 1);
    let lowest = set.sample(3).take(9).min();
    assert_eq!(set.lowest_of_sample(3, 9, |&item| item), lowest);

    let full = set.len();
    while budget.used() > 1 << 19 {
        let evicted = set.evict(set.len() as u64, 8, |&item| item).unwrap();
        assert!(!set.contains(&evicted));
    }
    assert!(
        set.len() > full * 4 / 10
            && set.iter().sum::<u64>() / set.len() as u64 > full as u64 * 2 / 3
    );
    assert_eq!(set.evict(0, 0, |&item| item), None);
}
