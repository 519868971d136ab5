//! What the examples have in common on the command line: numbers, progress and the exit status.

#![allow(dead_code, reason = "each program that includes this file uses a part of it")]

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

/// Parses a positive count as people type it: `20000000`, `20,000,000`, `20_000_000`, `20M`, `2e7`.
pub fn parse_count(text: &str) -> Result<u64, String> {
    /// Counts pass through `f64`, which holds every whole number up to here.
    const MOST: f64 = (1_u64 << 53) as f64;

    let text = text.trim().to_ascii_lowercase();
    let (number, scale) = [('k', 1e3), ('m', 1e6), ('g', 1e9)]
        .into_iter()
        .find_map(|(suffix, scale)| Some((text.strip_suffix(suffix)?.trim_end(), scale)))
        .unwrap_or((&text, 1.0));
    // In `1,5M` the comma is a decimal one, and dropping it would give ten times too much.
    if number.split(',').skip(1).any(|group| group.len() != 3) {
        return Err("a comma must separate thousands; write a fraction as 1.5M".into());
    }
    match number.replace([',', '_'], "").parse::<f64>().map(|number| number * scale) {
        Ok(count) if count > MOST => Err("the count is too large".into()),
        Ok(count) if count >= 1.0 && (count - count.round()).abs() < 1e-4 => {
            Ok(count.round() as u64)
        }
        _ => Err("expected a whole number of at least 1, such as 50000, 500k or 1.5M".into()),
    }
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
