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

struct Run<'a> {
    options: &'a Options,
    requests: Requests,
    /// The name of the cache.
    label: &'static str,
    /// The resident size before there is a cache.
    baseline: u64,
}

fn main() -> ExitCode {
    cli::run("cache", |options: &Options| {
        let (table, requests) = (options.typed_store()?, Requests::new(options)?);
        options.check_fit(requests.count)?;
        // Reading a trace has raised the peak. Where that cannot be undone, the report shows it.
        _ = reset_peak();
        let baseline = Usage::current().context("cannot read the resident size")?.resident;
        let label = table.map_or("ByteMap", |table| table.label());
        let run = Run { options, requests, label, baseline };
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
        self.report_on(Cache::<Kind>::new(&Budget::new(budget), policy)?, seed)
    }
}

impl Run<'_> {
    fn on_a_byte_map(&self) -> Result<()> {
        let Options { budget, seed, save_every, ref snapshot, .. } = *self.options;
        let map = ByteMap::cache(budget)?;
        let service = Shared::new(&map, budget);
        let Some(path) = snapshot else { return self.report_on(service, seed) };
        let loaded = keeper::load(&map, path)?;
        match loaded.map(HumanCount) {
            Some(count) => writeln!(io::stdout(), "loaded {count} entries from {}", path.display()),
            None => writeln!(io::stdout(), "starting empty: there is no {}", path.display()),
        }?;
        // The very requests that filled the cache would flatter it.
        let seed = seed.wrapping_add(loaded.unwrap_or(0));
        let saved = keeper::saving(&map, path, save_every, || self.report_on(service, seed))?;
        Ok(writeln!(io::stdout(), "saved          {} entries", HumanCount(saved))?)
    }

    fn report_on<S: Service>(&self, mut service: S, seed: u64) -> Result<()> {
        let (mut out, count) = (io::stdout().lock(), self.requests.count);
        writeln!(out, "{}\n", self.heading())?;
        write_row(&mut out, ["requests", "hit rate", "entries", S::PART, "charged", "resident"])?;
        let progress = cli::progress(Some(count), "[{wide_bar:.cyan}] {eta} left");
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
                bytes(Usage::current()?.resident.saturating_sub(self.baseline)),
            ];
            progress.suspend(|| write_row(&mut out, row))?;
            last = tally;
            if keeper::is_interrupted() {
                break;
            }
        }
        progress.finish_and_clear();
        self.write_totals(&mut out, last)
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

    fn write_totals(&self, out: &mut impl Write, tally: Tally) -> Result<()> {
        let (peak, start) = (Usage::current()?.peak.saturating_sub(self.baseline), self.baseline);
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
}

fn write_row(out: &mut impl Write, cells: [impl AsRef<str>; 6]) -> io::Result<()> {
    writeln!(out, "{}", cells.map(|cell| format!("{:>11}", cell.as_ref())).join(" "))
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole as f64)
}
