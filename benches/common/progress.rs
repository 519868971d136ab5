//! Progress on standard error: a bar on a terminal, and a line for each step in a log.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::Result;

/// It draws only between steps, so it never competes with a measurement. Dropping it clears it.
pub struct Progress {
    bar: ProgressBar,
    steps: usize,
}

impl Progress {
    pub fn new(steps: usize) -> Result<Self> {
        let style = ProgressStyle::with_template("{elapsed_precise} {bar:30} {pos}/{len} {msg}")?;
        let bar = ProgressBar::new(steps as u64).with_style(style);
        Ok(Self { bar: bar.with_finish(ProgressFinish::AndClear), steps })
    }

    /// Shows `label` while `work` runs, and names it in an error.
    pub fn step<T>(&self, label: String, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.bar.is_hidden() {
            let (seconds, step) = (self.bar.elapsed().as_secs(), self.bar.position() + 1);
            eprintln!("{seconds:4} s {step:4}/{} {label}", self.steps);
        }
        self.bar.set_message(label.clone());
        let result = work().map_err(|error| format!("{label}: {error}"))?;
        self.bar.inc(1);
        Ok(result)
    }
}
