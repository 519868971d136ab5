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
mod report;
mod run;
mod svg;
#[path = "../common/tables.rs"]
mod tables;
mod watch;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

use chart::Canvas;
use options::Options;
use run::Recording;

fn main() -> ExitCode {
    let options = Options::parse();
    let outcome = match options.child {
        Some(table) => grow::grow(table, &options),
        None => record_and_report(&options),
    };
    cli::finish("memwatch", outcome)
}

fn record_and_report(options: &Options) -> Result<()> {
    options.check()?;
    let csv_replaces_chart = options.csv.as_deref().is_some_and(is_standard_output);
    let csv_file = options.csv.as_deref().filter(|_| !csv_replaces_chart);
    for path in [csv_file, options.svg.as_deref()].into_iter().flatten() {
        check_writable(path).with_context(|| cannot_write(path))?;
    }

    let recording = match options.pid {
        Some(pid) => watch::process(pid, options.interval, options.duration)?,
        None => watch::tables(options)?,
    };

    // The files come first, so that a reader who closes the pipe early does not lose them.
    if let Some(path) = csv_file {
        fs::write(path, report::csv(&recording)).with_context(|| cannot_write(path))?;
    }
    if let Some(path) = &options.svg {
        fs::write(path, svg::draw(&recording)?).with_context(|| cannot_write(path))?;
    }
    let text = if csv_replaces_chart { report::csv(&recording) } else { screen(&recording) };
    io::stdout().write_all(text.as_bytes()).context("cannot write the report")
}

fn screen(recording: &Recording) -> String {
    let summary = report::summary(recording);
    let canvas = Canvas::fitting(&console::Term::stdout(), summary.lines().count());
    format!("{}\n{summary}", chart::draw(recording, canvas))
}

/// Finds a mistyped path before the run and not after it, and leaves the file system as it was.
fn check_writable(path: &Path) -> io::Result<()> {
    match fs::metadata(path) {
        // Opening and closing a named pipe would send its reader away.
        Ok(metadata) if !metadata.is_file() && !metadata.is_dir() => Ok(()),
        Ok(_) => File::options().append(true).open(path).map(drop),
        Err(_) => File::create_new(path).and_then(|_| fs::remove_file(path)),
    }
}

fn is_standard_output(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
