//! Runs one job on one map in a child process, and keeps what the children report.

use std::fmt;
use std::str::FromStr;

use clap::ValueEnum;

use crate::common::{Result, median, parse_count, readings_of_child, spelling};
use crate::contender::Contender;
use crate::job::{Job, Metric, Size};

/// Written `job,map,entries`, which is how the parent hands it to a child.
#[derive(Clone, Copy, PartialEq)]
pub struct Trial {
    pub job: Job,
    pub contender: Contender,
    pub entries: usize,
}

impl Trial {
    /// The child's side: prints a line `metric value` for each reading.
    pub fn run_here(self, lookups: usize) -> Result<()> {
        let size = Size { entries: self.entries, lookups };
        for (metric, value) in self.contender.run(self.job, size)? {
            println!("{} {value}", spelling(&metric));
        }
        Ok(())
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{},{}", spelling(&self.job), self.contender.name(), self.entries)
    }
}

impl FromStr for Trial {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let [job, map, entries] = text.split(',').collect::<Vec<_>>()[..] else {
            return Err("give a job, a map and a count, like integers,dysect,20M".into());
        };
        let jobs: Vec<String> = Job::value_variants().iter().map(spelling).collect();
        Ok(Self {
            job: Job::from_str(job, true)
                .map_err(|_| format!("the jobs are {}", jobs.join(", ")))?,
            contender: Contender::parse(map).ok_or("name a map as for --maps or --tables")?,
            entries: parse_count(entries)?,
        })
    }
}

/// Every reading of every round.
#[derive(Default)]
pub struct Readings(Vec<(Trial, Metric, f64)>);

impl Readings {
    /// The parent's side: runs `trial` in a child and records what it prints.
    pub fn measure(&mut self, trial: Trial, lookups: usize) -> Result<()> {
        let flags = ["--bench", "--trial", &trial.to_string(), "--lookups", &lookups.to_string()];
        for (metric, value) in readings_of_child(flags)? {
            self.0.push((trial, Metric::from_str(&metric, false)?, value));
        }
        Ok(())
    }

    /// The median over the rounds, if the trial was run.
    pub fn median(&self, trial: Trial, metric: Metric) -> Option<f64> {
        let rounds = self.0.iter().filter(|reading| (reading.0, reading.1) == (trial, metric));
        median(rounds.map(|reading| reading.2))
    }
}
