//! Serves a stream of string-keyed requests from a cache that has a fixed number of bytes.
//!
//! ```text
//! cargo run --release --example cache -- --budget 64M --threads 4 --shift-to 4K
//! ```
//!
//! `service.rs` has what a service does with a `ByteMap`, and `keeper.rs` how it keeps one across
//! restarts. This file runs the service and reports.

#[path = "../common/cli.rs"]
mod cli;
mod keeper;
mod options;
mod requests;
mod service;
#[path = "../common/trace.rs"]
mod trace;

use std::hint::black_box;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use dysect::vmem::{Usage, reset_peak};
use indicatif::HumanCount;

use cli::bytes;
use options::Options;
use requests::Requests;
use service::{Figures, Service};

/// Lines of the report while the requests run.
const ROWS: u64 = 10;

/// Requests between two updates of the progress bar, for each of which the threads start anew.
const PROGRESS_STEP: u64 = 1 << 17;

const PROGRESS_BAR: &str = "[{wide_bar:.cyan}] {eta} left";

/// The most bytes of the throwaway cache that runs before the measurement starts.
const WARM_UP_BYTES: usize = 4 << 20;

struct Run<'a> {
    options: &'a Options,
    requests: Requests,
}

fn main() -> ExitCode {
    cli::run("cache", |options: &Options| {
        let requests = Requests::new(options)?;
        options.check_fit(requests.count)?;
        Run { options, requests }.measure()
    })
}

impl Run<'_> {
    fn measure(&self) -> Result<()> {
        let Options { budget, ttl, seed, save_every, ref snapshot, .. } = *self.options;
        self.warm_up(budget.min(WARM_UP_BYTES))?;
        let baseline = start_measuring()?;
        let service = Service::new(budget, ttl)?;
        let Some(path) = snapshot else { return self.report_on(&service, seed, baseline) };
        let loaded = keeper::load(service.map(), path)?;
        match loaded.map(HumanCount) {
            Some(count) => writeln!(io::stdout(), "loaded {count} entries from {}", path.display()),
            None => writeln!(io::stdout(), "starting empty: there is no {}", path.display()),
        }?;
        // The very requests that filled the cache would flatter it.
        let seed = seed.wrapping_add(loaded.unwrap_or(0));
        let saved = keeper::saving(service.map(), path, save_every, || {
            self.report_on(&service, seed, baseline)
        })?;
        Ok(writeln!(io::stdout(), "saved          {} entries", HumanCount(saved))?)
    }

    /// Serves the first requests of each half of the run from a throwaway cache of `size` bytes.
    ///
    /// That makes the program's code, its threads' stacks and their heaps resident, so that the
    /// report does not count them as the cache's.
    fn warm_up(&self, size: usize) -> Result<()> {
        let Options { threads, ttl, seed, value_size, shift_to, .. } = *self.options;
        let service = Service::new(size, ttl)?;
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

    fn report_on(&self, service: &Service, seed: u64, baseline: u64) -> Result<()> {
        let (mut out, count) = (io::stdout().lock(), self.requests.count);
        writeln!(out, "{}\n", self.heading())?;
        write_row(&mut out, ["requests", "hit rate", "entries", "payload", "charged", "resident"])?;
        let progress = cli::progress(Some(count), PROGRESS_BAR);
        let mut clients = self.requests.clients(self.options.threads.into(), seed);
        let mut last = Figures::default();
        while last.requests < count {
            let end = count.min(last.requests + count.div_ceil(ROWS));
            for start in (last.requests..end).step_by(PROGRESS_STEP as usize) {
                progress.set_position(start);
                service.serve(&mut clients, start..end.min(start + PROGRESS_STEP))?;
                if keeper::is_interrupted() {
                    break;
                }
            }
            let now = service.figures();
            let row = [
                HumanCount(now.requests).to_string(),
                percent(now.hits - last.hits, now.requests - last.requests),
                HumanCount(now.entries as u64).to_string(),
                bytes(now.payload as u64),
                bytes(now.charged as u64),
                bytes(Usage::current()?.resident.saturating_sub(baseline)),
            ];
            progress.suspend(|| write_row(&mut out, row))?;
            last = now;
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
        format!("ByteMap in a budget of {}, {work}{threads}", bytes(budget as u64))
    }
}

/// Returns the resident size, above which the report counts.
fn start_measuring() -> Result<u64> {
    // A trace and the warm-up have raised the peak. Where that cannot be undone, the report shows
    // it.
    _ = reset_peak();
    Ok(Usage::current().context("cannot read the resident size")?.resident)
}

fn write_totals(out: &mut impl Write, figures: Figures, start: u64) -> Result<()> {
    let peak = Usage::current()?.peak.saturating_sub(start);
    writeln!(out, "\nhit rate       {}", percent(figures.hits, figures.requests))?;
    for (name, count) in [
        ("hits", figures.hits),
        ("evicted", figures.evicted),
        ("expired", figures.expired),
        ("too large", figures.too_large),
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
