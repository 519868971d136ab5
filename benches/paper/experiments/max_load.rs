//! The maximum load: how full DySECT is when an insert fails, against its size, for each B/H.
//! Static bucket cuckoo, measured at the final size, is the reference.
//!
//! It uses `HeapDysect`, which takes any number of subtables without a reservation. After a failure
//! the paper doubles a whole subtable; ours splits some buckets, and the load counts only those.

use super::Plan;
use crate::Flags;
use crate::axis::Axis;
use crate::common::spell_count;
use crate::common::tables::Table;
use crate::driver::{Driver, SHAPES, Settings};
use crate::figure::{Figure, Panel};
use crate::results::{Point, measure};

pub const FIGURE: Figure = Figure {
    title: "The maximum load",
    panels: &[Panel::new(
        "Lowest load at which an insert fails",
        measure::MAX_LOAD,
        Axis::logarithmic("slots"),
        Axis::percent("load"),
    )],
};

const PROBES: usize = 16_384;

/// A table grows thousands of times as it doubles, so the growths are put in bins by size, and each
/// bin reports its lowest load.
const BINS_FOR_EACH_DOUBLING: f64 = 16.0;

pub fn plan(flags: &Flags) -> Plan {
    let initial = flags.scale.initial_capacity();
    // So close to the limit an insert takes tens of microseconds, which keeps the default small.
    let entries = flags.scale.choose(10_000, 500_000, 20_000_000);
    let subtables = flags.scale.choose(64, 4096, 4096);
    let mut plan = Plan::new(format!(
        "Growing only on failure to {} entries, {subtables} subtables, {} probes",
        spell_count(entries),
        spell_count(PROBES),
    ));
    let settings =
        |capacity| Settings { probe_limit: Some(PROBES), ..Settings::new(capacity, 1.0) };
    for shape in SHAPES {
        let name = shape.label(Table::HeapDysect);
        plan.add(name.clone(), move || {
            let settings = Settings { subtables: Some(subtables), ..settings(initial) };
            Ok(lowest_in_each_bin(&name, &mut *(shape.heap_dysect)(settings)?, entries))
        });
        let name = shape.label(Table::VmCuckoo);
        plan.add(name.clone(), move || {
            let (_, load) = fill_until_failure(&mut *(shape.vm_cuckoo)(settings(entries))?);
            let ends = [initial, entries];
            Ok(ends.map(|slots| Point::new(measure::MAX_LOAD, &name, slots as f64, load)).into())
        });
    }
    plan
}

/// Inserts until the table grows or turns to its overflow area. Returns its slots and its load just
/// before that.
fn fill_until_failure(map: &mut dyn Driver) -> (usize, f64) {
    let mut before = map.stats();
    loop {
        map.insert_all(before.entries..before.entries + 1);
        let after = map.stats();
        if after.slots != before.slots || after.overflowed > before.overflowed {
            return (
                before.slots,
                (before.entries - before.overflowed) as f64 / before.slots as f64,
            );
        }
        before = after;
    }
}

fn lowest_in_each_bin(name: &str, map: &mut dyn Driver, entries: usize) -> Vec<Point> {
    let mut points: Vec<Point> = Vec::new();
    while map.stats().entries < entries {
        let (slots, load) = fill_until_failure(map);
        let bin = ((slots as f64).log2() * BINS_FOR_EACH_DOUBLING).floor();
        let x = (bin / BINS_FOR_EACH_DOUBLING).exp2().round();
        match points.last_mut() {
            Some(last) if last.x == x => last.y = last.y.min(load),
            _ => points.push(Point::new(measure::MAX_LOAD, name, x, load)),
        }
    }
    points
}
