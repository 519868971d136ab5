//! The memory bound of the manual, and the share of a ceiling, with values of 4 KiB to 1 MiB.

use dysect::kind::{Dysect, Heap, Vm};
use dysect::{Map, Stats};

use crate::builder;
use crate::common::table::{Table, is_emulated, is_long};
use crate::common::watch::Hashing;
use crate::common::{KIB, MIB, for_every_table, key};

type Wide<Kind, const BYTES: usize> = Map<u64, [u8; BYTES], Hashing, Kind>;

fn on_a_large_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(64 * MIB).spawn(test).unwrap().join().unwrap();
}

/// The bound, term by term, for a table that has had as many as `overflowed` entries overflow.
fn bound<Kind: Table>(Stats { entries, .. }: Stats, slot: usize, overflowed: usize) -> f64 {
    let (entries, slot) = (entries as f64, slot as f64);
    let table = entries / 0.95 * (slot + 1.0 / 64.0);
    let overflow = 2.0 * 1.125 * overflowed as f64 * (slot + 12.0);
    let constant = (256 * KIB + 3 * dysect::vmem::page_size()) as f64 + 8.0 * slot;
    let buffer = if Kind::IS_DYSECT { 0.0 } else { (entries / 128.0 + 8.0) * slot };
    let subtables = match (Kind::IS_DYSECT, Kind::IN_PLACE) {
        (false, false) => {
            let margin = (4.0 * (16.0 * entries).sqrt() + 16.0 * 16.0) * slot;
            (table + margin) / 16.0 + margin
        }
        (true, false) => (entries / 0.95 / 256.0).min(8.0) * slot + 8.0 * slot,
        _ => 0.0,
    };
    table + overflow + constant + buffer + subtables
}

fn assert_bound_holds<Kind: Table, const BYTES: usize>(entries: usize) {
    let mut map: Wide<Kind, BYTES> = builder().build().unwrap();
    let mut overflowed = 0;
    for index in 0..if is_emulated() { entries / 10 } else { entries } {
        assert!(map.insert(key(index), [index as u8; BYTES]).is_none());
        let stats = map.stats();
        overflowed = stats.overflowed.max(overflowed);
        let bound = bound::<Kind>(stats, 8 + BYTES, overflowed);
        assert!(stats.peak_bytes as f64 <= bound, "{BYTES} bytes: {stats:?} against {bound}");
    }
    let entries = map.len();
    map.retain(|&stored, _| stored < u64::MAX / 4);
    map.shrink_to_fit();
    let kept = (0..entries).filter(|&index| key(index) < u64::MAX / 4);
    assert!(kept.clone().all(|index| map[&key(index)][BYTES - 1] == index as u8));
    assert_eq!(map.into_iter().count(), kept.count());
}

fn the_bound_holds_with_values_of_4_kib<Kind: Table>() {
    assert_bound_holds::<Kind, { 4 * KIB }>(Kind::size(20_000, 2_500).min(5_000));
}

fn the_bound_holds_with_values_of_1_mib<Kind: Table>() {
    on_a_large_stack(|| assert_bound_holds::<Kind, MIB>(if Kind::IS_DYSECT { 150 } else { 60 }));
}

fn auto_shrink_follows_a_few_large_values_without_thrashing<Kind: Table>() {
    let mut map: Wide<Kind, { 4 * KIB }> = builder().auto_shrink(true).build().unwrap();
    map.extend((0..400).map(|index| (key(index), [0; 4 * KIB])));
    let full = map.allocation_size();
    for len in (3..400).rev() {
        assert!(map.remove(&key(len)).is_some());
        let mut resizes = 0;
        for index in [len, len + 1, len + 1, len].repeat(if len < 40 { 10 } else { 0 }) {
            let slots = map.stats().slots;
            if map.remove(&key(index)).is_none() {
                map.insert(key(index), [0; 4 * KIB]);
            }
            resizes += usize::from(map.stats().slots != slots);
        }
        assert!(resizes <= 4, "{resizes} resizes around {len} entries");
        assert!(len > 100 || map.allocation_size() < full * 2 / 3, "{:?}", map.stats());
    }
    map.clear();
    assert_eq!(map.allocation_size(), 0);
}

for_every_table!(
    auto_shrink_follows_a_few_large_values_without_thrashing,
    the_bound_holds_with_values_of_4_kib,
    the_bound_holds_with_values_of_1_mib
);

#[test]
fn the_bound_holds_in_dysect_with_values_of_64_kib() {
    on_a_large_stack(|| {
        assert_bound_holds::<Dysect<Vm>, { 64 * KIB }>(2_500);
        assert_bound_holds::<Dysect<Heap>, { 64 * KIB }>(2_500);
    });
}

fn assert_fills<Kind: Table, const BYTES: usize>(least_share: f64) {
    const LIMIT: usize = 100_000_000;
    // The other six would move each entry dozens of times on the way.
    let head_start = if Kind::IS_DYSECT || is_long() { 0.0 } else { least_share * 0.7 };
    let capacity = (head_start * (LIMIT / BYTES) as f64) as usize;
    let mut map: Wide<Kind, BYTES> = builder().limit(LIMIT).capacity(capacity).build().unwrap();
    while map.checked_insert(key(map.len()), [1; BYTES]).is_ok() {}
    let share = (map.len() * (8 + BYTES)) as f64 / LIMIT as f64;
    assert!(share >= least_share, "values of {BYTES} bytes fill {share:.3}");
    assert!(map.stats().peak_bytes <= LIMIT);
}

fn large_values_fill_their_share_of_a_ceiling<Kind: Table>() {
    let shares =
        if Kind::IS_DYSECT || Kind::IN_PLACE { [0.93, 0.9, 0.75] } else { [0.8, 0.5, 0.3] };
    on_a_large_stack(move || {
        assert_fills::<Kind, { 4 * KIB }>(shares[0]);
        assert_fills::<Kind, { 64 * KIB }>(shares[1]);
        assert_fills::<Kind, MIB>(shares[2]);
    });
}

for_every_table!(large_values_fill_their_share_of_a_ceiling);
