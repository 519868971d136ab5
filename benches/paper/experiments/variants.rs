//! The paper's appendix: the growing table for each B/H and each displacement strategy, in DySECT
//! and in bucket cuckoo.

use dysect::Displacement;

use super::{Plan, growing};
use crate::Flags;
use crate::axis::Axis;
use crate::common::spell_count;
use crate::common::tables::Table;
use crate::driver::{Driver, SHAPES, Settings};
use crate::figure::{Figure, Panel};
use crate::results::{Point, measure};

pub const FIGURE: Figure = Figure {
    title: "Bucket size, hash functions and displacement",
    panels: &[
        Panel::new("Inserts for each B/H", measure::INSERT, Axis::MIN_LOAD, Axis::TIME),
        Panel::new(
            "Inserts for each strategy, 8/3",
            measure::DISPLACEMENT,
            Axis::MIN_LOAD,
            Axis::TIME,
        ),
        Panel::new("Hits for each B/H", measure::HIT, Axis::MIN_LOAD, Axis::TIME),
        Panel::new("Misses for each B/H", measure::MISS, Axis::MIN_LOAD, Axis::TIME),
    ],
};

const STRATEGIES: [(&str, Displacement); 3] = [
    ("breadth-first", Displacement::BreadthFirst),
    ("optimistic walk", Displacement::OptimisticWalk),
    ("pessimistic walk", Displacement::PessimisticWalk),
];

/// How far below `min_load` a table may fall: it is rounded to whole buckets and growth steps.
const LOAD_TOLERANCE: f64 = 0.01;

/// The inserts between two checks of the load. By the first, a table has outgrown its initial room.
const CHECK_EVERY: usize = 60_000;

pub fn plan(flags: &Flags) -> Plan {
    let initial = flags.scale.initial_capacity();
    let entries = flags.scale.choose(10_000, 1_000_000, 20_000_000);
    let lookups = flags.scale.choose(100, 100_000, 200_000);
    let (from, to) = (spell_count(initial), spell_count(entries));
    let mut plan = Plan::new(format!("From room for {from} to {to} entries"));

    for &load in flags.loads_or(&growing::LOADS) {
        let settings = Settings::new(initial, load);
        for table in [Table::VmDysect, Table::VmCuckoo] {
            for shape in SHAPES {
                let name = shape.label(table);
                let build =
                    if table == Table::VmDysect { shape.vm_dysect } else { shape.vm_cuckoo };
                plan.add(format!("{name} at {load}"), move || {
                    let mut map = build(settings)?;
                    let Some(insert) = grow(&mut *map, entries, load) else { return Ok(vec![]) };
                    let [hit, miss] = map.time_lookups(lookups);
                    let times =
                        [(measure::INSERT, insert), (measure::HIT, hit), (measure::MISS, miss)];
                    Ok(times.map(|(measure, time)| Point::new(measure, &name, load, time)).into())
                });
            }
            for (strategy, displacement) in STRATEGIES {
                let name = format!("{} {strategy}", table.label());
                let settings = Settings { displacement: Some(displacement), ..settings };
                plan.add(format!("{name} at {load}"), move || {
                    let time = grow(&mut *table.visit(settings)?, entries, load);
                    Ok(Vec::from_iter(
                        time.map(|y| Point::new(measure::DISPLACEMENT, &name, load, y)),
                    ))
                });
            }
        }
    }
    plan
}

/// Nanoseconds for each insert, or `None` if the table did not hold its load. The paper's curves
/// end where an insert fails; our tables grow instead, and a time at a lower load would flatter
/// them.
///
/// The load is checked all the way, since DySECT bears the most just where a doubling round ends.
fn grow(map: &mut dyn Driver, entries: usize, min_load: f64) -> Option<f64> {
    let mut nanoseconds = 0.0;
    for start in (0..entries).step_by(CHECK_EVERY) {
        let stretch = start..entries.min(start + CHECK_EVERY);
        nanoseconds += stretch.len() as f64 * map.time_inserts(stretch);
        let stats = map.stats();
        let load = (stats.entries - stats.overflowed) as f64 / stats.slots as f64;
        if load < min_load - LOAD_TOLERANCE {
            return None;
        }
    }
    Some(nanoseconds / entries as f64)
}
