//! What is recorded: the samples of each process, and the form in which a child reports them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Error, Result, bail};

use crate::cli::bytes;

/// The payload of one u64 to u64 entry.
pub const ENTRY_BYTES: u64 = 16;

/// The state of a process at one moment. The counts stay zero for a process that is not ours.
#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub time: Duration,
    pub resident: u64,
    /// The kernel's high-water mark, which also sees what happens between two samples.
    pub peak: u64,
    /// Inserts so far, refused ones included.
    pub inserts: u64,
    pub entries: u64,
    pub longest_pause: Duration,
}

impl Sample {
    pub fn payload(&self) -> u64 {
        self.entries * ENTRY_BYTES
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { time, resident, peak, inserts, entries, longest_pause } = self;
        let (time, pause) = (time.as_nanos(), longest_pause.as_nanos());
        write!(f, "{time} {resident} {peak} {inserts} {entries} {pause}")
    }
}

impl FromStr for Sample {
    type Err = Error;

    fn from_str(line: &str) -> Result<Self> {
        let numbers = line.split(' ').map(str::parse).collect::<Result<Vec<u64>, _>>();
        let Ok(&[time, resident, peak, inserts, entries, pause]) = numbers.as_deref() else {
            bail!("expected a sample from the child process, but got {line:?}");
        };
        let [time, longest_pause] = [time, pause].map(Duration::from_nanos);
        Ok(Self { time, resident, peak, inserts, entries, longest_pause })
    }
}

/// The samples of one process, in the order of time.
pub struct Run {
    pub label: String,
    pub ceiling: Option<u64>,
    pub samples: Vec<Sample>,
}

impl Run {
    pub fn last(&self) -> Sample {
        self.samples.last().copied().unwrap_or_default()
    }

    /// The highest point of the curve.
    pub fn peak(&self) -> u64 {
        self.curve().map(|(_, bytes)| bytes).max().unwrap_or(0)
    }

    /// The resident size at each sample. Where the kernel's peak rose by more than the samples
    /// show, as in a short resize, that peak is a point too.
    pub fn curve(&self) -> impl Iterator<Item = (&Sample, u64)> {
        let mut known = self.samples.first().map_or(0, |first| first.peak);
        self.samples.iter().flat_map(move |sample| {
            let missed = (sample.peak > known.max(sample.resident)).then_some(sample.peak);
            known = known.max(sample.peak);
            missed.into_iter().chain([sample.resident]).map(move |bytes| (sample, bytes))
        })
    }
}

/// Everything that one command measured.
pub struct Recording {
    pub runs: Vec<Run>,
    /// How many inserts each table was given, or `None` for a process that was only watched.
    pub inserts: Option<u64>,
}

impl Recording {
    /// The whole process and its parts, if that is what the runs are.
    pub fn parts(&self) -> Option<(&Run, &[Run])> {
        self.runs.split_first().filter(|(_, parts)| self.inserts.is_none() && !parts.is_empty())
    }

    /// The different ceilings that belong in a chart, in rising order. A table's is left out if it
    /// is far above every curve.
    pub fn ceilings(&self) -> Vec<u64> {
        let near = |ceiling: &u64| self.inserts.is_none() || ceiling / 2 <= self.peak();
        let mut all: Vec<_> = self.runs.iter().filter_map(|run| run.ceiling).filter(near).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// What a chart calls a ceiling of `size`.
    pub fn ceiling_label(&self, size: u64) -> String {
        format!("{} {}", if self.inserts.is_some() { "ceiling" } else { "limit" }, bytes(size))
    }

    /// The greatest size that a chart has to show.
    pub fn height(&self) -> u64 {
        self.ceilings().into_iter().fold(self.peak(), u64::max)
    }

    /// The length of the longest run.
    pub fn time(&self) -> Duration {
        self.runs.iter().map(|run| run.last().time).max().unwrap_or_default()
    }

    fn peak(&self) -> u64 {
        self.runs.iter().map(Run::peak).max().unwrap_or(0)
    }
}
