//! Size and work stay the same, however long entries come and go.

use crate::common::table::{Table, affordable, is_long};
use crate::common::watch::{Hashing, work};
use crate::common::{
    PAIR, assert_holds, assert_within, fill, fill_until_refused, for_every_table, key, unfill,
};
use crate::{Counted, builder, filled, slack};

/// Sizes at several stages of a doubling round.
const STAGES: [usize; 3] = [20_000, 26_000, 33_000];

/// How much the work may rise and still count as the same.
const SAME_WORK: f64 = 1.25;

/// Eviction in iteration order takes keys by their place. Only DySECT promises the same work then.
fn work_rise_in_iteration_order<Kind: Table>() -> f64 {
    if Kind::IS_DYSECT { SAME_WORK } else { 4.0 }
}

/// The memory that such eviction may take, as a multiple of the payload. It moves entries between
/// flat subtables, each of which stays at its largest size.
fn memory_in_iteration_order<Kind: Table>() -> f64 {
    if Kind::IS_DYSECT || Kind::IN_PLACE { 1.25 } else { 1.5 }
}

/// Runs `period` several times, and asserts that the last one takes at most `rise` times the work
/// of the first.
fn assert_steady<Kind: Table>(
    map: &mut Counted<u64, Kind>,
    periods: usize,
    rise: f64,
    mut period: impl FnMut(&mut Counted<u64, Kind>),
) {
    let entries = map.len();
    let works: Vec<usize> = (0..periods).map(|_| work(|| period(map))).collect();
    assert_within(
        &format!("work at {entries} entries, {works:?}"),
        works[periods - 1],
        rise,
        works[0],
        0,
    );
    assert_eq!((map.len(), map.iter().count()), (entries, entries));
    assert!(
        map.iter()
            .all(|(stored, &index)| *stored == key(index as usize) && map.contains_key(stored))
    );
}

fn requested_capacity_is_enough<Kind: Table>() {
    let step = if Kind::IS_DYSECT { 1 } else { 7 };
    for entries in (0..=2_000).step_by(step).chain([4_000, 31_000, Kind::size(1_000_003, 100_003)])
    {
        let mut map = Counted::<u64, Kind>::with_capacity_and_hasher(entries, Hashing::Good);
        let before = map.stats();
        assert!(map.capacity() >= entries);
        for index in 0..entries {
            if index % 4 == 3 {
                fill(&mut map, entries + index..entries + index + 1);
                unfill(&mut map, entries + index..entries + index + 1);
            }
            fill(&mut map, index..index + 1);
        }
        assert_eq!(map.stats().slots, before.slots, "with room for {entries}");
        if Kind::IS_DYSECT {
            assert_eq!(map.allocation_size(), before.committed_bytes, "with room for {entries}");
        }
    }
}

fn replacing_the_oldest_entry_is_steady<Kind: Table>() {
    let entries = Kind::size(1_000_000, 20_000);
    let mut map = filled::<Kind>(entries);
    let bytes = map.allocation_size();
    let mut oldest = 0;
    assert_steady(&mut map, if Kind::IS_DYSECT { 20 } else { 5 }, SAME_WORK, |map| {
        for _ in 0..entries {
            unfill(map, oldest..oldest + 1);
            fill(map, oldest + entries..oldest + entries + 1);
            oldest += 1;
        }
    });
    assert_within("memory", map.allocation_size(), 1.01, bytes, slack());
    assert_holds(&map, oldest..oldest + entries);
}

fn evict_the_first_key<Kind: Table>(mut map: Counted<u64, Kind>) {
    let (entries, bytes) = (map.len(), map.allocation_size());
    let mut next = entries;
    assert_steady(&mut map, 10, work_rise_in_iteration_order::<Kind>(), |map| {
        for _ in 0..entries {
            let first = *map.keys().next().unwrap();
            assert!(map.remove(&first).is_some());
            fill(map, next..next + 1);
            next += 1;
        }
    });
    let growth =
        if Kind::IS_DYSECT || Kind::IN_PLACE { 1.01 } else { memory_in_iteration_order::<Kind>() };
    assert_within("memory", map.allocation_size(), growth, bytes, slack());
}

fn at_a_ceiling<Kind: Table>(about: usize) -> Counted<u64, Kind> {
    let mut map = builder().limit(about * (PAIR + 1)).build().unwrap();
    fill_until_refused(&mut map);
    map
}

fn evicting_the_first_key_is_steady<Kind: Table>() {
    for &entries in &STAGES[..if Kind::IS_DYSECT { 3 } else { 1 }] {
        evict_the_first_key(filled::<Kind>(entries));
    }
    if Kind::IS_DYSECT {
        evict_the_first_key(filled::<Kind>(affordable(1_000_000)));
    }
}

fn evicting_the_first_key_always_makes_room_at_a_ceiling<Kind: Table>() {
    for &entries in &STAGES[..if Kind::IS_DYSECT { 3 } else { 1 }] {
        evict_the_first_key(at_a_ceiling::<Kind>(entries));
    }
    if Kind::IS_DYSECT && Kind::IN_PLACE {
        evict_the_first_key(at_a_ceiling::<Kind>(affordable(1_300_000)));
    }
}

fn evicting_the_first_tenth_is_steady<Kind: Table>() {
    let mut sizes = STAGES[..if Kind::IS_DYSECT { 3 } else { 1 }].to_vec();
    sizes.extend((Kind::IS_DYSECT && is_long()).then_some(1_000_000));
    for entries in sizes {
        let mut map = filled::<Kind>(entries);
        let mut next = entries;
        assert_steady(&mut map, 5, work_rise_in_iteration_order::<Kind>(), |map| {
            for _ in 0..20 {
                let tenth: Vec<u64> = map.keys().take(entries / 10).copied().collect();
                tenth.iter().for_each(|key| assert!(map.remove(key).is_some()));
                fill(map, next..next + tenth.len());
                next += tenth.len();
                assert_within(
                    "memory",
                    map.allocation_size(),
                    memory_in_iteration_order::<Kind>(),
                    entries * PAIR,
                    4 * dysect::vmem::page_size(),
                );
            }
        });
    }
}

fn auto_shrink_does_not_thrash_at_a_growth_boundary<Kind: Table>() {
    for entries in [0, 5, 100, 3_500, 20_000] {
        let mut map = builder::<u64, u64, Kind>().auto_shrink(true).build().unwrap();
        fill(&mut map, 0..entries);
        let mut slots = map.stats().slots;
        let mut last = entries;
        while map.stats().slots == slots {
            fill(&mut map, last..last + 1);
            last += 1;
        }
        let mut resizes = 0;
        for round in 0..1_000 {
            slots = map.stats().slots;
            if round % 2 == 0 {
                unfill(&mut map, last - 1..last)
            } else {
                fill(&mut map, last - 1..last)
            }
            resizes += usize::from(map.stats().slots != slots);
        }
        assert!(resizes <= 2, "{resizes} resizes around {last} entries");
    }
}

for_every_table!(
    requested_capacity_is_enough,
    replacing_the_oldest_entry_is_steady,
    evicting_the_first_key_is_steady,
    evicting_the_first_key_always_makes_room_at_a_ceiling,
    evicting_the_first_tenth_is_steady,
    auto_shrink_does_not_thrash_at_a_growth_boundary,
);
