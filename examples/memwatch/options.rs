//! The command line, and the checks that can be made before anything runs.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Parser;
use dysect::ErrorKind;
use indicatif::HumanCount;

use crate::cli::count::parse_count;
use crate::cli::{Misuse, available_memory, bytes, parse_size, require};
use crate::contender::Contender;
use crate::grow;
use crate::run::ENTRY_BYTES;

const TABLE_FLAGS: [&str; 4] = ["tables", "entries", "min_load", "reserve"];

/// Below this, the program itself would crowd out the parts that it is to show.
const LEAST_SERVICE: usize = 64 << 20;

const EXAMPLES: &str = "\
Examples:
  memwatch --service 256M
  memwatch --table vm-dysect,std,hashbrown --svg memory.svg
  memwatch --limit 200M
  memwatch --pid 1234 --limit 256M --duration 5m --csv samples.csv";

/// Grows hash maps, each in a process of its own, and charts their resident size.
#[derive(Parser)]
#[command(name = "memwatch", version, after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Options {
    /// The tables to compare, separated by commas
    #[arg(short, long = "table", alias = "tables", value_name = "NAME", ignore_case = true)]
    #[arg(value_delimiter = ',', num_args = 1.., default_value = "vm-dysect,std")]
    tables: Vec<Contender>,

    /// How many u64 to u64 entries to insert, such as 500k or 1.5M
    #[arg(short = 'n', long, value_name = "N", default_value = "10M", value_parser = parse_count)]
    pub entries: u64,

    /// The least share of slots in use in our tables [default: 0.95]
    #[arg(long, value_name = "LOAD")]
    pub min_load: Option<f64>,

    /// Give the vm-* tables a fixed reservation, such as 8G
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub reserve: Option<usize>,

    /// Give our tables a ceiling, such as 200M; at it they evict their oldest entries. With --pid:
    /// draw this limit, and say how near the process came
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub limit: Option<usize>,

    /// Chart a running process instead, until it ends or you press Ctrl-C
    #[arg(long, conflicts_with_all = TABLE_FLAGS)]
    pub pid: Option<u32>,

    /// Instead, run a cache, a growing map and a heap that swells under this one limit for the
    /// process, and chart each part
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    #[arg(conflicts_with_all = TABLE_FLAGS, conflicts_with_all = ["pid", "limit", "duration"])]
    pub service: Option<usize>,

    /// With --pid: stop after this long, such as 30s or 5m
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    #[arg(requires = "pid", conflicts_with_all = TABLE_FLAGS)]
    pub duration: Option<Duration>,

    /// The time between two samples [default: 5ms, or 100ms with --pid]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    #[arg(default_value = "5ms", hide_default_value = true)]
    #[arg(default_value_if("pid", clap::builder::ArgPredicate::IsPresent, "100ms"))]
    pub interval: Duration,

    /// Write the samples to FILE; `-` prints them instead of the chart
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,

    /// Draw the resident size over time into FILE; `-` prints it instead of the chart
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,

    /// Be the process that grows this table.
    #[arg(long, hide = true)]
    pub child: Option<Contender>,
}

impl Options {
    /// The tables in the order given, each once.
    pub fn tables(&self) -> Vec<Contender> {
        let is_first = |&(at, table): &(usize, _)| !self.tables[..at].contains(&table);
        self.tables.iter().copied().enumerate().filter(is_first).map(|(_, table)| table).collect()
    }

    /// The ceiling that applies to `table`, if any does.
    pub fn ceiling(&self, table: Contender) -> Option<usize> {
        let Contender::Ours(table) = table else { return None };
        self.limit.into_iter().chain(self.reserve.filter(|_| table.is_in_place())).min()
    }

    /// Refuses a setting that would be ignored, or would fail only after other tables have run.
    pub fn check(&self) -> Result<()> {
        if self.pid.is_some() {
            return Ok(require(self.limit != Some(0), "--limit is 0; give a size such as 256M")?);
        }
        if let Some(limit) = self.service {
            require(limit >= LEAST_SERVICE, "--service needs at least 64M")?;
            let (limit, available) = (limit as u64, available_memory());
            ensure!(
                limit <= available,
                "--service would fill {}, and {} is all there is",
                bytes(limit),
                bytes(available)
            );
            return Ok(());
        }
        let (mut any_ours, mut any_in_place) = (false, false);
        for &contender in &self.tables {
            if let Contender::Ours(table) = contender {
                let name_table = |error: anyhow::Error| match error.downcast_ref::<dysect::Error>()
                {
                    Some(cause) if cause.kind() == ErrorKind::InvalidSetting => {
                        Misuse(format!("{}: {cause}", table.label())).into()
                    }
                    _ => error.context(table.label()),
                };
                grow::check_settings(table, self).map_err(name_table)?;
                any_ours = true;
                any_in_place |= table.is_in_place();
            }
            self.check_fit(contender)?;
        }
        require(
            any_in_place || self.reserve.is_none(),
            "--reserve applies to the vm-* tables only; add one to --table, or use --limit",
        )?;
        require(
            any_ours || self.limit.is_none() && self.min_load.is_none(),
            "std and hashbrown take neither --limit nor --min-load; add vm-dysect to --table",
        )?;
        Ok(())
    }

    fn check_fit(&self, table: Contender) -> Result<()> {
        let payload = self.entries * ENTRY_BYTES;
        let needed = self.ceiling(table).map_or(payload, |ceiling| payload.min(ceiling as u64));
        let available = available_memory();
        ensure!(
            needed <= available,
            "{} entries need at least {} in {}, and {} is all there is; ask for fewer --entries",
            HumanCount(self.entries),
            bytes(needed),
            table.label(),
            bytes(available),
        );
        Ok(())
    }
}

/// Parses a time such as `250ms` or `1h 30m`. A bare number is seconds.
fn parse_time(text: &str) -> Result<Duration, &'static str> {
    let time = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    time.filter(|time| !time.is_zero()).ok_or("expected a time above 0, such as 250ms, 30s or 5m")
}
