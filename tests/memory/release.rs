//! Memory comes back.

use crate::Plain;
use crate::common::table::Table;
use crate::common::{KIB, MIB, PAIR, assert_holds, assert_within, fill, for_every_table, unfill};
use crate::meter::Meter;
use crate::process::isolated;

/// What the readings may be off by: the kernel's peak lags, and new code is paged in.
const NOISE: usize = 512 * KIB;

/// Removes 99% of the entries, and holds the memory to `bound` times the payload of the rest.
fn assert_memory_falls<Kind: Table>(auto_shrink: bool, bound: f64) {
    let entries = Kind::size(5_000_000, 500_000);
    let left = entries / 100;
    let meter = Meter::start::<Kind>();
    let mut map = Plain::<Kind>::builder().auto_shrink(auto_shrink).build().unwrap();
    fill(&mut map, 0..entries);
    let peak = meter.peak::<Kind>();
    let mut lowest = meter.held::<Kind>();
    for hundredth in (1..100).rev() {
        unfill(&mut map, hundredth * left..(hundredth + 1) * left);
        let held = meter.held::<Kind>();
        assert_within("memory on the way down", held, 1.0, lowest, NOISE);
        lowest = lowest.min(held);
    }
    if !auto_shrink {
        map.shrink_to_fit();
    }
    assert_within("the peak while shrinking", meter.peak::<Kind>(), 1.0, peak, NOISE);
    assert_within("memory at the end", meter.held::<Kind>(), bound, left * PAIR, NOISE);
    assert_holds(&map, 0..left);
}

fn shrink_to_fit_falls_to_the_bound_and_never_rises<Kind: Table>() {
    isolated(|| assert_memory_falls::<Kind>(false, Kind::PEAK));
}

fn auto_shrink_falls_to_the_bound_and_never_rises<Kind: Table>() {
    isolated(|| assert_memory_falls::<Kind>(true, Kind::PEAK));
}

fn into_iter_releases_memory_as_it_goes<Kind: Table>() {
    const ENTRIES: usize = 2_000_000;
    isolated(|| {
        let meter = Meter::start::<Kind>();
        let mut map = Plain::<Kind>::builder().min_load(0.9).capacity(ENTRIES).build().unwrap();
        fill(&mut map, 0..ENTRIES);
        let full = meter.held::<Kind>();
        let mut entries = map.into_iter();
        let mut sum = 0;
        for tenths_left in (0..10).rev() {
            sum +=
                entries.by_ref().take(ENTRIES / 10).map(|(_, index)| index as usize).sum::<usize>();
            assert_within("memory", meter.held::<Kind>(), tenths_left as f64 / 10.0, full, 4 * MIB);
        }
        assert_eq!((entries.next(), sum), (None, ENTRIES * (ENTRIES - 1) / 2));
        drop(entries);
        assert_within("memory at the end", meter.held::<Kind>(), 0.0, full, NOISE);
    });
}

for_every_table!(
    shrink_to_fit_falls_to_the_bound_and_never_rises,
    auto_shrink_falls_to_the_bound_and_never_rises,
    into_iter_releases_memory_as_it_goes,
);

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn turning_a_map_into_a_vec_does_not_need_twice_the_memory() {
    isolated(|| {
        let meter = Meter::start::<dysect::kind::DefaultKind>();
        let mut map = dysect::HashMap::new();
        fill(&mut map, 0..3_000_000);
        let entries: Vec<(u64, u64)> = map.into_iter().collect();
        assert_within("the peak", meter.peak_resident(), 1.06, entries.len() * PAIR, 4 * MIB);
    });
}
