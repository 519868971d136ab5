//! Batches, which must give the results of the same calls made one by one.

use std::cell::Cell;

use dysect::{ErrorKind, HashMap};

use crate::{panic_message, sorted};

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
