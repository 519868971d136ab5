//! The sizes of the experiments.

use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Scale {
    /// Seconds in all: shows that the experiments run, and measures nothing of use
    Tiny,
    /// Minutes in all
    Default,
    /// The paper's own sizes: hours in all
    Paper,
}

impl Scale {
    /// The one of three values that belongs to this scale.
    pub fn choose<T>(self, tiny: T, default: T, paper: T) -> T {
        match self {
            Self::Tiny => tiny,
            Self::Default => default,
            Self::Paper => paper,
        }
    }

    /// The entries that a growing table has room for at the start.
    pub fn initial_capacity(self) -> usize {
        self.choose(2_000, 50_000, 50_000)
    }
}
