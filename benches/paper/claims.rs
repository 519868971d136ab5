//! The paper's claims, each judged by the results.

use crate::common::tables::Table;
use crate::common::{markdown, spell_count};
use crate::driver::SHAPES;
use crate::experiments::Experiment;
use crate::results::{Results, measure};

/// Where the paper says "the same", "hardly" or "not much", this is the ratio that we allow.
const ABOUT_THE_SAME: f64 = 1.25;

const DYSECT: &str = Table::VmDysect.label();

/// What was measured for one part of a claim, and whether it bears the part out.
type Finding = (String, bool);

type Measured = [(Experiment, Results)];

/// Gives `None` when the results that it needs are missing.
type Judge = fn(&Measured) -> Option<Vec<Finding>>;

const CLAIMS: [(&str, Judge); 6] = [
    ("Loads of 98% are reached", high_loads),
    (
        "Growing inserts are 1.6 times as fast as the next best table at 85%, and 2.7 times at 97.5%",
        growing_inserts,
    ),
    ("Lookups take the same time at any load", flat_lookups),
    ("Word count hardly slows until about 97%", flat_word_count),
    ("At 95%, DySECT beats linear probing on any mix with more than 5% of inserts", mixes),
    ("The heap form is never much slower than the in-place form", heap_form),
];

/// A Markdown table of the claims, and the setups that it rests on.
pub fn render(measured: &Measured) -> String {
    let rows = CLAIMS.map(|(claim, judge)| {
        let Some(findings) = judge(measured) else {
            return vec![claim.to_owned(), String::new(), "not measured".to_owned()];
        };
        let (figures, holds): (Vec<_>, Vec<_>) = findings.into_iter().unzip();
        let verdict = match (holds.contains(&true), holds.contains(&false)) {
            (true, false) => "yes",
            (true, true) => "in part",
            (false, _) => "no",
        };
        vec![claim.to_owned(), figures.join("; "), verdict.to_owned()]
    });
    let setups =
        measured.iter().map(|(e, results)| format!("- `{}`: {}.\n", e.name(), results.setup));
    format!(
        "{}\n\"The same\", \"hardly\" and \"not much\" are read as at most {ABOUT_THE_SAME} times. \
         Huge pages are off.\n\n{}",
        markdown::table(&["The paper's claim", "Measured", "Holds"], &rows),
        setups.collect::<String>(),
    )
}

fn results_of(measured: &Measured, experiment: Experiment) -> Option<&Results> {
    measured.iter().find(|found| found.0 == experiment).map(|found| &found.1)
}

fn lowest<T>(items: impl IntoIterator<Item = (T, f64)>) -> Option<(T, f64)> {
    items.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))
}

fn highest<T>(items: impl IntoIterator<Item = (T, f64)>) -> Option<(T, f64)> {
    items.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))
}

fn percent(share: f64) -> String {
    format!("{}%", (share * 1e4).round() / 1e2)
}

/// The fastest of `rivals` at `x`, and its time as a multiple of DySECT's.
fn lead(results: &Results, measure: &str, x: f64, rivals: &[Table]) -> Option<(Table, f64)> {
    let ours = results.at(measure, DYSECT, x)?;
    lowest(rivals.iter().filter_map(|&t| Some((t, results.at(measure, t.label(), x)? / ours))))
}

fn high_loads(measured: &Measured) -> Option<Vec<Finding>> {
    let table = SHAPES[0].label(Table::HeapDysect);
    let curve = results_of(measured, Experiment::MaxLoad)?.curve(measure::MAX_LOAD, &table);
    let (slots, load) = lowest(curve)?;
    let (load_text, slots) = (percent(load), spell_count(slots as usize));
    Some(vec![(
        format!("no insert fails below {load_text} (8/3, near {slots} slots)"),
        load >= 0.98,
    )])
}

fn growing_inserts(measured: &Measured) -> Option<Vec<Finding>> {
    let results = results_of(measured, Experiment::Growing)?;
    let mut rivals = Table::ALL.to_vec();
    rivals.retain(|table| !matches!(table, Table::VmDysect | Table::HeapDysect));
    let finding = |(load, claimed)| {
        let (rival, speedup) = lead(results, measure::INSERT, load, &rivals)?;
        let figure = format!("{speedup:.2} times `{}` at {}", rival.label(), percent(load));
        Some((figure, speedup >= claimed))
    };
    [(0.85, 1.6), (0.975, 2.7)].into_iter().map(finding).collect()
}

fn flat_lookups(measured: &Measured) -> Option<Vec<Finding>> {
    let results = results_of(measured, Experiment::Static)?;
    let finding = |(name, measure)| {
        let curve = results.curve(measure, DYSECT);
        let (from, to) = (percent(curve.first()?.0), percent(curve.last()?.0));
        let (least, most) = (lowest(curve.clone())?.1, highest(curve)?.1);
        let figure = format!("{name} take {least:.0} to {most:.0} ns from {from} to {to}");
        Some((figure, most <= least * ABOUT_THE_SAME))
    };
    [("hits", measure::HIT), ("misses", measure::MISS)].into_iter().map(finding).collect()
}

fn flat_word_count(measured: &Measured) -> Option<Vec<Finding>> {
    let results = results_of(measured, Experiment::WordCount)?;
    let at = |load| results.at(measure::WORD, DYSECT, load);
    let (sparse, dense) = (at(0.85)?, at(0.97)?);
    let ratio = dense / sparse;
    let figure = format!("{sparse:.0} ns a word at 85% and {dense:.0} at 97%: {ratio:.2} times");
    Some(vec![(figure, ratio <= ABOUT_THE_SAME)])
}

fn mixes(measured: &Measured) -> Option<Vec<Finding>> {
    let results = results_of(measured, Experiment::Mixed)?;
    let finding = |(name, measure)| {
        let shares = results.curve(measure, DYSECT).into_iter().map(|point| point.0);
        let leads = shares.filter(|&share| share > 0.05).filter_map(|share| {
            Some((share, lead(results, measure, share, &[Table::VmLinear, Table::HeapLinear])?.1))
        });
        let (share, speedup) = lowest(leads)?;
        let share = percent(share);
        let figure = format!("with {name}, {speedup:.2} times as fast at worst ({share} inserts)");
        Some((figure, speedup > 1.0))
    };
    let mixes = [("finds", measure::WITH_FINDS), ("removals", measure::WITH_REMOVALS)];
    mixes.into_iter().map(finding).collect()
}

fn heap_form(measured: &Measured) -> Option<Vec<Finding>> {
    let workloads = [
        (Experiment::Growing, "growing", measure::INSERT),
        (Experiment::WordCount, "word count", measure::WORD),
        (Experiment::Mixed, "with finds", measure::WITH_FINDS),
        (Experiment::Mixed, "with removals", measure::WITH_REMOVALS),
    ];
    let finding = |(experiment, name, measure)| {
        let results = results_of(measured, experiment)?;
        let places = results.curve(measure, DYSECT).into_iter();
        let ratios = places.filter_map(|(x, _)| lead(results, measure, x, &[Table::HeapDysect]));
        let (_, ratio) = highest(ratios)?;
        Some((format!("{name}: at most {ratio:.2} times"), ratio <= ABOUT_THE_SAME))
    };
    let findings: Vec<_> = workloads.into_iter().filter_map(finding).collect();
    (!findings.is_empty()).then_some(findings)
}
