//! `dysect::HashMap::new()` beside hashbrown, std and griddle, and `ConcurrentMap` beside dashmap,
//! papaya and scc, as Markdown tables.
//!
//! Every measurement runs in a fresh process, so no map inherits another's heap or peak. The maps
//! take turns within a round, so a slow spell of the machine falls on all of them, and each figure
//! is the median of the rounds.

#[path = "../common/mod.rs"]
mod common;
mod concurrent;
mod contender;
mod interner;
mod job;
mod report;
mod trial;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use common::progress::Progress;
use common::tables::Table;
use common::{Result, parse_count};
use contender::{Contender, Peer};
use job::Job;
use trial::{Readings, Trial};

/// A set of rows that can be measured by itself.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Group {
    /// Inserts, peak memory, every kind of lookup, removal and iteration
    Large,
    /// The longest pause in an insert
    Pause,
    /// `extend` from empty
    Extend,
    /// Lookups in a map that fits the cache
    Small,
    /// String keys
    Strings,
    /// The same with SipHash
    Siphash,
    /// Keys of 16 bytes, as arrays and as u128
    Wide,
    /// An interner on `HashTable`, which only hashbrown has too
    Interner,
    /// A map that is built and dropped
    Transient,
    /// The cost of an operation at each of the --scaling sizes
    Scaling,
    /// Inserts and peak memory with another `min_load` than the default, beside hashbrown
    Loads,
    /// Our eight tables, beside hashbrown
    Tables,
    /// `ConcurrentMap` beside dashmap, papaya and scc
    Threads,
}

/// Measures dysect::HashMap beside hashbrown, std and griddle. Counts may end in k or M.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench peers --")]
struct Flags {
    /// The groups of rows to measure
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "large,pause,extend,small,transient,wide,strings,siphash,interner"
    )]
    groups: Vec<Group>,
    /// The maps to compare
    #[arg(long, value_delimiter = ',', default_value = "dysect,hashbrown,std,griddle")]
    maps: Vec<Peer>,
    /// The tables of the group `tables` [default: all]
    #[arg(long, value_delimiter = ',')]
    tables: Vec<Table>,
    /// Rounds to take the median of
    #[arg(long, default_value = "3", value_parser = parse_count)]
    runs: usize,
    /// Entries in the groups `large`, `pause`, `extend` and `loads`
    #[arg(long, default_value = "20M", value_parser = parse_count)]
    entries: usize,
    /// Entries in the group `small`
    #[arg(long, default_value = "20k", value_parser = parse_count)]
    small_entries: usize,
    /// Entries in the group `transient`
    #[arg(long, default_value = "100k", value_parser = parse_count)]
    transient_entries: usize,
    /// Entries in the group `wide`
    #[arg(long, default_value = "10M", value_parser = parse_count)]
    wide_entries: usize,
    /// Entries in the groups `strings`, `siphash` and `interner`
    #[arg(long, default_value = "5M", value_parser = parse_count)]
    string_entries: usize,
    /// Entries in the group `tables`
    #[arg(long, default_value = "5M", value_parser = parse_count)]
    table_entries: usize,
    /// Entries in the group `threads`
    #[arg(long, default_value = "10M", value_parser = parse_count)]
    shared_entries: usize,
    /// The numbers of threads in that group
    #[arg(long, value_delimiter = ',', default_value = "1,2,8", value_parser = parse_count)]
    threads: Vec<usize>,
    /// The sizes in the group `scaling`; at 100M the peers need 6 GB
    #[arg(long, value_delimiter = ',', default_value = "10M,100M", value_parser = parse_count)]
    scaling: Vec<usize>,
    /// Lookups in each timed loop
    #[arg(long, default_value = "4M", value_parser = parse_count)]
    lookups: usize,
    /// Run one job in this process and print its raw readings, as for a profiler:
    /// `integers,dysect,20M`
    #[arg(long, value_name = "JOB,MAP,ENTRIES")]
    trial: Option<Trial>,
    /// The same for the trial with this number in the group `threads`
    #[arg(long, value_name = "N")]
    shared_trial: Option<usize>,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

impl Flags {
    fn contenders(&self, group: Group) -> Vec<Contender> {
        if group != Group::Tables {
            let takes_part = |peer: &Peer| {
                ![Group::Interner, Group::Loads].contains(&group)
                    || [Peer::Dysect, Peer::Hashbrown].contains(peer)
            };
            return self.maps.iter().copied().filter(takes_part).map(Contender::Peer).collect();
        }
        let tables = if self.tables.is_empty() { &Table::ALL[..] } else { &self.tables };
        let baseline = self.maps.iter().copied().filter(|&peer| peer == Peer::Hashbrown);
        tables.iter().copied().map(Contender::Table).chain(baseline.map(Contender::Peer)).collect()
    }

    fn jobs(&self, group: Group) -> Vec<(Job, usize)> {
        match group {
            Group::Large => [Job::Integers, Job::Entry].map(|job| (job, self.entries)).into(),
            Group::Loads => {
                [Job::Load80, Job::Load90, Job::Load98].map(|job| (job, self.entries)).into()
            }
            Group::Pause => vec![(Job::Pause, self.entries)],
            Group::Extend => vec![(Job::Extend, self.entries), (Job::ExtendUnsized, self.entries)],
            Group::Small => vec![(Job::Integers, self.small_entries)],
            Group::Strings => vec![(Job::Strings, self.string_entries)],
            Group::Siphash => vec![(Job::Siphash, self.string_entries)],
            Group::Wide => [Job::Arrays, Job::Wide].map(|job| (job, self.wide_entries)).into(),
            Group::Interner => vec![(Job::Interner, self.string_entries)],
            Group::Transient => vec![(Job::Transient, self.transient_entries)],
            Group::Scaling => self.scaling.iter().map(|&size| (Job::Integers, size)).collect(),
            Group::Threads => Vec::new(),
            Group::Tables => {
                [Job::Integers, Job::Pause].map(|job| (job, self.table_entries)).into()
            }
        }
    }

    /// The trials of one round. Groups that need the same trial share it.
    fn round(&self) -> Vec<Trial> {
        let mut trials = Vec::new();
        for &group in &self.groups {
            for (job, entries) in self.jobs(group) {
                for contender in self.contenders(group) {
                    let trial = Trial { job, contender, entries };
                    if !trials.contains(&trial) {
                        trials.push(trial);
                    }
                }
            }
        }
        trials
    }
}

fn run(flags: &Flags) -> Result<()> {
    if let Some(trial) = flags.trial {
        return trial.run_here(flags.lookups);
    } else if let Some(number) = flags.shared_trial {
        return concurrent::run_here(flags, number);
    }
    let round = flags.round();
    let progress = Progress::new(round.len() * flags.runs)?;
    let mut readings = Readings::default();
    for _ in 0..flags.runs {
        for &trial in &round {
            progress.step(trial.to_string(), || readings.measure(trial, flags.lookups))?;
        }
    }
    drop(progress);
    print!("{}", report::render(flags, &readings));
    if flags.groups.contains(&Group::Threads) {
        print!("{}", concurrent::measure(flags)?);
    }
    Ok(())
}

fn main() -> ExitCode {
    common::launch("peers", run)
}
