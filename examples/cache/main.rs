//! Serves a stream of string-keyed requests from a cache that has a fixed number of bytes.
//!
//! ```text
//! cargo run --release --example cache -- --budget 64M
//! ```
//!
//! `store.rs` is the part to copy into a service. This file makes up the requests and reports.

#[path = "../common/cli.rs"]
mod cli;
mod store;
#[path = "../common/tables.rs"]
mod tables;

use std::fmt::Write as _;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use dysect::Budget;
use dysect::kind::TableKind;
use dysect::vmem::Usage;
use indicatif::HumanCount;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

use cli::count::parse_count;
use cli::{bytes, parse_size};
use store::{Cache, Policy, Tally};
use tables::{Table, Visitor};

/// Lines of the report while the requests run.
const ROWS: u64 = 10;

/// Requests between two updates of the progress bar, which would otherwise show in the run time.
const PROGRESS_STEP: u64 = 4096;

/// Serves generated requests from a cache of a fixed size, and reports its hit rate and memory.
#[derive(Parser)]
#[command(name = "cache", version)]
struct Options {
    /// The bytes for the table, the keys and the values together, such as 512M or 1.5GiB
    #[arg(long, alias = "limit", value_name = "SIZE", default_value = "64MiB")]
    #[arg(value_parser = parse_size)]
    budget: usize,

    /// How many requests to serve
    #[arg(long, value_name = "N", default_value = "5M", value_parser = parse_count)]
    requests: u64,

    /// How many different keys there are
    #[arg(long, value_name = "N", default_value = "5M", value_parser = parse_count)]
    keys: u64,

    /// The Zipf exponent of the keys' popularity; 0 makes them equally popular
    #[arg(long, default_value_t = 1.0, allow_negative_numbers = true, value_parser = parse_skew)]
    skew: f64,

    /// The mean size of a value; sizes run from half of it to one and a half times it
    #[arg(long, value_name = "SIZE", default_value = "200", value_parser = parse_size)]
    value_size: usize,

    /// Evict the least recently used of N random entries; 1 evicts at random
    #[arg(long, value_name = "N", default_value = "5")]
    samples: NonZeroUsize,

    /// Expire an entry N requests after it was stored
    #[arg(long, value_name = "N", value_parser = parse_count)]
    ttl: Option<u64>,

    /// The table that holds the entries
    #[arg(long, value_name = "NAME", default_value = "vm-dysect", ignore_case = true)]
    table: Table,

    /// The seed of the requests and of the map
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

fn parse_skew(text: &str) -> Result<f64, &'static str> {
    let is_valid = |skew: &f64| skew.is_finite() && *skew >= 0.0;
    text.parse().ok().filter(is_valid).ok_or("expected 0 or more, such as 0.9")
}

fn main() -> ExitCode {
    cli::run("cache", |options: &Options| {
        options.check_fit()?;
        options.table.visit(options)
    })
}

impl Visitor for &Options {
    type Output = Result<()>;

    fn visit<Kind: TableKind>(self) -> Result<()> {
        let popularity = Zipf::new(self.keys as f64, self.skew)?;
        let mut random = SmallRng::seed_from_u64(self.seed);

        let baseline = Usage::current().context("cannot read the resident size")?.resident;
        let budget = Budget::new(self.budget);
        let policy = Policy { samples: self.samples.get(), ttl: self.ttl, seed: self.seed };
        let mut cache = Cache::<Kind>::new(&budget, policy)?;

        let mut out = io::stdout().lock();
        writeln!(out, "{}\n", self.heading())?;
        write_row(&mut out, ["requests", "hit rate", "entries", "table", "charged", "resident"])?;
        let progress = cli::progress(Some(self.requests), "[{wide_bar:.cyan}] {eta} left");
        let mut key = String::new();
        let mut last_row = Tally::default();
        for served in 1..=self.requests {
            self.serve(&mut cache, random.sample(popularity) as u64, &mut key)?;
            if served % PROGRESS_STEP == 0 {
                progress.set_position(served);
            }
            if served - last_row.requests == self.requests.div_ceil(ROWS) || served == self.requests
            {
                let now = cache.tally();
                let row = [
                    HumanCount(served).to_string(),
                    percent(now.hits - last_row.hits, served - last_row.requests),
                    HumanCount(cache.entries() as u64).to_string(),
                    bytes(cache.table_bytes() as u64),
                    bytes(budget.used() as u64),
                    bytes(Usage::current()?.resident.saturating_sub(baseline)),
                ];
                progress.suspend(|| write_row(&mut out, row))?;
                last_row = now;
            }
        }
        progress.finish_and_clear();
        self.write_totals(&mut out, cache.tally(), baseline)
    }
}

impl Options {
    /// Refuses a run that would fill more memory than there is, and be killed for it.
    fn check_fit(&self) -> Result<()> {
        let (budget, size) = (self.budget as u64, self.value_size as u64);
        let values = if size / 2 > budget { 0 } else { self.keys.min(self.requests) };
        // Where nearly all requests miss, as many values are stored.
        let (needed, available) =
            (values.saturating_mul(size).min(budget), cli::available_memory());
        ensure!(
            needed <= available,
            "the values may take {}, and {} is all there is; lower --budget or --value-size",
            bytes(needed),
            bytes(available),
        );
        Ok(())
    }

    /// Looks up the item `id`, and on a miss fetches and stores it.
    fn serve<Kind: TableKind>(
        &self,
        cache: &mut Cache<Kind>,
        id: u64,
        key: &mut String,
    ) -> Result<()> {
        key.clear();
        write!(key, "/items/{id}")?;
        // The value follows from the key, as a backend's would, so that a hit can be checked.
        let scattered = id.wrapping_mul(0x9e37_79b9_7f4a_7c15) as usize >> 1;
        let length = (self.value_size / 2).saturating_add(scattered % self.value_size.max(1));
        let filling = id as u8 | 1;
        match cache.get(key) {
            Some(value) => ensure!(
                value.len() == length && value.first().is_none_or(|&byte| byte == filling),
                "the cache returned another key's value for {key}"
            ),
            None => cache.put(key, length, || fetch(filling, length))?,
        }
        Ok(())
    }

    fn heading(&self) -> String {
        format!(
            "{} in a budget of {}, serving generated requests for {} keys",
            self.table.label(),
            bytes(self.budget as u64),
            HumanCount(self.keys),
        )
    }

    fn write_totals(&self, out: &mut impl Write, tally: Tally, baseline: u64) -> Result<()> {
        let peak = Usage::current()?.peak.saturating_sub(baseline);
        writeln!(out, "\nhit rate       {}", percent(tally.hits, tally.requests))?;
        for (name, count) in [
            ("hits", tally.hits),
            ("evicted", tally.evicted),
            ("expired", tally.expired),
            ("too large", tally.too_large),
        ] {
            writeln!(out, "{name:<15}{}", HumanCount(count))?;
        }
        writeln!(out, "peak resident  {} above the {} at the start", bytes(peak), bytes(baseline))?;
        Ok(())
    }
}

/// Stands for a call to the backend.
fn fetch(filling: u8, length: usize) -> Result<Box<[u8]>> {
    let mut value = Vec::new();
    (value.try_reserve_exact(length))
        .with_context(|| format!("cannot allocate a value of {}", bytes(length as u64)))?;
    value.resize(length, filling);
    Ok(value.into())
}

fn write_row(out: &mut impl Write, cells: [impl AsRef<str>; 6]) -> io::Result<()> {
    writeln!(out, "{}", cells.map(|cell| format!("{:>11}", cell.as_ref())).join(" "))
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole as f64)
}
