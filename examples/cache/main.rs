//! Serves a stream of string-keyed requests from a cache that has a fixed number of bytes.
//!
//! ```text
//! cargo run --release --example cache -- --budget 64M --threads 4 --shift-to 4K
//! ```
//!
//! `service.rs` has what a service does with a `ByteMap`, `keeper.rs` how it keeps one across
//! restarts, and `store.rs` a cache of typed entries to copy. This file runs one of them and
//! reports.

#[path = "../common/cli.rs"]
mod cli;
mod keeper;
mod options;
mod requests;
mod service;
mod store;
#[path = "../common/tables.rs"]
mod tables;
#[path = "../common/trace.rs"]
mod trace;

use std::hint::black_box;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use dysect::kind::TableKind;
use dysect::vmem::{Usage, reset_peak};
use dysect::{Budget, ByteMap};
use indicatif::HumanCount;

use cli::bytes;
use options::Options;
use requests::Requests;
use service::{Figures, Service, Shared};
use store::{Cache, Policy, Tally};
use tables::Visitor;

/// Lines of the report while the requests run.
const ROWS: u64 = 10;

/// Requests between two updates of the progress bar, for each of which the threads start anew.
const PROGRESS_STEP: u64 = 1 << 17;

const PROGRESS_BAR: &str = "[{wide_bar:.cyan}] {eta} left";

/// The most bytes of the throwaway cache that runs before the measurement starts.
const WARM_UP_BYTES: usize = 4 << 20;

/// The same for the typed store, which would reuse the heap that a larger one leaves behind.
const TYPED_WARM_UP_BYTES: usize = 32 << 10;

struct Run<'a> {
    options: &'a Options,
    requests: Requests,
    /// The name of the cache.
    label: &'static str,
}

fn main() -> ExitCode {
    cli::run("cache", |options: &Options| {
        let (table, requests) = (options.typed_store()?, Requests::new(options)?);
        options.check_fit(requests.count)?;
        let label = table.map_or("ByteMap", |table| table.label());
        let run = Run { options, requests, label };
        match table {
            Some(table) => table.visit(&run),
            None => run.on_a_byte_map(),
        }
    })
}

impl Visitor for &Run<'_> {
    type Output = Result<()>;

    fn visit<Kind: TableKind>(self) -> Result<()> {
        let Options { budget, samples, ttl, seed, .. } = *self.options;
        let policy = Policy { samples: samples.map_or(5, usize::from), ttl, seed };
        let build = |bytes| Cache::<Kind>::new(&Budget::new(bytes), policy);
        let small = budget.min(TYPED_WARM_UP_BYTES);
        self.warm_up(build(small)?, small)?;
        let baseline = start_measuring()?;
        self.report_on(build(budget)?, seed, baseline)
    }
}

impl Run<'_> {
    fn on_a_byte_map(&self) -> Result<()> {
        let Options { budget, seed, save_every, ref snapshot, .. } = *self.options;
        let small = budget.min(WARM_UP_BYTES);
        self.warm_up(Shared::new(&ByteMap::cache(small)?, small), small)?;
        let baseline = start_measuring()?;
        let map = ByteMap::cache(budget)?;
        let service = Shared::new(&map, budget);
        let Some(path) = snapshot else { return self.report_on(service, seed, baseline) };
        let loaded = keeper::load(&map, path)?;
        match loaded.map(HumanCount) {
            Some(count) => writeln!(io::stdout(), "loaded {count} entries from {}", path.display()),
            None => writeln!(io::stdout(), "starting empty: there is no {}", path.display()),
        }?;
        // The very requests that filled the cache would flatter it.
        let seed = seed.wrapping_add(loaded.unwrap_or(0));
        let saved =
            keeper::saving(&map, path, save_every, || self.report_on(service, seed, baseline))?;
        Ok(writeln!(io::stdout(), "saved          {} entries", HumanCount(saved))?)
    }

    /// Serves the first requests of each half of the run from a throwaway cache of `size` bytes.
    ///
    /// That makes the program's code, its threads' stacks and their heaps resident, so that the
    /// report does not count them as the cache's.
    fn warm_up(&self, mut service: impl Service, size: usize) -> Result<()> {
        let Options { threads, seed, value_size, shift_to, .. } = *self.options;
        let (count, half) = (self.requests.count, self.requests.count / 2);
        let progress = cli::progress(Some(count), PROGRESS_BAR);
        progress.tick();
        let mut clients = self.requests.clients(threads.into(), seed);
        for (start, end, mean) in
            [(0, half, value_size), (half, count, shift_to.unwrap_or(value_size))]
        {
            // Enough to fill the cache and make it evict, though many of the requests hit.
            let enough = (4 * size / mean.max(100)) as u64 + u64::from(threads);
            service.serve(&mut clients, start..end.min(start + enough))?;
        }
        // The report's formatting has code of its own.
        black_box((self.heading(), service.figures(), Usage::current().ok()));
        Ok(())
    }

    fn report_on<S: Service>(&self, mut service: S, seed: u64, baseline: u64) -> Result<()> {
        let (mut out, count) = (io::stdout().lock(), self.requests.count);
        writeln!(out, "{}\n", self.heading())?;
        write_row(&mut out, ["requests", "hit rate", "entries", S::PART, "charged", "resident"])?;
        let progress = cli::progress(Some(count), PROGRESS_BAR);
        let mut clients = self.requests.clients(self.options.threads.into(), seed);
        let mut last = Tally::default();
        while last.requests < count {
            let end = count.min(last.requests + count.div_ceil(ROWS));
            for start in (last.requests..end).step_by(PROGRESS_STEP as usize) {
                progress.set_position(start);
                service.serve(&mut clients, start..end.min(start + PROGRESS_STEP))?;
                if keeper::is_interrupted() {
                    break;
                }
            }
            let Figures { tally, entries, part, charged } = service.figures();
            let row = [
                HumanCount(tally.requests).to_string(),
                percent(tally.hits - last.hits, tally.requests - last.requests),
                HumanCount(entries as u64).to_string(),
                bytes(part as u64),
                bytes(charged as u64),
                bytes(Usage::current()?.resident.saturating_sub(baseline)),
            ];
            progress.suspend(|| write_row(&mut out, row))?;
            last = tally;
            if keeper::is_interrupted() {
                break;
            }
        }
        progress.finish_and_clear();
        write_totals(&mut out, last, baseline)
    }

    fn heading(&self) -> String {
        let Options { budget, keys, threads, ref trace, .. } = *self.options;
        let work = match trace {
            Some(_) => format!("replaying {} requests", HumanCount(self.requests.count)),
            None => format!("serving generated requests for {} keys", HumanCount(keys)),
        };
        let threads = if threads > 1 { format!(" on {threads} threads") } else { String::new() };
        format!("{} in a budget of {}, {work}{threads}", self.label, bytes(budget as u64))
    }
}

/// Returns the resident size, above which the report counts.
fn start_measuring() -> Result<u64> {
    // A trace and the warm-up have raised the peak. Where that cannot be undone, the report shows
    // it.
    _ = reset_peak();
    Ok(Usage::current().context("cannot read the resident size")?.resident)
}

fn write_totals(out: &mut impl Write, tally: Tally, start: u64) -> Result<()> {
    let peak = Usage::current()?.peak.saturating_sub(start);
    writeln!(out, "\nhit rate       {}", percent(tally.hits, tally.requests))?;
    for (name, count) in [
        ("hits", tally.hits),
        ("evicted", tally.evicted),
        ("expired", tally.expired),
        ("too large", tally.too_large),
    ] {
        writeln!(out, "{name:<15}{}", HumanCount(count))?;
    }
    writeln!(out, "peak resident  {} above the {} at the start", bytes(peak), bytes(start))?;
    Ok(())
}

fn write_row(out: &mut impl Write, cells: [impl AsRef<str>; 6]) -> io::Result<()> {
    writeln!(out, "{}", cells.map(|cell| format!("{:>11}", cell.as_ref())).join(" "))
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole as f64)
}
