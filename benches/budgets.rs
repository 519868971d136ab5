//! What an elastic budget and `Metered` cost, as a Markdown table. The two sides of each row take
//! turns, and each figure is the median of the rounds.

mod common;

use std::alloc::System;
use std::ops::RangeInclusive;
use std::process::ExitCode;
use std::time::Duration;
use std::{fs, thread};

use clap::Parser;
use common::entries::{USUAL, mean_payload, value, with_key};
use common::keys::scramble;
use common::race::{TURNS, race, row};
use common::threads::beside;
use common::{Result, markdown, median, parse_count, parse_size, processor, spell_runs, timed};
use dysect::vmem::{ByteSize, Usage};
use dysect::{Budget, ByteMap, ByteMapBuilder, Metered};
use dysect_testkit::churn;

#[global_allocator]
static HEAP: Metered<System> = Metered::new(System);

/// The ways in which a heap grows. In all but the last, another thread keeps writing to the cache.
const BURSTS: [&str; 3] = ["in one block", "in blocks of 1,000 B", "in such blocks with no writer"];

/// With this much for each, 500 caches share 1 GiB. Their values have these sizes.
const BYTES_FOR_A_CACHE: usize = (1 << 30) / 500;
const MIDDLING: RangeInclusive<usize> = 100..=1000;

/// Measures Budget::elastic, Budget::for_process and Metered.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench budgets --")]
struct Flags {
    /// The limit of the cache, and of the process. A sudden heap takes five eighths of it
    #[arg(long, default_value = "256MiB", value_parser = parse_size)]
    limit: usize,
    /// Rounds to take the median of
    #[arg(long, default_value = "5", value_parser = parse_count)]
    runs: usize,
    /// Operations in each turn of a loop
    #[arg(long, default_value = "50k", value_parser = parse_count)]
    operations: usize,
    /// Be the process in which this kind of heap grows, with or without a cache
    #[arg(long, hide = true)]
    burst: Option<usize>,
    #[arg(long, hide = true)]
    with_cache: bool,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

fn insert(cache: &ByteMap, id: u64) {
    // A cache is refused while the heap leaves it nothing.
    _ = with_key(id, |key| cache.insert(key, value(id, &USUAL)));
}

/// A full cache, and the id of its next entry.
fn fill(builder: ByteMapBuilder, limit: usize) -> Result<(ByteMap, u64)> {
    let (cache, count) =
        (builder.evict(true).build()?, (limit * 3 / 2 / mean_payload(&USUAL)) as u64);
    (0..count).for_each(|id| insert(&cache, id));
    Ok((cache, count))
}

/// The nanoseconds for which the watcher has run.
fn watcher_time() -> Result<f64> {
    let tasks = fs::read_dir("/proc/self/task")?.flatten().map(|task| task.path());
    let is_it = |name: Vec<u8>| name.starts_with(b"dysect-watcher");
    let watcher = { tasks }.find(|task| fs::read(task.join("comm")).is_ok_and(is_it));
    let figures = fs::read_to_string(watcher.ok_or("there is no watcher")?.join("schedstat"))?;
    Ok(figures.split(' ').next().unwrap_or_default().parse()?)
}

fn run_burst(flags: &Flags, kind: usize) -> Result<()> {
    let bytes = flags.limit / 8 * 5;
    let grow = || match kind {
        0 => vec![vec![1; bytes]],
        _ => Vec::from_iter((0..bytes / 1024).map(|_| vec![1_u8; 1000])),
    };
    if !flags.with_cache {
        println!("time {}", timed(1, grow).1);
        return Ok(());
    }
    let (cache, next) =
        fill(ByteMap::builder().budget(Budget::for_process(flags.limit)?), flags.limit)?;
    println!("payload {}", cache.stats().payload_bytes);
    let before = watcher_time()?;
    let ((), idle) = timed(1, || thread::sleep(Duration::from_secs(1)));
    println!("watcher {}", (watcher_time()? - before) / idle);
    let (_heap, time) = match kind + 1 < BURSTS.len() {
        true => beside(|turn| insert(&cache, next + turn), || timed(1, grow)),
        false => timed(1, grow),
    };
    println!("time {time}\npeak {}", Usage::current()?.peak);
    Ok(())
}

fn cache_rows(flags: &Flags) -> Result<[Vec<String>; 2]> {
    let (elastic, next) =
        fill(ByteMap::builder().budget(Budget::elastic(flags.limit)), flags.limit)?;
    let caches = [elastic, fill(ByteMap::builder().limit(flags.limit), flags.limit)?.0];
    let (count, mut found) = (flags.operations as u64, Vec::new());
    let turns = |turn: u64| turn * count..(turn + 1) * count;
    let inserts = race(
        flags.runs,
        "An evicting insert under an elastic budget, and under a limit, ns",
        flags.operations,
        |side, turn| {
            turns(turn).for_each(|id| insert(&caches[side], next + id));
        },
    );
    let ids = 0..next + turns((flags.runs * TURNS) as u64).start;
    let is_in_both =
        |&id: &u64| caches.iter().all(|cache| with_key(id, |key| cache.contains_key(key)));
    let present = Vec::from_iter(ids.filter(is_in_both));
    let wanted = Vec::from_iter(
        (0..count * (flags.runs * TURNS) as u64)
            .map(|number| present[scramble(number) as usize % present.len()]),
    );
    let hits = race(flags.runs, "A hit, the same, ns", flags.operations, |side, turn| {
        for &id in &wanted[turn as usize * flags.operations..][..flags.operations] {
            assert!(with_key(id, |key| caches[side].get_into(key, &mut found)));
        }
    });
    Ok([inserts, hits])
}

/// Four times the limit is shared by many caches, and by one. Each round builds them anew.
fn many_caches_rows(flags: &Flags) -> Result<[Vec<String>; 3]> {
    let limit = 4 * flags.limit;
    let count = limit / BYTES_FOR_A_CACHE;
    let measure = |count: usize| -> Result<[f64; 3]> {
        let budget = Budget::elastic(limit);
        let build = |_| Ok(ByteMap::builder().budget(budget.clone()).evict(true).build()?);
        let caches = (0..count).map(build).collect::<Result<Vec<_>>>()?;
        let mut ids = (0_u64..).zip(caches.iter().cycle());
        let mut write = |entries: usize| {
            let mut next = ids.by_ref().take(entries);
            next.try_for_each(|(id, cache)| cache.insert(id.to_le_bytes(), value(id, &MIDDLING)))
        };
        write(limit * 3 / 2 / mean_payload(&MIDDLING))?;
        let entries = TURNS * flags.operations;
        let (written, insert) = timed(entries, || write(entries));
        written?;
        let payload: usize = caches.iter().map(|cache| cache.stats().payload_bytes).sum();
        let (charge, time) = timed(1, || budget.try_charge(limit / 2));
        drop(charge?);
        Ok([100.0 * payload as f64 / limit as f64, insert, time / 1e6])
    };
    let round = |_| Ok([measure(count)?, measure(1)?]);
    let rounds = (0..flags.runs).map(round).collect::<Result<Vec<_>>>()?;
    let titles = [
        format!("Keys and values of {count} caches in {}, and of one, %", ByteSize(limit as u64)),
        "An evicting insert, the same, ns".to_owned(),
        "A charge of half that limit, the same, ms".to_owned(),
    ];
    Ok(std::array::from_fn(|index| {
        row(&titles[index], &Vec::from_iter(rounds.iter().map(|sides| sides.map(|it| it[index]))))
    }))
}

fn run(flags: &Flags) -> Result<()> {
    if let Some(kind) = flags.burst {
        return run_burst(flags, kind);
    }
    let mut rows = Vec::from(cache_rows(flags)?);
    rows.extend(many_caches_rows(flags)?);
    let (budget, count) = (Budget::for_process(usize::MAX)?, 20 * flags.operations);
    rows.push(race(
        flags.runs,
        "A small allocation and its free with `Metered`, and without, ns",
        count,
        |side, _| match side {
            0 => churn(&HEAP, count),
            _ => churn(&System, count),
        },
    ));
    drop(budget);

    let (size, mut readings) = (ByteSize(flags.limit as u64 / 8 * 5), Vec::new());
    for (kind, name) in BURSTS.into_iter().enumerate() {
        let mut time = |with_cache: bool| -> Result<f64> {
            let own = ["--burst".into(), kind.to_string().into()].into_iter();
            let flags = std::env::args_os()
                .skip(1)
                .chain(own)
                .chain(with_cache.then(|| "--with-cache".into()));
            readings.extend(common::readings_of_child(flags)?);
            Ok(readings
                .iter()
                .rfind(|(name, _)| name == "time")
                .map_or(f64::NAN, |(_, time)| time / 1e6))
        };
        let rounds: Result<Vec<_>> =
            (0..flags.runs).map(|_| Ok([time(true)?, time(false)?])).collect();
        rows.push(row(
            &format!("A sudden heap of {size} {name}, beside a full cache and alone, ms"),
            &rounds?,
        ));
    }
    let all = |wanted: &'static str| {
        readings.iter().filter(move |(name, _)| name == wanted).map(|reading| reading.1)
    };
    for (title, share) in [
        (
            "The highest peak in those runs, % of the limit",
            all("peak").fold(0.0, f64::max) / flags.limit as f64,
        ),
        (
            "Keys and values before them, % of the limit",
            median(all("payload")).unwrap_or(0.0) / flags.limit as f64,
        ),
        ("The watcher of an idle process, % of a core", median(all("watcher")).unwrap_or(0.0)),
    ] {
        rows.push(vec![
            title.into(),
            format!("{:.2}", 100.0 * share),
            String::new(),
            String::new(),
        ]);
    }
    println!(
        "A limit of {}; {} on {}.\n",
        ByteSize(flags.limit as u64),
        spell_runs(flags.runs),
        processor()
    );
    print!("{}", markdown::table(&["Work", "With", "Without", "Ratio"], &rows));
    Ok(())
}

fn main() -> ExitCode {
    common::launch("budgets", run)
}
