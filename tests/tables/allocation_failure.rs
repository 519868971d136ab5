//! The global allocator fails at each of its calls in turn.

use dysect::{Budget, Error, ErrorKind};
use dysect_testkit::failing_at;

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

for_every_table!(fallible_calls_report_it_and_lose_nothing, build_reports_it_and_leaks_no_budget);
