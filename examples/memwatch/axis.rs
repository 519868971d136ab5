//! Chooses round ticks and their labels, for the terminal chart and the SVG picture alike.

use std::time::Duration;

/// An axis from zero.
pub struct Axis {
    /// The value at the far end.
    pub end: f64,
    step: f64,
    /// What the labels count in, and how it is spelled.
    unit: (f64, &'static str),
}

impl Axis {
    /// An axis of sizes that ends at `most`, with at most `steps` steps.
    pub fn bytes(most: u64, steps: usize) -> Self {
        let binary = |power| 1024_f64.powi(power);
        let units = [(binary(1), " KiB"), (binary(2), " MiB"), (binary(3), " GiB")];
        Self::new(most.max(1 << 10) as f64, steps, &units)
    }

    /// An axis of counts that ends at `most`.
    pub fn count(most: u64, steps: usize) -> Self {
        let axis = Self::new(most as f64, steps, &[(1.0, ""), (1e3, "k"), (1e6, "M"), (1e9, "G")]);
        Self { step: if axis.step < 5.0 { axis.step.ceil() } else { axis.step }, ..axis }
    }

    /// An axis of seconds that ends at `most`.
    pub fn time(most: Duration, steps: usize) -> Self {
        let units = [(1e-3, " ms"), (1.0, " s"), (60.0, " min"), (3600.0, " h")];
        Self::new(most.as_secs_f64().max(1e-3), steps, &units)
    }

    fn new(end: f64, steps: usize, units: &[(f64, &'static str)]) -> Self {
        let unit = *units.iter().rfind(|(size, _)| end >= *size).unwrap_or(&units[0]);
        let least = end / unit.0 / steps.max(1) as f64;
        let decade = 10_f64.powf(least.log10().floor());
        let round = [1.0, 2.0, 2.5, 5.0].into_iter().find(|round| round * decade >= least);
        Self { end, step: round.unwrap_or(10.0) * decade * unit.0, unit }
    }

    /// The length in steps.
    pub fn steps(&self) -> f64 {
        self.end / self.step
    }

    /// Lengthens the axis to a whole number of parts, of which each step has `parts`.
    pub fn rounded_up(self, parts: usize) -> Self {
        let part = self.step / parts as f64;
        Self { end: (self.end / part).ceil() * part, ..self }
    }

    /// The value and the label of each tick.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        // The margin keeps the last tick when the division comes out a hair short.
        (0..=(self.steps() + 1e-9) as usize).map(|tick| {
            let value = tick as f64 * self.step;
            let number = (value / self.unit.0 * 1e3).round() / 1e3;
            (value, if tick == 0 { "0".into() } else { format!("{number}{}", self.unit.1) })
        })
    }
}
