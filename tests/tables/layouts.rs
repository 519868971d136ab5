//! Keys that a table might mistake for an empty slot, and types of unusual size or alignment.

use std::fmt::Debug;
use std::hash::Hash;

use crate::builder;
use crate::common::for_every_table;
use crate::common::table::Table;
use crate::common::watch::{Key, Tracked};

#[derive(Debug, PartialEq)]
#[repr(align(64))]
struct AlignedNothing;

#[derive(Debug, PartialEq, Eq, Hash)]
#[repr(align(128))]
struct TwoLines(usize);

/// Aligned more strictly than a page is. One bucket of these is larger than a small map.
#[derive(Debug, PartialEq)]
#[repr(align(16384))]
struct FourPages(usize);

/// Stores, iterates, finds and removes the entries that `pair` makes for `0..entries`.
fn round_trip<K, V, Kind: Table>(entries: usize, pair: fn(usize) -> (K, V))
where
    K: Hash + Eq + Debug,
    V: PartialEq + Debug,
{
    let mut map = builder::<K, V, Kind>().build().unwrap();
    for (key, value) in (0..entries).map(pair) {
        assert_eq!(map.get(&key), None);
        assert_eq!(map.insert(key, value), None);
    }
    let mut seen = 0;
    for (key, value) in &map {
        // `black_box` keeps the compiler from assuming what is being checked.
        assert!(std::hint::black_box(&raw const *key).is_aligned());
        assert!(std::hint::black_box(&raw const *value).is_aligned());
        assert_eq!(map.get(key), Some(value));
        seen += 1;
    }
    assert_eq!((seen, map.len()), (entries, entries));
    // The first entries are the awkward ones, so they stay through the shrink.
    for index in (0..entries).rev() {
        let (key, value) = pair(index);
        assert_eq!(map.remove(&key), Some(value));
        assert_eq!(map.get(&key), None);
        if index == entries / 10 {
            map.shrink_to_fit();
        }
    }
    assert_eq!(map.iter().count(), 0);
}

fn extreme_keys_are_like_any_other<Kind: Table>() {
    for entries in [1, 4, 20_000] {
        round_trip::<u64, u64, Kind>(entries, |index| {
            ((index as u64).wrapping_sub(1), index as u64)
        });
        round_trip::<i64, _, Kind>(entries, |index| {
            (
                [0, i64::MIN, -1, i64::MAX].get(index).copied().unwrap_or(index as i64),
                AlignedNothing,
            )
        });
        round_trip::<_, _, Kind>(entries, |index| {
            (String::from_id(index as u64), Tracked::new(index as u64))
        });
    }
}

fn any_size_and_alignment_works<Kind: Table>() {
    round_trip::<(), (), Kind>(1, |_| ((), ()));
    round_trip::<u8, _, Kind>(256, |index| (index as u8, FourPages(index)));
    round_trip::<_, _, Kind>(2_000, |index| (TwoLines(index), [index as u8; 3]));
}

for_every_table!(extreme_keys_are_like_any_other, any_size_and_alignment_works);
