//! `ByteMap::cache` beside quick_cache and moka under the same limit, as Markdown tables.
//!
//! Every measurement runs in a fresh process. The caches take turns within a round, and each figure
//! is the median of the rounds.

#[path = "../common/mod.rs"]
mod common;
mod contender;
mod picture;
mod report;
#[path = "../../examples/common/trace.rs"]
mod trace;
mod work;

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use common::progress::Progress;
use common::{Result, median, parse_count, parse_size};
use contender::Contender;
use work::Subject;

/// The exponents of the generated requests, which meet a sixteenth of the limit.
const SKEWS: [f64; 2] = [0.8, 1.0];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Group {
    /// Resident size and payload while the sizes of values shift
    Shift,
    /// The time of a hit and of an evicting insert, on one and two threads
    Speed,
    /// The share of requests that miss, for Zipf requests and for each --trace
    Misses,
}

/// Measures dysect::ByteMap beside quick_cache and moka.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench caches --")]
struct Flags {
    /// The groups of rows to measure
    #[arg(long, value_delimiter = ',', default_value = "shift,speed,misses")]
    groups: Vec<Group>,
    /// The caches to compare
    #[arg(long, value_delimiter = ',', default_value = "dysect,quick_cache,moka")]
    caches: Vec<Contender>,
    /// The limit of each cache
    #[arg(long, default_value = "256MiB", value_parser = parse_size)]
    limit: usize,
    /// Rounds to take the median of; `shift` has one
    #[arg(long, default_value = "3", value_parser = parse_count)]
    runs: usize,
    /// Operations in each timed loop, and Zipf requests
    #[arg(long, default_value = "4M", value_parser = parse_count)]
    operations: usize,
    /// A trace as the `cache` example takes it, and the limit for it. Give the whole path
    #[arg(long, value_name = "FILE=SIZE", value_parser = parse_trace)]
    trace: Vec<(PathBuf, usize)>,
    /// Draw the group `shift` into this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Run the trial with this number in this process and print its raw readings, as for a profiler
    #[arg(long, value_name = "N")]
    trial: Option<usize>,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

fn parse_trace(text: &str) -> std::result::Result<(PathBuf, usize), String> {
    let (path, size) = text.rsplit_once('=').ok_or("give a file and a limit, like web.trace=2M")?;
    Ok((path.into(), parse_size(size)?))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Job {
    Shift,
    Speed { threads: u64 },
    Zipf { skew: usize },
    Trace { index: usize },
}

impl Flags {
    fn jobs(&self, group: Group) -> Vec<Job> {
        let (zipf, trace) = (|skew| Job::Zipf { skew }, |index| Job::Trace { index });
        match group {
            _ if !self.groups.contains(&group) => Vec::new(),
            Group::Shift => vec![Job::Shift],
            Group::Speed => [1, 2].map(|threads| Job::Speed { threads }).into(),
            Group::Misses => {
                (0..self.trace.len()).map(trace).chain((0..SKEWS.len()).map(zipf)).collect()
            }
        }
    }

    fn round(&self) -> Vec<(Job, Contender)> {
        let jobs = Group::value_variants().iter().flat_map(|&group| self.jobs(group));
        jobs.flat_map(|job| self.caches.iter().map(move |&cache| (job, cache))).collect()
    }

    fn limit_for(&self, job: Job) -> usize {
        match job {
            Job::Shift | Job::Speed { .. } => self.limit,
            Job::Zipf { .. } => self.limit / 16,
            Job::Trace { index } => self.trace[index].1,
        }
    }

    fn run_here(&self, job: Job, cache: Contender) -> Result<()> {
        let record = &mut |name: &str, value: f64| println!("{name} {value}");
        let subject = || Subject::new(cache, self.limit_for(job));
        let ids = match job {
            Job::Shift => return subject()?.shift(record),
            Job::Speed { threads } => return subject()?.speed(threads, self.operations, record),
            Job::Zipf { skew } => work::zipf(self.operations, SKEWS[skew])?,
            Job::Trace { index } => {
                trace::read(&self.trace[index].0).map_err(|e| format!("{e:#}"))?
            }
        };
        subject()?.replay(&ids, record)
    }
}

/// Every reading of every round.
#[derive(Default)]
struct Readings(HashMap<(Job, &'static str, String), Vec<f64>>);

impl Readings {
    fn median(&self, job: Job, cache: Contender, name: &str) -> f64 {
        let rounds = self.0.get(&(job, cache.label(), name.into())).into_iter().flatten();
        median(rounds.copied()).unwrap_or(f64::NAN)
    }
}

fn run(flags: &Flags) -> Result<()> {
    let round = flags.round();
    if let Some(number) = flags.trial {
        let &(job, cache) = round.get(number).ok_or("there is no such trial")?;
        return flags.run_here(job, cache);
    }
    if flags.svg.is_some() && !flags.groups.contains(&Group::Shift) {
        return Err("--svg needs the group shift".into());
    }
    let is_due = |&(run, number): &(usize, usize)| run == 0 || round[number].0 != Job::Shift;
    let all = (0..flags.runs).flat_map(|run| (0..round.len()).map(move |number| (run, number)));
    let trials: Vec<usize> = all.filter(is_due).map(|(_, number)| number).collect();
    let (progress, mut readings) = (Progress::new(trials.len())?, Readings::default());
    for number in trials {
        let (job, cache) = round[number];
        let flags =
            std::env::args_os().skip(1).chain(["--trial".into(), number.to_string().into()]);
        let label = format!("{number}: {job:?} in {}", cache.label());
        for (name, value) in progress.step(label, || common::readings_of_child(flags))? {
            readings.0.entry((job, cache.label(), name)).or_default().push(value);
        }
    }
    drop(progress);
    print!("{}", report::render(flags, &readings));
    if let Some(path) = &flags.svg {
        std::fs::write(path, picture::draw(flags, &readings)?)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    common::launch("caches", run)
}
