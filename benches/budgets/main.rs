//! What an elastic budget and `Metered` cost, as a Markdown table. The two sides of each row take
//! turns, and each figure is the median of the rounds.

mod bursts;
#[path = "../common/mod.rs"]
mod common;

use std::alloc::System;
use std::ops::RangeInclusive;
use std::process::ExitCode;

use clap::Parser;
use common::entries::{USUAL, mean_payload, value, with_key};
use common::keys::scramble;
use common::race::{TURNS, race, row};
use common::{Result, markdown, parse_count, parse_size, processor, spell_runs, timed};
use dysect::vmem::ByteSize;
use dysect::{Budget, ByteMap, ByteMapBuilder, Metered};
use dysect_testkit::{churn, reuse};

#[global_allocator]
static HEAP: Metered<System> = Metered::new(System);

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
    /// Be the process in which this kind of heap grows, with or without caches
    #[arg(long, hide = true)]
    burst: Option<usize>,
    #[arg(long, hide = true)]
    with_caches: bool,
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

fn allocation_rows(flags: &Flags) -> Result<[Vec<String>; 2]> {
    let (_budget, count) = (Budget::for_process(usize::MAX)?, 20 * flags.operations);
    let title = "A small allocation and its free with `Metered`, and without, ns";
    let small = race(flags.runs, title, count, |side, _| match side {
        0 => churn(&HEAP, count),
        _ => churn(&System, count),
    });
    let large =
        race(
            flags.runs,
            "The same for a reused block of 64 KiB, ns",
            count,
            |side, _| match side {
                0 => reuse(&HEAP, 64 << 10, count),
                _ => reuse(&System, 64 << 10, count),
            },
        );
    Ok([small, large])
}

fn run(flags: &Flags) -> Result<()> {
    if let Some(kind) = flags.burst {
        return bursts::run_child(flags, kind);
    }
    let mut rows = Vec::from(cache_rows(flags)?);
    rows.extend(many_caches_rows(flags)?);
    rows.extend(allocation_rows(flags)?);
    rows.extend(bursts::rows(flags)?);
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
