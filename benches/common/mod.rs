//! What the benchmarks share: keys, maps behind one interface, timing, progress and Markdown
//! tables.

#![allow(dead_code, reason = "each benchmark uses a part of this module")]

#[path = "../../examples/common/count.rs"]
mod count;
pub mod entries;
pub mod keys;
pub mod markdown;
#[path = "../../examples/common/palette.rs"]
pub mod palette;
pub mod progress;
pub mod race;
pub mod subject;
#[path = "../../examples/common/tables.rs"]
pub mod tables;
pub mod threads;

use std::ffi::OsStr;
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;

/// A failure that ends a benchmark with a one-line message.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Whether `cargo bench` started this program to measure, rather than `cargo test` or `--test` to
/// see that it runs.
pub fn is_measuring() -> bool {
    let has = |flag| std::env::args_os().any(|argument| argument == flag);
    has("--bench") && !has("--test")
}

/// The `main` of a benchmark that has flags of its own. Under `cargo test` it does nothing, since
/// the arguments are then meant for a test harness.
pub fn launch<Flags: clap::Parser>(name: &str, run: fn(&Flags) -> Result<()>) -> ExitCode {
    if !is_measuring() {
        eprintln!("{name}: nothing measured; use `cargo bench --bench {name}`, or pass --bench");
    } else if let Err(error) = run(&Flags::parse()) {
        eprintln!("{name}: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// Runs this program again with `flags`, and reads a name and a number from each line it prints.
pub fn readings_of_child(
    flags: impl IntoIterator<Item: AsRef<OsStr>>,
) -> Result<Vec<(String, f64)>> {
    let child =
        Command::new(std::env::current_exe()?).args(flags).stderr(Stdio::inherit()).output()?;
    if !child.status.success() {
        return Err(format!("the measuring process failed ({})", child.status).into());
    }
    let reading = |line: &str| {
        let (name, value) = line.split_once(' ').ok_or("a reading has no value")?;
        Ok((name.to_owned(), value.parse()?))
    };
    String::from_utf8(child.stdout)?.lines().map(reading).collect()
}

/// Runs `work`, and returns its result with the nanoseconds that each of `operations` took.
pub fn timed<T>(operations: usize, work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (result, start.elapsed().as_nanos() as f64 / operations as f64)
}

/// The median, if there are any values.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    Some(values[last / 2].midpoint(values[values.len() / 2]))
}

/// Reads a positive count from the command line: `20000`, `20k` or `5M`.
pub fn parse_count(text: &str) -> std::result::Result<usize, String> {
    usize::try_from(count::parse_count(text)?).map_err(|error| error.to_string())
}

/// Reads a size from the command line: `512M` or `1.5GiB`.
pub fn parse_size(text: &str) -> std::result::Result<usize, String> {
    let size = text.parse::<dysect::vmem::ByteSize>().map_err(|error| error.to_string())?;
    usize::try_from(size.0).map_err(|error| error.to_string())
}

/// A count for people to read: `20,000` or `5 million`.
pub fn spell_count(count: usize) -> String {
    if count >= 1_000_000 && count.is_multiple_of(100_000) {
        format!("{} million", count as f64 / 1e6)
    } else {
        indicatif::HumanCount(count as u64).to_string()
    }
}

/// How `value` is spelled on the command line.
pub fn spelling(value: &impl clap::ValueEnum) -> String {
    value.to_possible_value().expect("no variant is skipped").get_name().to_owned()
}

/// How a report says what its figures are made from.
pub fn spell_runs(runs: usize) -> String {
    if runs == 1 { "one run".to_owned() } else { format!("median of {runs} runs") }
}

/// The name of the processor, since no timing means much without it.
pub fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let mut pairs = info.lines().filter_map(|line| line.split_once(':'));
        pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    let name = field("model name").unwrap_or(std::env::consts::ARCH);
    // A virtual machine may give no more of a name than "AMD EPYC".
    match field("cpu family").zip(field("model")) {
        Some((family, model)) => format!("{name} (family {family}, model {model})"),
        None => name.to_owned(),
    }
}
