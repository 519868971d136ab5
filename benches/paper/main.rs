//! Repeats the experiments of "Dynamic Space Efficient Hashing" (Maier and Sanders), and judges the
//! paper's claims by the results.
//!
//! Each experiment writes a CSV file. The figures and `claims.md` are made from the CSV files in
//! the output folder, so experiments can be run one at a time and at different scales.

mod axis;
mod claims;
#[path = "../common/mod.rs"]
mod common;
mod driver;
mod experiments;
mod figure;
mod results;
mod scale;
mod text;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use common::progress::Progress;
use common::{Result, parse_count, spell_runs};
use experiments::Experiment;
use results::Results;
use scale::Scale;

/// Runs the experiments of the DySECT paper, and writes a CSV file and a figure for each.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench paper --")]
struct Flags {
    /// How large the tables are
    #[arg(long, default_value = "default")]
    scale: Scale,
    /// The experiments to run [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Experiment>,
    /// Runs to take the median of; the paper has 5
    #[arg(long, default_value = "1", value_parser = parse_count)]
    runs: usize,
    /// The values of min_load for `growing`, `word-count` and `variants` [default: set by each]
    #[arg(long, value_delimiter = ',', value_parser = parse_load)]
    loads: Vec<f64>,
    /// The text for `word-count` [default: a generated one]
    #[arg(long, value_name = "FILE")]
    text: Option<PathBuf>,
    /// Where the results go [default: target/paper]
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
    /// Measure nothing; make the figures and claims.md again from the CSV files in the folder
    #[arg(long, conflicts_with_all = ["scale", "only", "runs", "loads", "text"])]
    redraw: bool,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

impl Flags {
    /// The loads that the user asked for, or else an experiment's own.
    fn loads_or<'a>(&'a self, own: &'a [f64]) -> &'a [f64] {
        if self.loads.is_empty() { own } else { &self.loads }
    }
}

fn parse_load(text: &str) -> std::result::Result<f64, String> {
    let load = text.parse().ok().filter(|load| (0.5..1.0).contains(load));
    load.ok_or_else(|| "give a load of at least 0.5 and below 1, like 0.95".into())
}

fn measure(flags: &Flags, folder: &Path) -> Result<()> {
    let chosen = if flags.only.is_empty() { Experiment::value_variants() } else { &flags.only };
    // Planning reads the text, so a wrong file name is reported before any time is spent.
    let plans: Vec<_> = chosen.iter().map(|e| e.plan(flags)).collect::<Result<_>>()?;
    let steps: usize = plans.iter().map(|plan| plan.tasks.len()).sum();
    let progress = Progress::new(steps * flags.runs)?;
    for (experiment, plan) in chosen.iter().zip(plans) {
        let mut points = Vec::new();
        for _ in 0..flags.runs {
            for task in &plan.tasks {
                let label = format!("{}: {}", experiment.name(), task.label);
                points.extend(progress.step(label, &task.run)?);
            }
        }
        let setup = format!("{}; {}", plan.setup, spell_runs(flags.runs));
        Results::from_runs(setup, &points).write(&experiment.file(folder, "csv"))?;
    }
    Ok(())
}

fn report(folder: &Path) -> Result<()> {
    let mut measured = Vec::new();
    for &experiment in Experiment::value_variants() {
        let csv = experiment.file(folder, "csv");
        if csv.exists() {
            let results = Results::read(&csv)?;
            figure::draw(experiment.figure(), &results, &experiment.file(folder, "svg"))?;
            measured.push((experiment, results));
        }
    }
    if measured.is_empty() {
        return Err(format!("{} holds no results; run without --redraw", folder.display()).into());
    }
    let claims = claims::render(&measured);
    fs::write(folder.join("claims.md"), &claims)?;
    println!("{claims}\nThe data, the figures and claims.md are in {}", folder.display());
    Ok(())
}

fn run(flags: &Flags) -> Result<()> {
    let in_target = || Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("paper");
    let folder = flags.out.clone().unwrap_or_else(in_target);
    if !flags.redraw {
        fs::create_dir_all(&folder)
            .map_err(|error| format!("cannot create {}: {error}", folder.display()))?;
        measure(flags, &folder)?;
    }
    report(&folder)
}

fn main() -> ExitCode {
    common::launch("paper", run)
}
