//! The paper's experiments. Each module plans its measurements and describes its figure.

mod growing;
mod max_load;
mod mixed;
mod static_table;
mod variants;
mod word_count;

use std::path::{Path, PathBuf};

use clap::ValueEnum;

use crate::Flags;
use crate::common::{Result, spelling};
use crate::figure::Figure;
use crate::results::Point;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Experiment {
    /// Inserts, hits and misses as a table of fixed size fills
    Static,
    /// Insert time against min_load in a growing table
    Growing,
    /// Counting words, against min_load
    WordCount,
    /// Inserts mixed with finds, and with removals
    Mixed,
    /// The load at which an insert first fails, against the table size
    MaxLoad,
    /// The appendix: B/H, and the displacement strategies
    Variants,
}

impl Experiment {
    pub fn name(self) -> String {
        spelling(&self)
    }

    pub fn file(self, folder: &Path, extension: &str) -> PathBuf {
        folder.join(self.name()).with_extension(extension)
    }

    pub fn plan(self, flags: &Flags) -> Result<Plan> {
        Ok(match self {
            Self::Static => static_table::plan(flags),
            Self::Growing => growing::plan(flags),
            Self::WordCount => word_count::plan(flags)?,
            Self::Mixed => mixed::plan(flags),
            Self::MaxLoad => max_load::plan(flags),
            Self::Variants => variants::plan(flags),
        })
    }

    pub fn figure(self) -> &'static Figure {
        match self {
            Self::Static => &static_table::FIGURE,
            Self::Growing => &growing::FIGURE,
            Self::WordCount => &word_count::FIGURE,
            Self::Mixed => &mixed::FIGURE,
            Self::MaxLoad => &max_load::FIGURE,
            Self::Variants => &variants::FIGURE,
        }
    }
}

/// The measurements of one run, listed before any is made so that progress can be shown.
pub struct Plan {
    /// The sizes and inputs, in words.
    pub setup: String,
    pub tasks: Vec<Task>,
}

/// The work done on one table.
pub struct Task {
    pub label: String,
    pub run: Box<dyn Fn() -> Result<Vec<Point>>>,
}

impl Plan {
    fn new(setup: String) -> Self {
        Self { setup, tasks: Vec::new() }
    }

    fn add(&mut self, label: String, run: impl Fn() -> Result<Vec<Point>> + 'static) {
        self.tasks.push(Task { label, run: Box::new(run) });
    }
}
