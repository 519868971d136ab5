//! The command line, and the check that the run fits the machine.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Parser;

use crate::cli::count::parse_count;
use crate::cli::{self, bytes, parse_size};
use crate::trace;

/// The requests that are generated unless `--requests` says otherwise.
pub const REQUESTS: u64 = 5_000_000;

/// Serves requests from a ByteMap of a fixed size, and reports its hit rate and memory.
#[derive(Parser)]
#[command(name = "cache", version)]
pub struct Options {
    /// The bytes for the table, the keys and the values together, such as 512M or 1.5GiB
    #[arg(long, alias = "limit", value_name = "SIZE", default_value = "64MiB")]
    #[arg(value_parser = parse_size)]
    pub budget: usize,

    /// How many requests to serve [default: 5M, or all of a trace]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    pub requests: Option<u64>,

    /// How many different keys there are
    #[arg(long, value_name = "N", default_value = "5M", value_parser = parse_count)]
    pub keys: u64,

    /// The Zipf exponent of the keys' popularity; 0 makes them equally popular
    #[arg(long, default_value_t = 1.0, allow_negative_numbers = true, value_parser = parse_skew)]
    pub skew: f64,

    /// Replay the keys in FILE; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["keys", "skew"])]
    pub trace: Option<PathBuf>,

    /// How the trace is written
    #[arg(long, value_name = "FORMAT", default_value = "auto", requires = "trace")]
    pub trace_format: trace::Format,

    /// The mean size of a value; sizes run from half of it to one and a half times it
    #[arg(long, value_name = "SIZE", default_value = "200", value_parser = parse_size)]
    pub value_size: usize,

    /// The mean size of the values that are fetched in the second half of the run
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub shift_to: Option<usize>,

    /// How many threads share the cache and the requests
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: u16,

    /// Load the cache from FILE at the start, and save it there now and then, at the end and on
    /// Ctrl-C
    #[arg(long, value_name = "FILE")]
    pub snapshot: Option<PathBuf>,

    /// The time between two saves, such as 500ms or 5m
    #[arg(long, value_name = "TIME", default_value = "10s", requires = "snapshot")]
    #[arg(value_parser = humantime::parse_duration)]
    pub save_every: Duration,

    /// Expire an entry N requests after it was stored
    #[arg(long, value_name = "N", value_parser = parse_count, conflicts_with = "snapshot")]
    pub ttl: Option<u64>,

    /// The seed of the requests
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

fn parse_skew(text: &str) -> Result<f64, &'static str> {
    let is_valid = |skew: &f64| skew.is_finite() && *skew >= 0.0;
    text.parse().ok().filter(is_valid).ok_or("expected 0 or more, such as 0.9")
}

impl Options {
    fn larger_mean(&self) -> usize {
        self.value_size.max(self.shift_to.unwrap_or(0))
    }

    /// Refuses a run of so many requests that would fill more memory than there is, and be killed
    /// for it.
    pub fn check_fit(&self, requests: u64) -> Result<()> {
        let (budget, size) = (self.budget as u64, self.larger_mean() as u64);
        let keys = if self.trace.is_some() { requests } else { self.keys.min(requests) };
        let values = if size / 2 > budget { 0 } else { keys };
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
}
