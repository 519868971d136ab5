//! The group `threads`: `ConcurrentMap` beside dashmap, papaya and scc.

mod maps;
mod work;

use std::collections::HashMap;

use crate::Flags;
use crate::common::progress::Progress;
use crate::common::{Result, markdown, median, readings_of_child, spell_count};
use crate::job::Size;
use crate::report::figure;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Subject {
    ConcurrentMap,
    Dashmap,
    Papaya,
    Scc,
    SharedBatch,
    PlainBatch,
}

const MAPS: [Subject; 4] =
    [Subject::ConcurrentMap, Subject::Dashmap, Subject::Papaya, Subject::Scc];

const ROWS: [(&str, &str); 7] = [
    ("Reads", "read"),
    ("Nine reads for each write", "mix"),
    ("Growing inserts", "insert"),
    ("Peak bytes for each entry", "peak"),
    ("Longest pause (ms)", "pause"),
    ("Reads of one hot key", "hot-read"),
    ("Updates of one hot key", "hot-write"),
];

/// The trials of one round: a subject, and its threads.
fn round(flags: &Flags) -> Vec<(Subject, usize)> {
    let subjects = || MAPS.into_iter().chain([Subject::SharedBatch]);
    let trials = flags.threads.iter().flat_map(|&count| subjects().map(move |map| (map, count)));
    trials.chain([(Subject::PlainBatch, 1)]).collect()
}

/// The child's side: prints a line `name value` for each reading.
pub fn run_here(flags: &Flags, number: usize) -> Result<()> {
    let &(subject, threads) = round(flags).get(number).ok_or("there is no such trial")?;
    let (threads, size) =
        (threads as u64, Size { entries: flags.shared_entries, lookups: flags.lookups });
    let figures = match subject {
        Subject::ConcurrentMap => work::grow_and_serve::<maps::Ours>(threads, size)?,
        Subject::Dashmap => work::grow_and_serve::<maps::Dash>(threads, size)?,
        Subject::Papaya => work::grow_and_serve::<maps::Papaya>(threads, size)?,
        Subject::Scc => work::grow_and_serve::<maps::Scc>(threads, size)?,
        Subject::SharedBatch => work::extend_shared(threads, size.entries),
        Subject::PlainBatch => work::extend_plain(size.entries),
    };
    figures.iter().for_each(|(name, value)| println!("{name} {value}"));
    Ok(())
}

/// The parent's side: runs every round, and gives the tables.
pub fn measure(flags: &Flags) -> Result<String> {
    let (round, mut readings) = (round(flags), HashMap::<_, Vec<f64>>::new());
    let progress = Progress::new(round.len() * flags.runs)?;
    for (number, &(subject, threads)) in (0..flags.runs).flat_map(|_| round.iter().enumerate()) {
        let own = ["--shared-trial".into(), number.to_string().into()];
        let child = || readings_of_child(std::env::args_os().skip(1).chain(own));
        for (name, value) in progress.step(format!("{number}: {subject:?} on {threads}"), child)? {
            readings.entry((subject, threads, name)).or_default().push(value);
        }
    }
    let read = |subject: Subject, threads: usize, name: &str| {
        median(readings.get(&(subject, threads, name.into()))?.iter().copied())
    };
    let row = |title: &str, threads: usize, figures: &[Option<f64>]| {
        let ratio = figures[0].zip(figures[1]).map(|(ours, other)| ours / other);
        let cells = figures.iter().copied().chain([ratio]).map(figure);
        [title.to_owned(), threads.to_string()].into_iter().chain(cells).collect()
    };
    let (mut rows, mut batches) = (Vec::new(), Vec::new());
    for (title, name) in ROWS {
        for &threads in &flags.threads {
            rows.push(row(title, threads, &MAPS.map(|map| read(map, threads, name))));
        }
    }
    for &threads in &flags.threads {
        let times = [(Subject::SharedBatch, threads), (Subject::PlainBatch, 1)];
        batches.push(row(
            "`extend_with`",
            threads,
            &times.map(|(map, count)| read(map, count, "extend")),
        ));
    }
    let work = format!("Work on {} entries", spell_count(flags.shared_entries));
    let header =
        [&work, "Threads", "ConcurrentMap", "dashmap", "papaya", "scc", "ConcurrentMap / dashmap"];
    let batch_header = [&work, "Threads", "ConcurrentMap", "HashMap on one thread", "Ratio"];
    Ok(format!(
        "\n{}\n{}",
        markdown::table(&header, &rows),
        markdown::table(&batch_header, &batches)
    ))
}
