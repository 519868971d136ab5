//! The global allocator fails at each of its calls in turn.

use dysect::{Budget, Error, ErrorKind, HashMap};
use dysect_testkit::{failing_at, without_heap};

use crate::common::table::Table;
use crate::common::watch::Hashing;
use crate::common::{GIB, assert_holds, fill, for_every_table, key};
use crate::{Counted, builder};

/// Repeats `call` with its first allocation failing, then its second, until it succeeds.
///
/// After each failure the map must hold its entries, and the budget its bytes. Returns the number
/// of failures.
fn until_it_succeeds<Kind: Table>(
    map: &mut Counted<u64, Kind>,
    budget: &Budget,
    call: impl Fn(&mut Counted<u64, Kind>) -> Result<(), Error>,
) -> usize {
    let entries = map.len();
    let mut failures = 0;
    while let (Err(error), failed) = failing_at(failures + 1, || call(map)) {
        assert!(failed && error.kind() == ErrorKind::System, "{error}");
        assert_eq!(map.len(), entries);
        // Looking up every key after each of thousands of failures would take too long.
        if (entries + failures).is_multiple_of(16) {
            assert_holds(map, 0..entries);
        }
        assert_eq!(budget.used(), map.allocation_size());
        failures += 1;
    }
    failures
}

fn fallible_calls_report_it_and_lose_nothing<Kind: Table>() {
    for (hashing, entries) in
        [(Hashing::Good, 6_000), (Hashing::Outputs256, 6_000), (Hashing::Constant, 300)]
    {
        let budget = Budget::new(GIB);
        let mut map =
            builder::<u64, u64, Kind>().hasher(hashing).budget(budget.clone()).build().unwrap();
        let mut failures = 0;
        for index in 0..entries {
            let pair = (key(index), index as u64);
            failures += until_it_succeeds(&mut map, &budget, |map| match index % 2 {
                0 => map
                    .checked_insert(pair.0, pair.1)
                    .map(drop)
                    .map_err(|refusal| refusal.error().clone()),
                _ => map
                    .checked_extend_with([pair], |_, _| ())
                    .map_err(|refusal| refusal.error().clone()),
            });
        }
        failures += until_it_succeeds(&mut map, &budget, |map| map.checked_clone().map(drop));
        failures += until_it_succeeds(&mut map, &budget, |map| map.checked_reserve(3 * entries));
        assert!(failures > 0);
        assert_holds(&map, 0..entries);
    }
}

fn build_reports_it_and_leaks_no_budget<Kind: Table>() {
    for capacity in [100, 10_000] {
        let budget = Budget::new(GIB);
        let builder = builder::<u64, u64, Kind>().budget(budget.clone()).capacity(capacity);
        for nth in 1.. {
            match failing_at(nth, || builder.clone().build()) {
                (Err(error), failed) => {
                    assert!(failed && error.kind() == ErrorKind::System, "{error}")
                }
                (Ok(mut map), failed) => {
                    fill(&mut map, 0..capacity);
                    if !failed {
                        break;
                    }
                }
            }
            assert_eq!(budget.used(), 0);
        }
    }
}

#[test]
fn the_key_0_needs_memory_of_its_own_only_where_no_room_was_promised() {
    let mut plain = HashMap::from([(1_u64, 1_u64)]);
    let refusal = without_heap(|| plain.checked_insert(0, 7)).unwrap_err();
    assert_eq!((refusal.error().kind(), plain.len(), plain.refusals()), (ErrorKind::System, 1, 1));
    assert_eq!((plain.insert(0, 7), plain.clone().get(&0)), (None, Some(&7)));

    let mut promised =
        [HashMap::new(), HashMap::with_capacity(2), HashMap::builder().limit(GIB).build().unwrap()];
    promised.iter_mut().for_each(|map| _ = map.insert(1_u64, 1_u64));
    promised[0].reserve(1);
    for map in promised {
        for mut map in [map.clone(), map] {
            assert_eq!(without_heap(|| map.checked_insert(0, 7)).unwrap(), None);
        }
    }
}

for_every_table!(fallible_calls_report_it_and_lose_nothing, build_reports_it_and_leaks_no_budget);
