//! The growing table: the mean cost of an insert, growth included, against `min_load`.

use super::Plan;
use crate::Flags;
use crate::axis::Axis;
use crate::common::spell_count;
use crate::common::tables::Table;
use crate::driver::Settings;
use crate::figure::{Figure, Panel};
use crate::results::{Point, measure};

pub const FIGURE: Figure = Figure {
    title: "The growing table",
    panels: &[
        Panel::new("Inserts", measure::INSERT, Axis::MIN_LOAD, Axis::TIME),
        Panel::normalized("Inserts, normalized as in the paper", measure::INSERT, Axis::MIN_LOAD),
    ],
};

/// The values of `min_load`, here and in the variants.
pub const LOADS: [f64; 4] = [0.85, 0.9, 0.95, 0.975];

pub fn plan(flags: &Flags) -> Plan {
    let initial = flags.scale.initial_capacity();
    let entries = flags.scale.choose(10_000, 3_000_000, 20_000_000);
    let (from, to) = (spell_count(initial), spell_count(entries));
    let mut plan = Plan::new(format!("From room for {from} to {to} entries"));
    for &load in flags.loads_or(&LOADS) {
        for table in Table::ALL {
            plan.add(format!("{} at {load}", table.label()), move || {
                let time = table.visit(Settings::new(initial, load))?.time_inserts(0..entries);
                Ok(vec![Point::new(measure::INSERT, table.label(), load, time)])
            });
        }
    }
    plan
}
