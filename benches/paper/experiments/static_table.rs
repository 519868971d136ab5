//! The static table: the cost of inserts, hits and misses as a table of fixed size fills.

use super::Plan;
use crate::Flags;
use crate::axis::Axis;
use crate::common::tables::Table;
use crate::common::{Result, spell_count};
use crate::driver::Settings;
use crate::figure::{Figure, Panel};
use crate::results::{Point, measure};

const LOAD: Axis = Axis::percent("load");

pub const FIGURE: Figure = Figure {
    title: "The static table",
    panels: &[
        Panel::new("Inserts", measure::INSERT, LOAD, Axis::TIME),
        Panel::normalized("Inserts, normalized as in the paper", measure::INSERT, LOAD),
        Panel::new("Hits", measure::HIT, LOAD, Axis::TIME),
        Panel::new("Misses", measure::MISS, LOAD, Axis::TIME),
    ],
};

/// The paper leaves out the other heap tables, whose subtables cannot share out their load.
const TABLES: [Table; 5] =
    [Table::VmDysect, Table::VmLinear, Table::VmRobinHood, Table::VmCuckoo, Table::HeapDysect];

const LOADS: [f64; 12] = [0.8, 0.825, 0.85, 0.875, 0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995];

/// The share of the slots filled in one timed stretch: wider is steadier, but blurs the load.
const WINDOW: f64 = 0.002;

pub fn plan(flags: &Flags) -> Plan {
    let slots = flags.scale.choose(20_000, 5_000_000, 25_000_000);
    let lookups = flags.scale.choose(100, 20_000, 20_000);
    let mut plan = Plan::new(format!("About {} slots", spell_count(slots)));
    for table in TABLES {
        plan.add(table.label().to_owned(), move || fill(table, slots, lookups));
    }
    plan
}

/// Fills the table until the last load, or until an insert fails and makes it grow.
fn fill(table: Table, capacity: usize, lookups: usize) -> Result<Vec<Point>> {
    // A probing table cannot be asked to fill completely.
    let min_load = if matches!(table, Table::VmLinear | Table::VmRobinHood) { 0.999 } else { 1.0 };
    let mut map = table.visit(Settings::new(capacity, min_load))?;
    let slots = map.stats().slots;
    let entries_at = |load: f64| (slots as f64 * load) as usize;

    let mut points = Vec::new();
    for load in LOADS {
        let window = entries_at(load - WINDOW / 2.0)..entries_at(load + WINDOW / 2.0);
        map.insert_all(map.stats().entries..window.start);
        let insert = map.time_inserts(window);
        let stats = map.stats();
        // A probing table's last cluster runs into the overflow area by design, at any load.
        if stats.slots != slots || (min_load == 1.0 && stats.overflowed > 0) {
            break;
        }
        let [hit, miss] = map.time_lookups(lookups);
        let times = [(measure::INSERT, insert), (measure::HIT, hit), (measure::MISS, miss)];
        points.extend(times.map(|(measure, time)| Point::new(measure, table.label(), load, time)));
    }
    Ok(points)
}
