//! Batches, which must give the results of the same calls made one by one.

use std::cell::Cell;
use std::collections::BTreeMap;

use dysect::kind::TableKind;
use dysect::{DefaultHashBuilder, ErrorKind, HashMap, Map};

use crate::{on_every_table, panic_message, sorted};

type Table<Kind> = Map<u64, u64, DefaultHashBuilder, Kind>;

#[test]
fn get_batch_answers_as_get_does_for_every_length() {
    fn check<Kind: TableKind>() {
        let mut map = Table::<Kind>::new();
        assert!(map.get_batch(&[0, 1]).eq([None, None]));
        (0..20_000).for_each(|n| assert_eq!(map.insert(2 * n, n), None));
        for len in (0..40).chain([15_000]) {
            let keys: Vec<u64> = (0..len).map(|n| 3 * n).collect();
            assert!(map.get_batch(&keys).eq(keys.iter().map(|key| map.get(key))), "{len} keys");
        }
    }
    on_every_table!(check);
}

#[test]
fn get_batch_is_lazy_and_counts_what_is_left() {
    let map = HashMap::from([(String::from("a"), 1)]);
    assert_eq!(map.get_batch(std::iter::repeat("a")).nth(100), Some(Some(&1)));

    let mut answers = map.get_batch(["a"; 50]);
    for left in (0..50).rev() {
        answers.next();
        assert_eq!(answers.size_hint(), (left, Some(left)));
    }
}

#[test]
fn pairs_are_merged_in_their_order() {
    let mut map = HashMap::new();
    map.extend_with((0..100_u64).map(|n| (n % 3, vec![n])), |all, more| all.extend(more));
    assert_eq!(map[&1], (1..100).step_by(3).collect::<Vec<_>>());
}

#[test]
fn large_pairs_are_inserted_in_their_order_too() {
    let map: HashMap<u64, [u64; 100]> = (0..50).map(|n| (n % 10, [n; 100])).collect();
    assert_eq!(sorted(map.values().map(|value| value[99])), sorted(40..50));
}

#[test]
fn pairs_drawn_before_the_source_panics_are_inserted() {
    for drawn in 0..20_u64 {
        let mut map = HashMap::new();
        let pairs = (0..).map(|n| if n < drawn { (n, n) } else { panic!("the source broke") });
        assert_eq!(panic_message(|| map.extend(pairs)), "the source broke");
        assert_eq!(sorted(map.into_keys()), sorted(0..drawn));
    }
}

#[test]
fn a_refusal_does_not_hide_a_panic_of_the_source() {
    let mut map = HashMap::<u64, u64>::builder().limit(0).build().unwrap();
    let pairs = (0..).map(|n| if n < 2 { (n, n) } else { panic!("the source broke") });
    assert_eq!(panic_message(|| map.checked_extend(pairs).is_ok()), "the source broke");
}

#[test]
fn a_source_is_not_asked_again_after_its_end() {
    let calls = Cell::new(0_u64);
    let resuming =
        || std::iter::from_fn(|| Some(calls.replace(calls.get() + 1)).filter(|&call| call != 3));
    let map: HashMap<u64, u64> = resuming().map(|n| (n, n)).collect();
    assert_eq!((map.len(), calls.take()), (3, 4));
    assert_eq!((map.get_batch(resuming().map(|_| &0)).count(), calls.get()), (3, 4));
}

#[test]
fn a_size_hint_reserves_nothing() {
    let map: HashMap<u64, u64> = (0..1_000_000).map(|n| (n % 4, n)).collect();
    assert!(map.allocation_size() < 4096, "{} bytes", map.allocation_size());
}

#[test]
fn a_refused_batch_accounts_for_every_pair_in_order() {
    let mut map = HashMap::builder().limit(50_000).build().unwrap();
    let mut pairs = (0..10_000_u64).map(|n| (n, n.to_string()));
    let refusal = map.checked_extend(pairs.by_ref()).unwrap_err();
    assert_eq!(refusal.error().kind(), ErrorKind::Ceiling);

    let all = sorted(map).into_iter().chain(refusal.into_pairs()).chain(pairs);
    assert!(all.eq((0..10_000).map(|n| (n, n.to_string()))));
}

#[test]
fn aggregating_under_a_ceiling_with_spills_ends_with_the_right_totals() {
    const LIMIT: usize = 256 << 10;

    fn events() -> impl Iterator<Item = (u64, u64)> {
        (0..200_000_u64).map(|n| (n * n % 100_003, n))
    }

    fn add(totals: &mut BTreeMap<u64, u64>, pairs: impl Iterator<Item = (u64, u64)>) {
        pairs.for_each(|(key, amount)| *totals.entry(key).or_default() += amount);
    }

    fn check<Kind: TableKind>() {
        let mut map = Table::<Kind>::builder().limit(LIMIT).build().unwrap();
        let (mut source, mut totals, mut spills) = (events(), BTreeMap::new(), 0);
        while let Err(full) = map.checked_extend_with(source.by_ref(), |sum, amount| *sum += amount)
        {
            assert!(map.allocation_size() <= LIMIT);
            add(&mut totals, map.drain().chain(full.into_pairs()));
            spills += 1;
        }
        add(&mut totals, map.drain());

        let mut expected = BTreeMap::new();
        add(&mut expected, events());
        assert!(totals == expected, "wrong totals in {}", std::any::type_name::<Kind>());
        assert!((3..40).contains(&spills), "{spills} spills in {}", std::any::type_name::<Kind>());
    }
    on_every_table!(check);
}
