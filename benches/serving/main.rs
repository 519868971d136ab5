//! `ObjectCache` and `Cache` beside moka and quick_cache, the calls that spare a copy or a wait,
//! and the cost of the default codec's checks, as Markdown tables.
//!
//! Each cache runs in a fresh process. They take turns, and each figure is the median of the rounds.

mod calls;
mod checks;
#[path = "../common/mod.rs"]
mod common;
mod objects;
mod typed;

use std::collections::HashMap;
use std::process::ExitCode;

use clap::Parser;
use common::{
    Result, markdown, median, parse_count, parse_size, processor, spell_count, spell_runs,
};
use dysect::vmem::ByteSize;
use typed::{CONTENDERS, OURS};

/// What a peer is first taken to hold for each entry. A trial run corrects that.
const GUESSED_BYTES: usize = 600;

/// Measures dysect::ObjectCache and Cache beside moka and quick_cache, and get_shared, upsert and read_batch.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench serving --")]
struct Flags {
    /// The resident size of each cache
    #[arg(long, default_value = "256MiB", value_parser = parse_size)]
    limit: usize,
    /// Rounds to take the median of
    #[arg(long, default_value = "3", value_parser = parse_count)]
    runs: usize,
    /// Operations in each timed loop
    #[arg(long, default_value = "1M", value_parser = parse_count)]
    operations: usize,
    /// The sizes of the caches of objects
    #[arg(long, value_delimiter = ',', default_value = "20k,2M", value_parser = parse_count)]
    entries: Vec<usize>,
    /// Measure only the caches of objects
    #[arg(long)]
    objects: bool,
    /// Be the process of this cache, with this limit or number of entries
    #[arg(long, hide = true, num_args = 2)]
    trial: Option<Vec<usize>>,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

type Readings = HashMap<String, f64>;

/// The caches of objects are numbered after the others.
fn trial(contender: usize, room: usize) -> Result<Readings> {
    let own = ["--trial".to_owned(), contender.to_string(), room.to_string()].map(Into::into);
    Ok(common::readings_of_child(std::env::args_os().skip(1).chain(own))?.into_iter().collect())
}

/// The limit or the number of entries that makes a cache as large as `limit`.
fn room_of(contender: usize, limit: usize) -> Result<usize> {
    if contender < OURS {
        return Ok(limit);
    }
    let guess = limit / GUESSED_BYTES;
    Ok((guess as f64 * limit as f64 / trial(contender, guess)?["resident"]) as usize)
}

fn object_table(flags: &Flags) -> Result<String> {
    let mut rows = Vec::new();
    for &entries in &flags.entries {
        let caches = || CONTENDERS.len()..CONTENDERS.len() + objects::CONTENDERS.len();
        let round = |_| caches().map(|cache| trial(cache, entries)).collect();
        let rounds: Vec<Vec<Readings>> = (0..flags.runs).map(round).collect::<Result<_>>()?;
        for (name, title) in objects::READINGS {
            let of = |cache: usize| {
                median(rounds.iter().map(|round| round[cache][name])).unwrap_or(f64::NAN)
            };
            let cells = (0..caches().len()).map(|cache| format!("{:.0}", of(cache)));
            let (title, ratio) = (
                format!("{} entries: {title}", spell_count(entries)),
                format!("{:.2}", of(0) / of(1)),
            );
            rows.push(Vec::from_iter([title].into_iter().chain(cells).chain([ratio])));
        }
    }
    let header = ["u64 to an `Arc`"]
        .into_iter()
        .chain(objects::CONTENDERS)
        .chain(["ObjectCache / quick_cache"]);
    Ok(markdown::table(&Vec::from_iter(header), &rows))
}

fn run(flags: &Flags) -> Result<()> {
    if let Some(&[contender, room]) = flags.trial.as_deref() {
        return match contender.checked_sub(CONTENDERS.len()) {
            Some(contender) => objects::run(contender, room, flags.operations),
            None => typed::run(contender, room, flags.limit, flags.operations),
        };
    }
    println!("The {} on {}.\n\n{}", spell_runs(flags.runs), processor(), object_table(flags)?);
    if flags.objects {
        return Ok(());
    }
    let rooms: Vec<usize> =
        (0..CONTENDERS.len()).map(|cache| room_of(cache, flags.limit)).collect::<Result<_>>()?;
    let round = |_| rooms.iter().enumerate().map(|(cache, &room)| trial(cache, room)).collect();
    let rounds: Vec<Vec<Readings>> = (0..flags.runs).map(round).collect::<Result<_>>()?;
    let row = |title: &str, figure: &dyn Fn(&Readings) -> f64| {
        let of = |cache: usize| {
            median(rounds.iter().map(|round| figure(&round[cache]))).unwrap_or(f64::NAN)
        };
        let cells = (0..CONTENDERS.len()).map(|cache| format!("{:.0}", of(cache)));
        Vec::from_iter(
            [title.to_owned()].into_iter().chain(cells).chain([format!("{:.2}", of(0) / of(OURS))]),
        )
    };
    let rows = [
        row("Entries, in thousands", &|it| it["entries"] / 1e3),
        row("Resident size, % of the limit", &|it| 100.0 * it["resident"] / flags.limit as f64),
        row("Resident bytes for each entry", &|it| it["resident"] / it["entries"]),
        row("Hit, ns", &|it| it["hit"]),
        row("A miss that loads and evicts, ns", &|it| it["miss"]),
    ];
    let header =
        Vec::from_iter(["A struct of 200 B"].into_iter().chain(CONTENDERS).chain(["Cache / moka"]));
    let (limit, runs) = (ByteSize(flags.limit as u64), spell_runs(flags.runs));
    println!(
        "A limit of {limit}; {runs} on {}.\n\n{}",
        processor(),
        markdown::table(&header, &rows)
    );

    let rows = calls::rows(flags.limit, flags.runs, flags.operations.div_ceil(10))?;
    println!("{}", markdown::table(&["Call", "It takes", "The plain call", "Ratio"], &rows));

    let rows = checks::rows(flags.limit, flags.runs, flags.operations.div_ceil(10))?;
    print!("{}", markdown::table(&["Call", "Checked", "Trusted", "Ratio"], &rows));
    Ok(())
}

fn main() -> ExitCode {
    common::launch("serving", run)
}
