//! Axes that fit themselves to the data. Plotters has a type for each kind of scale; this is one
//! type for all of ours, so that a figure can be described by a constant.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

/// The share of an axis left free at each end, so that no marker lies on the frame.
const PADDING: f64 = 0.04;

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Percent,
    FromZero,
    Logarithmic,
}

#[derive(Clone, Copy)]
pub struct Axis {
    pub title: &'static str,
    style: Style,
}

impl Axis {
    pub const MIN_LOAD: Self = Self::percent("min_load");
    pub const TIME: Self = Self::logarithmic("ns for each operation (log scale)");

    pub const fn percent(title: &'static str) -> Self {
        Self { title, style: Style::Percent }
    }

    pub const fn from_zero(title: &'static str) -> Self {
        Self { title, style: Style::FromZero }
    }

    pub const fn logarithmic(title: &'static str) -> Self {
        Self { title, style: Style::Logarithmic }
    }

    /// The axis over a range that holds all of `values`, of which there is at least one.
    pub fn fit(self, values: impl Iterator<Item = f64>) -> FittedAxis {
        let (low, high) = values
            .map(|value| self.position(value))
            .fold((f64::MAX, f64::MIN), |(low, high), at| (low.min(at), high.max(at)));
        let padding = ((high - low) * PADDING).max(0.001);
        let start = if self.style == Style::FromZero { 0.0 } else { low - padding };
        FittedAxis { axis: self, positions: start..high + padding }
    }

    fn position(self, value: f64) -> f64 {
        if self.style == Style::Logarithmic { value.log10() } else { value }
    }
}

pub struct FittedAxis {
    axis: Axis,
    positions: Range<f64>,
}

impl Ranged for FittedAxis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.positions.clone()).map(&self.axis.position(*value), pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let range = self.range();
        // Over a short range, evenly spaced ticks serve a logarithmic axis too.
        if self.axis.style != Style::Logarithmic || range.end < range.start * 8.0 {
            return RangedCoordf64::from(range).key_points(hint);
        }
        let decades = self.positions.start.floor() as i32..self.positions.end.ceil() as i32;
        let ticks =
            decades.flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10_f64.powi(power)));
        ticks.filter(|tick| range.contains(tick) && hint.max_num_points() > 0).collect()
    }

    fn range(&self) -> Range<f64> {
        let Range { start, end } = self.positions;
        if self.axis.style == Style::Logarithmic {
            10_f64.powf(start)..10_f64.powf(end)
        } else {
            start..end
        }
    }
}

impl ValueFormatter<f64> for FittedAxis {
    fn format_ext(&self, &value: &f64) -> String {
        let (number, suffix) = match self.axis.style {
            Style::Percent => (value * 100.0, "%"),
            _ if value >= 1e6 => (value / 1e6, "M"),
            _ if value >= 1e3 => (value / 1e3, "k"),
            _ => (value, ""),
        };
        // Adding zero turns a negative zero into a plain one.
        format!("{}{suffix}", (number * 100.0).round() / 100.0 + 0.0)
    }
}
