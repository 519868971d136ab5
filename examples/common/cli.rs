//! What the examples have in common on the command line: numbers, progress and the exit status.

#![allow(dead_code, reason = "each program that includes this file uses a part of it")]

#[path = "count.rs"]
pub mod count;

use std::fmt;
use std::io::{self, Write};
use std::process::ExitCode;

use dysect::vmem;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A wrong command line, which has an exit status of its own.
#[derive(Debug)]
pub struct Misuse(pub String);

impl fmt::Display for Misuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Misuse {}

/// Fails with a [`Misuse`] unless the command line `is_right`.
pub fn require(is_right: bool, complaint: &str) -> Result<(), Misuse> {
    if is_right { Ok(()) } else { Err(Misuse(complaint.into())) }
}

/// Reads the command line. It ends the program for `--help` and `--version`.
fn parse<Options: clap::Parser>() -> Result<Options, Misuse> {
    Options::try_parse().map_err(|error| {
        if !error.use_stderr() {
            error.exit();
        }
        let text = error.to_string();
        let is_advice = |part: &&str| !part.starts_with("Usage:") && !part.starts_with("For more");
        let words = text.trim_start_matches("error: ").split("\n\n").take_while(is_advice);
        let parts: Vec<String> =
            words.map(|part| Vec::from_iter(part.split_whitespace()).join(" ")).collect();
        Misuse(parts.join("; ") + "; see --help")
    })
}

/// Runs a program on its options, and turns the outcome into its exit status, with at most one line
/// on standard error.
pub fn run<Options: clap::Parser>(
    program: &str,
    work: impl FnOnce(&Options) -> anyhow::Result<()>,
) -> ExitCode {
    let outcome = parse().map_err(anyhow::Error::from).and_then(|options| work(&options));
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // A reader such as `head` closes the pipe once it has what it wants, which is no failure.
    if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    note(&format!("{program}: {error:#}"));
    if error.is::<Misuse>() { ExitCode::from(2) } else { ExitCode::FAILURE }
}

/// The most memory that this process can have, as far as it can tell.
pub fn available_memory() -> u64 {
    let limit = vmem::memory_limit().ok().flatten().map(|limit| limit.bytes);
    limit.into_iter().chain(vmem::physical_memory()).min().unwrap_or(u64::MAX)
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
    let size = text.parse::<vmem::ByteSize>().map_err(|error| error.to_string())?;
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
