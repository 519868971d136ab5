//! Word count: the cost of counting a word, against `min_load`. The words are hashed to 64-bit keys
//! before the clock starts, so only the table is timed.

use std::rc::Rc;

use super::Plan;
use crate::Flags;
use crate::axis::Axis;
use crate::common::tables::Table;
use crate::common::{Result, spell_count, timed};
use crate::driver::Settings;
use crate::figure::{Figure, Panel};
use crate::results::{Point, measure};
use crate::text::Text;

pub const FIGURE: Figure = Figure {
    title: "Word count",
    panels: &[Panel::new("Counting a word", measure::WORD, Axis::MIN_LOAD, Axis::TIME)],
};

pub fn plan(flags: &Flags) -> Result<Plan> {
    let text = Rc::new(match &flags.text {
        Some(path) => Text::read(path)?,
        None => Text::generate(flags.scale.choose(60_000, 12_000_000, 240_000_000)),
    });
    let initial = flags.scale.initial_capacity();
    let (words, distinct) = (spell_count(text.words.len()), spell_count(text.distinct));
    let mut plan = Plan::new(format!("{}: {words} words, {distinct} distinct", text.name));
    for &load in flags.loads_or(&[0.85, 0.9, 0.95, 0.97, 0.98]) {
        for table in Table::ALL {
            let text = Rc::clone(&text);
            plan.add(format!("{} at {load}", table.label()), move || {
                let mut map = table.visit(Settings::new(initial, load))?;
                let ((), time) = timed(text.words.len(), || map.count_words(&text.words));
                assert_eq!(map.stats().entries, text.distinct, "the table lost words");
                assert_eq!(map.sum_of_values(), text.words.len() as u64, "the table lost counts");
                Ok(vec![Point::new(measure::WORD, table.label(), load, time)])
            });
        }
    }
    Ok(plan)
}
