//! `ByteMap::cache` beside quick_cache, moka and segcache under the same limit, as Markdown
//! tables.
//!
//! Every measurement runs in a fresh process. The caches take turns within a round, and each figure
//! is the median of the rounds.

#[path = "../common/mod.rs"]
mod common;
mod contender;
mod curves;
mod misses;
mod patterns;
mod picture;
mod report;
mod shed;
#[path = "../../examples/common/trace.rs"]
mod trace;
mod work;

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitCode;
use std::slice;

use clap::{Parser, ValueEnum};
use common::entries::{LONGEST_VALUE, USUAL, mean_payload};
use common::progress::Progress;
use common::{Result, median, parse_count, parse_size};
use contender::Contender;
use misses::{QUARTERS, Workload};
use shed::FullCache;
use work::{LARGE, MIXED, PHASES, Subject};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Group {
    /// Resident size and payload while the sizes of values shift
    Shift,
    /// The time of a hit and of an evicting insert, on one and two threads
    Speed,
    /// The same for values of 64 KiB to 1 MiB, and small hits beside a thread with 2 MB values
    Large,
    /// How fast ByteMap gives memory back when its limit falls to a quarter, and what it keeps
    Shed,
    /// The share of requests that miss, for each trace and for generated requests. Those meet
    /// a thirty-second of the limit
    Misses,
}

/// Measures dysect::ByteMap beside quick_cache, moka and segcache.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench caches --")]
struct Flags {
    /// The groups of rows to measure
    #[arg(long, value_delimiter = ',', default_value = "shift,speed,large,shed,misses")]
    groups: Vec<Group>,
    /// The caches to compare
    #[arg(long, value_delimiter = ',', default_value = "dysect,quick_cache,moka,segcache")]
    caches: Vec<Contender>,
    /// The limit of each cache
    #[arg(long, default_value = "256MiB", value_parser = parse_size)]
    limit: usize,
    /// Rounds to take the median of; `shift` and `misses` have one
    #[arg(long, default_value = "3", value_parser = parse_count)]
    runs: usize,
    /// Operations in each timed loop. Loops over large values make fewer
    #[arg(long, default_value = "2M", value_parser = parse_count)]
    operations: usize,
    /// A trace as the `cache` example takes it, and the limit for it. Give the whole path
    #[arg(long, value_name = "FILE=SIZE", value_parser = parse_trace)]
    trace: Vec<(PathBuf, usize)>,
    /// The same, with values of 100 B to 1 MB in place of 20 to 500 B
    #[arg(long, value_name = "FILE=SIZE", value_parser = parse_trace)]
    wide_trace: Vec<(PathBuf, usize)>,
    /// How all the traces are written
    #[arg(long, value_name = "FORMAT", default_value = "auto")]
    trace_format: trace::Format,
    /// Also measure `misses` from a quarter of each limit to twice it, and draw that into this file
    #[arg(long, value_name = "FILE")]
    misses_svg: Option<PathBuf>,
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
    Large { sizes: usize },
    Mixed,
    Shed { sizes: usize, has_reader: bool },
    Misses { workload: usize, quarters: usize, by_entries: bool },
}

impl Flags {
    fn workloads(&self) -> Vec<Workload> {
        let format = self.trace_format;
        let usual = self.trace.iter().map(|trace| Workload::of_trace(trace, format, false));
        let wide = self.wide_trace.iter().map(|trace| Workload::of_trace(trace, format, true));
        usual.chain(Workload::generated(self.limit / 32)).chain(wide).collect()
    }

    /// Misses are always compared with those of LRU.
    fn caches_with_lru(&self) -> Vec<Contender> {
        let others = self.caches.iter().copied().filter(|&cache| cache != Contender::Lru);
        others.chain([Contender::Lru]).collect()
    }

    fn jobs(&self, group: Group) -> Vec<Job> {
        match group {
            _ if !self.groups.contains(&group) => Vec::new(),
            Group::Shift => vec![Job::Shift],
            Group::Speed => [1, 2].map(|threads| Job::Speed { threads }).into(),
            Group::Large => {
                (0..LARGE.len()).map(|sizes| Job::Large { sizes }).chain([Job::Mixed]).collect()
            }
            Group::Shed => {
                let both = |sizes| [false, true].map(|has_reader| Job::Shed { sizes, has_reader });
                (0..shed::SIZES.len()).flat_map(both).collect()
            }
            Group::Misses => {
                let mut jobs = Vec::new();
                for (workload, details) in self.workloads().iter().enumerate() {
                    let has_curve = self.misses_svg.is_some() && details.has_curve();
                    for quarters in QUARTERS.into_iter().filter(|&count| has_curve || count == 4) {
                        let job = |by_entries: bool| Job::Misses { workload, quarters, by_entries };
                        jobs.push(job(false));
                        jobs.extend((!details.has_wide_sizes).then_some(job(true)));
                    }
                }
                jobs
            }
        }
    }

    fn round(&self) -> Vec<(Job, Contender)> {
        let jobs = Group::value_variants().iter().flat_map(|&group| self.jobs(group));
        let caches = |job: Job| match job {
            Job::Shed { .. } => vec![Contender::Dysect],
            Job::Misses { .. } => self.caches_with_lru(),
            _ => self.caches.clone(),
        };
        jobs.flat_map(|job| caches(job).into_iter().map(move |cache| (job, cache))).collect()
    }

    fn run_here(&self, job: Job, cache: Contender) -> Result<()> {
        let record = &mut |name: &str, value: f64| println!("{name} {value}");
        let subject = |sizes: &[_]| Subject::new(cache, self.limit, sizes);
        match job {
            Job::Shift => subject(&PHASES.map(|(sizes, _)| sizes))?.shift(record),
            Job::Speed { threads } => {
                subject(&[USUAL])?.speed(&USUAL, threads, self.operations, record)
            }
            Job::Large { sizes } => {
                // A loop moves four times the bytes that it moves with the usual values.
                let sizes = &LARGE[sizes].0;
                let bytes = 4 * self.operations * mean_payload(&USUAL);
                let operations = bytes.div_ceil(mean_payload(sizes));
                subject(slice::from_ref(sizes))?.speed(sizes, 1, operations, record)
            }
            Job::Mixed => {
                subject(&MIXED)?.mixed(self.operations, record);
                Ok(())
            }
            Job::Shed { sizes, has_reader } => {
                let full = FullCache::new(self.limit, &shed::SIZES[sizes].0)?;
                if has_reader { full.shed_beside_reader(record) } else { full.shed_alone(record) }
            }
            Job::Misses { workload, quarters, by_entries } => {
                self.workloads()[workload].replay(cache, quarters, by_entries, record)
            }
        }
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
    if flags.groups.contains(&Group::Large) && flags.limit < 2 * LONGEST_VALUE {
        return Err("the group large needs a --limit of at least 4MiB".into());
    }
    let round = flags.round();
    if let Some(number) = flags.trial {
        let &(job, cache) = round.get(number).ok_or("there is no such trial")?;
        return flags.run_here(job, cache);
    }
    if flags.svg.is_some() && !flags.groups.contains(&Group::Shift) {
        return Err("--svg needs the group shift".into());
    }
    if flags.misses_svg.is_some() && !flags.groups.contains(&Group::Misses) {
        return Err("--misses-svg needs the group misses".into());
    }
    let is_due = |&(run, number): &(usize, usize)| {
        run == 0 || !matches!(round[number].0, Job::Shift | Job::Misses { .. })
    };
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
    if let Some(path) = &flags.misses_svg {
        std::fs::write(path, curves::draw(flags, &readings)?)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    common::launch("caches", run)
}
