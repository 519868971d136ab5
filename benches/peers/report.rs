//! Turns the readings into the Markdown tables that the docs hold.

use crate::common::{markdown, processor, spell_count, spell_runs};
use crate::contender::{Contender, Peer};
use crate::job::{Job, Metric};
use crate::trial::{Readings, Trial};
use crate::{Flags, Group};

/// A row of the comparison: its group, its title and its reading.
type Row = (Group, &'static str, Job, Metric);

#[rustfmt::skip]
const ROWS: [Row; 38] = [
    (Group::Large, "Hits through `get_batch` (peers: a loop of `get`)", Job::Integers, Metric::Batch),
    (Group::Large, "Chained lookups", Job::Integers, Metric::Chained),
    (Group::Pause, "Longest pause in an insert (ms)", Job::Pause, Metric::Pause),
    (Group::Large, "Single hits", Job::Integers, Metric::Hit),
    (Group::Large, "Single misses", Job::Integers, Metric::Miss),
    (Group::Large, "Single inserts", Job::Integers, Metric::Insert),
    (Group::Large, "`entry().or_insert` of new keys", Job::Entry, Metric::Insert),
    (Group::Large, "Single removals", Job::Integers, Metric::Remove),
    (Group::Extend, "`extend`, length known", Job::Extend, Metric::Insert),
    (Group::Extend, "`extend`, length unknown", Job::ExtendUnsized, Metric::Insert),
    (Group::Large, "Iteration with `for`", Job::Integers, Metric::Loop),
    (Group::Large, "Iteration with `fold`", Job::Integers, Metric::Fold),
    (Group::Large, "Peak memory / payload", Job::Integers, Metric::Peak),
    (Group::Small, "Hits", Job::Integers, Metric::Hit),
    (Group::Small, "Misses", Job::Integers, Metric::Miss),
    (Group::Transient, "Building and dropping, for each entry", Job::Transient, Metric::Insert),
    (Group::Wide, "Hits", Job::Arrays, Metric::Hit),
    (Group::Wide, "Misses", Job::Arrays, Metric::Miss),
    (Group::Wide, "Inserts", Job::Arrays, Metric::Insert),
    (Group::Wide, "Hits", Job::Wide, Metric::Hit),
    (Group::Wide, "Misses", Job::Wide, Metric::Miss),
    (Group::Wide, "Inserts", Job::Wide, Metric::Insert),
    (Group::Strings, "Hits", Job::Strings, Metric::Hit),
    (Group::Strings, "Misses", Job::Strings, Metric::Miss),
    (Group::Strings, "Inserts", Job::Strings, Metric::Insert),
    (Group::Strings, "Peak memory / payload, text aside", Job::Strings, Metric::Peak),
    (Group::Siphash, "Hits with SipHash", Job::Siphash, Metric::Hit),
    (Group::Siphash, "Misses with SipHash", Job::Siphash, Metric::Miss),
    (Group::Siphash, "Inserts with SipHash", Job::Siphash, Metric::Insert),
    (Group::Interner, "Interning a new word", Job::Interner, Metric::Insert),
    (Group::Interner, "Interning a known word", Job::Interner, Metric::Hit),
    (Group::Interner, "Table bytes for each word", Job::Interner, Metric::Bytes),
    (Group::Loads, "Single inserts with `min_load(0.8)`", Job::Load80, Metric::Insert),
    (Group::Loads, "Peak memory / payload with `min_load(0.8)`", Job::Load80, Metric::Peak),
    (Group::Loads, "Single inserts with `min_load(0.9)`", Job::Load90, Metric::Insert),
    (Group::Loads, "Peak memory / payload with `min_load(0.9)`", Job::Load90, Metric::Peak),
    (Group::Loads, "Single inserts with `min_load(0.98)`", Job::Load98, Metric::Insert),
    (Group::Loads, "Peak memory / payload with `min_load(0.98)`", Job::Load98, Metric::Peak),
];

/// A column of a table that has a row for each map.
type Column = (&'static str, Job, Metric);

const INSERT: Column = ("Insert", Job::Integers, Metric::Insert);
const HIT: Column = ("Hit", Job::Integers, Metric::Hit);
const MISS: Column = ("Miss", Job::Integers, Metric::Miss);
const BATCH: Column = ("Batched hit", Job::Integers, Metric::Batch);
const CHAINED: Column = ("Chained", Job::Integers, Metric::Chained);
const REMOVE: Column = ("Remove", Job::Integers, Metric::Remove);
const PAUSE: Column = ("Longest pause (ms)", Job::Pause, Metric::Pause);
const PEAK: Column = ("Peak / payload", Job::Integers, Metric::Peak);

/// The tables for the groups that were measured.
pub fn render(flags: &Flags, readings: &Readings) -> String {
    let mut sections = vec![format!(
        "Nanoseconds for each operation unless stated. Maps of u64 to u64, grown from empty with \
         their default hashers; {} on {}.\n",
        spell_runs(flags.runs),
        processor(),
    )];
    sections.extend(comparison(flags, readings));
    let mut by_map = |group, sizes: &[usize], columns: &[Column]| {
        if flags.groups.contains(&group) {
            sections.push(row_for_each_map(readings, &flags.contenders(group), sizes, columns));
        }
    };
    by_map(Group::Scaling, &flags.scaling, &[INSERT, HIT, MISS, BATCH, CHAINED, PEAK]);
    by_map(Group::Tables, &[flags.table_entries], &[INSERT, HIT, MISS, REMOVE, PAUSE, PEAK]);
    sections.join("\n")
}

fn comparison(flags: &Flags, readings: &Readings) -> Option<String> {
    let row = |&(group, title, job, metric): &Row| {
        let entries = flags.jobs(group)[0].1;
        let note = match job {
            Job::Strings | Job::Siphash => " string keys",
            Job::Arrays => " `[u8; 16]` keys",
            Job::Wide => " u128 keys",
            Job::Interner => " words",
            _ => "",
        };
        let read = |peer| {
            readings.median(Trial { job, contender: Contender::Peer(peer), entries }, metric)
        };
        let ratio = read(Peer::Dysect).zip(read(Peer::Hashbrown)).map(|(ours, its)| ours / its);

        let mut cells = vec![title.to_owned(), spell_count(entries) + note];
        cells.extend(flags.maps.iter().map(|&peer| figure(read(peer))));
        cells.push(figure(ratio));
        cells
    };
    let rows: Vec<_> = ROWS.iter().filter(|row| flags.groups.contains(&row.0)).map(row).collect();

    let mut header = vec!["Work".to_owned(), "Entries".to_owned()];
    header.extend(flags.maps.iter().map(|&peer| Contender::Peer(peer).label()));
    header.push("dysect / hashbrown".into());
    (!rows.is_empty()).then(|| markdown::table(&header, &rows))
}

fn row_for_each_map(
    readings: &Readings,
    contenders: &[Contender],
    sizes: &[usize],
    columns: &[Column],
) -> String {
    let mut rows = Vec::new();
    for &contender in contenders {
        for &entries in sizes {
            let figures = columns.iter().map(|&(_, job, metric)| {
                figure(readings.median(Trial { job, contender, entries }, metric))
            });
            rows.push(
                [contender.label(), spell_count(entries)].into_iter().chain(figures).collect(),
            );
        }
    }
    let titles = columns.iter().map(|column| column.0);
    markdown::table(&["Map", "Entries"].into_iter().chain(titles).collect::<Vec<_>>(), &rows)
}

/// About three significant digits, which is more than the machine repeats.
pub fn figure(value: Option<f64>) -> String {
    let Some(value) = value else { return String::new() };
    let decimals = [100.0, 10.0, 1.0, 0.01].iter().filter(|&&bound| value < bound).count();
    format!("{value:.decimals$}")
}
