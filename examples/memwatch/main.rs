//! Shows what a hash map really costs: its resident size as it grows, read from the kernel.
//!
//! ```text
//! cargo run --release --example memwatch
//! ```

mod axis;
mod chart;
#[path = "../common/cli.rs"]
mod cli;
#[path = "../common/contender.rs"]
mod contender;
mod grow;
mod options;
mod output;
#[path = "../common/palette.rs"]
mod palette;
mod report;
mod run;
mod service;
mod svg;
#[path = "../common/tables.rs"]
mod tables;
mod watch;

use std::alloc::System;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};

use chart::Canvas;
use options::Options;
use output::Output;
use run::Recording;

/// With this, a heap cannot outrun the cache of `--service`.
#[global_allocator]
static HEAP: dysect::Metered<System> = dysect::Metered::new(System);

fn main() -> ExitCode {
    cli::run("memwatch", |options: &Options| match options.child {
        Some(table) => grow::grow(table, options),
        None => record_and_report(options),
    })
}

fn record_and_report(options: &Options) -> Result<()> {
    options.check()?;
    let [csv, svg] = [&options.csv, &options.svg].map(|path| path.as_deref().map(Output::new));
    output::check(csv, svg)?;

    let recording = match (options.pid, options.service) {
        (Some(pid), _) => watch::process(pid, options)?,
        (_, Some(limit)) => service::record(limit, options.interval)?,
        _ => watch::tables(options)?,
    };

    // The files come first, so that a reader who closes the pipe early does not lose them.
    let mut printed = None;
    if let Some(csv) = csv {
        printed = csv.deliver(report::csv(&recording))?;
    }
    if let Some(svg) = svg {
        printed = svg.deliver(svg::draw(&recording)?)?.or(printed);
    }
    let text = printed.unwrap_or_else(|| screen(&recording));
    io::stdout().write_all(text.as_bytes()).context("cannot write the report")
}

fn screen(recording: &Recording) -> String {
    let summary = report::summary(recording);
    let canvas = Canvas::fitting(&console::Term::stdout(), summary.lines().count());
    format!("{}\n{summary}", chart::draw(recording, canvas))
}
