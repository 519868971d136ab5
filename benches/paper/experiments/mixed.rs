//! Mixed workloads: inserts among successful finds, and among removals, in a table that is 95%
//! full.

use super::Plan;
use crate::Flags;
use crate::axis::Axis;
use crate::common::keys::{Found, pick};
use crate::common::tables::Table;
use crate::common::{spell_count, timed};
use crate::driver::{Operation, Settings};
use crate::figure::{Figure, Panel};
use crate::results::{Point, measure};

const SHARE: Axis = Axis::percent("share of inserts");

pub const FIGURE: Figure = Figure {
    title: "Mixed workloads",
    panels: &[
        Panel::new("Inserts and finds", measure::WITH_FINDS, SHARE, Axis::TIME),
        Panel::new("Inserts and removals", measure::WITH_REMOVALS, SHARE, Axis::TIME),
    ],
};

const MIN_LOAD: f64 = 0.95;

/// Percentages of inserts. 6 is the first at which the paper expects DySECT to win.
const PERCENTAGES: [u64; 6] = [0, 6, 25, 50, 75, 100];

pub fn plan(flags: &Flags) -> Plan {
    let entries = flags.scale.choose(3_000, 1_500_000, 15_000_000);
    let count = entries * 2 / 3;
    let (filled, steps) = (spell_count(entries), spell_count(count));
    let mut plan = Plan::new(format!("{steps} operations on {filled} entries at {MIN_LOAD}"));
    for (measure, removing) in [(measure::WITH_FINDS, false), (measure::WITH_REMOVALS, true)] {
        for percent in PERCENTAGES {
            for table in Table::ALL {
                let others = if removing { "removals" } else { "finds" };
                plan.add(
                    format!("{}, {percent}% inserts among {others}", table.label()),
                    move || {
                        let operations = workload(entries, count, percent, removing);
                        let mut map = table.visit(Settings::new(entries, MIN_LOAD))?;
                        map.insert_all(0..entries);
                        let (found, time) = timed(count, || map.apply(&operations));
                        assert_eq!(
                            found,
                            expected(&operations),
                            "the operations gave wrong values"
                        );
                        Ok(vec![Point::new(measure, table.label(), percent as f64 / 100.0, time)])
                    },
                );
            }
        }
    }
    plan
}

/// Each find or removal concerns a random one of the entries that the table holds at that moment.
fn workload(entries: usize, count: usize, percent: u64, removing: bool) -> Vec<Operation> {
    let mut next = entries as u32;
    let mut held: Vec<u32> = (0..next).collect();
    let operation = |step: u64| {
        if pick(2 * step, 100) < percent {
            held.push(next);
            next += 1;
            return Operation::Insert(next - 1);
        }
        let chosen = pick(2 * step + 1, held.len()) as usize;
        if removing {
            Operation::Remove(held.swap_remove(chosen))
        } else {
            Operation::Find(held[chosen])
        }
    };
    (0..count as u64).map(operation).collect()
}

fn expected(operations: &[Operation]) -> Found {
    let results = operations.iter().map(|&operation| match operation {
        Operation::Insert(_) => None,
        Operation::Find(index) | Operation::Remove(index) => Some(index.into()),
    });
    results.collect()
}
