//! What the examples have in common on the command line: numbers, progress and the exit status.

#![allow(dead_code, reason = "each program that includes this file uses a part of it")]

#[path = "count.rs"]
pub mod count;

use std::io::{self, Write};
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Turns the outcome of a program into its exit status, with at most one line on standard error.
pub fn finish(program: &str, outcome: anyhow::Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // A reader such as `head` closes the pipe once it has what it wants, which is no failure.
    if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    note(&format!("{program}: {error:#}"));
    ExitCode::FAILURE
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic when that is closed.
pub fn note(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// A progress display that shows on a terminal only, and erases itself when dropped.
pub fn progress(length: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("templates are fixed and valid");
    length
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear)
}

/// Parses a size such as `512M`, `1.5GiB` or `2 gb` into bytes.
pub fn parse_size(text: &str) -> Result<usize, String> {
    let size = text.parse::<dysect::vmem::ByteSize>().map_err(|error| error.to_string())?;
    usize::try_from(size.0).map_err(|_| format!("{size} is more than this machine can address"))
}

/// Formats a measured size with three or four digits, in the largest binary unit that fits.
pub fn bytes(count: u64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = count.max(1).ilog(1024);
    let value = count as f64 / 1024_f64.powi(power as i32);
    let decimals = match value {
        _ if power == 0 => 0,
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{value:.decimals$} {}", UNITS[power as usize])
}
