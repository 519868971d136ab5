//! Draws the resident size over time as an SVG picture.
//!
//! Tables insert at different speeds, so over time each has a payload curve of its own. Each
//! therefore gets a panel, and all panels have the same scales.

use std::time::Duration;

use anyhow::Result;
use indicatif::HumanCount;
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::axis::Axis;
use crate::cli::bytes;
use crate::palette::{CEILING, FAINT_INK, GRID, OVERHEAD, PAYLOAD, RESIDENT, bold, plain};
use crate::report::{duration, peak_over_payload};
use crate::run::{Recording, Run};

// The layout, in pixels. The width is that of a README on a code host.
const WIDTH: i32 = 900;
const EDGE: i32 = 20;
const HEADER: i32 = 76;
const SIZE_LABELS: i32 = 62;
const PANEL_GAP: i32 = 26;
const PANEL_HEADER: i32 = 72;
const PLOT_HEIGHT: i32 = 250;
const PANEL_HEIGHT: i32 = PANEL_HEADER + PLOT_HEIGHT + 44;
const MOST_COLUMNS: usize = 3;

/// The colours of the parts of a process, from the top of the stack down.
const PARTS: [RGBColor; 3] = [OVERHEAD, PAYLOAD, RGBColor(0xf2, 0xb1, 0x5c)];

type Point = (i32, i32);

struct Picture<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    recording: &'a Recording,
    time: Axis,
    size: Axis,
    panel_width: i32,
}

/// Returns the text of the SVG file.
pub fn draw(recording: &Recording) -> Result<String> {
    // The parts of one process are stacked in one panel.
    let panels = &recording.runs[..recording.parts().map_or(recording.runs.len(), |_| 1)];
    let rows = panels.len().div_ceil(MOST_COLUMNS);
    let columns = panels.len().div_ceil(rows);
    let pitch = (WIDTH - 2 * EDGE - SIZE_LABELS + PANEL_GAP) / columns as i32;
    let height = HEADER + rows as i32 * PANEL_HEIGHT;

    let mut svg = String::new();
    let picture = Picture {
        area: SVGBackend::with_string(&mut svg, (WIDTH as u32, height as u32)).into_drawing_area(),
        recording,
        time: Axis::time(recording.time(), pitch as usize / 52),
        size: Axis::bytes(recording.height(), 6).rounded_up(2),
        panel_width: pitch - PANEL_GAP,
    };
    picture.area.fill(&WHITE)?;
    picture.header()?;
    for (index, run) in panels.iter().enumerate() {
        let (column, row) = ((index % columns) as i32, (index / columns) as i32);
        let corner = (EDGE + SIZE_LABELS + column * pitch, HEADER + row * PANEL_HEIGHT);
        let origin = (corner.0, corner.1 + PANEL_HEADER + PLOT_HEIGHT);
        picture.caption(run, corner)?;
        picture.axes(origin, column == 0)?;
        picture.curves(run, origin)?;
    }
    picture.area.present()?;
    drop(picture);
    Ok(svg)
}

impl Picture<'_> {
    fn header(&self) -> Result<()> {
        let title = match self.recording.inserts {
            Some(inserts) => {
                format!("Resident size during {} inserts of u64 to u64", HumanCount(inserts))
            }
            None if self.recording.parts().is_some() => "One limit for the whole process".into(),
            None => "Resident size over time".into(),
        };
        self.text(&title, bold(23), (EDGE, 26), HPos::Left)?;
        let areas: Vec<(RGBColor, &str)> = match (self.recording.inserts, self.recording.parts()) {
            (Some(_), _) => vec![(PAYLOAD, "payload"), (OVERHEAD, "overhead")],
            (_, Some((_, parts))) => {
                PARTS.into_iter().zip(parts.iter().map(|part| &*part.label)).collect()
            }
            _ => return Ok(()),
        };

        let y = 54;
        self.line(vec![(EDGE, y), (EDGE + 18, y)], RESIDENT.stroke_width(2))?;
        self.text("resident size", plain(16), (EDGE + 25, y), HPos::Left)?;
        for (x, (colour, label)) in (160..).step_by(110).zip(areas) {
            self.area.draw(&Rectangle::new([(x, y - 6), (x + 18, y + 6)], colour.filled()))?;
            self.text(label, plain(16), (x + 25, y), HPos::Left)?;
        }
        Ok(())
    }

    fn caption(&self, run: &Run, (x, y): Point) -> Result<()> {
        self.text(&run.label, bold(19), (x, y + 16), HPos::Left)?;
        let mut peak = format!("peak {}", bytes(run.peak()));
        if self.recording.inserts.is_some() {
            peak += &format!(", {:.2} × payload", peak_over_payload(run));
            let pause = format!("longest pause {}", duration(run.last().longest_pause));
            self.text(&pause, plain(16), (x, y + 55), HPos::Left)?;
        }
        self.text(&peak, plain(16), (x, y + 37), HPos::Left)
    }

    fn axes(&self, origin: Point, with_size_labels: bool) -> Result<()> {
        for (size, label) in self.size.ticks() {
            let (left, right) = (self.at(origin, 0.0, size), self.at(origin, self.time.end, size));
            self.line(vec![left, right], GRID.into())?;
            if with_size_labels {
                self.text(&label, plain(15), (left.0 - 8, left.1), HPos::Right)?;
            }
        }
        for (time, label) in self.time.ticks() {
            let (x, y) = self.at(origin, time, 0.0);
            self.line(vec![(x, y), (x, y + 4)], FAINT_INK.into())?;
            self.text(&label, plain(15), (x, y + 16), HPos::Center)?;
        }
        Ok(())
    }

    fn curves(&self, run: &Run, origin: Point) -> Result<()> {
        let place = |time: Duration, bytes: u64| {
            self.at(origin, time.as_secs_f64(), (bytes as f64).min(self.size.end))
        };
        let resident = thin(run.curve().map(|(sample, bytes)| place(sample.time, bytes)));
        let outline = |size: &dyn Fn(usize) -> u64| {
            thin(
                run.samples
                    .iter()
                    .enumerate()
                    .map(|(index, sample)| place(sample.time, size(index))),
            )
        };
        let areas = match self.recording.parts() {
            Some((_, parts)) => {
                Vec::from_iter((0..parts.len()).zip(PARTS).map(|(first, colour)| {
                    (
                        outline(&|index| {
                            parts[first..].iter().map(|part| part.samples[index].resident).sum()
                        }),
                        colour,
                    )
                }))
            }
            None => vec![
                (resident.clone(), OVERHEAD),
                (outline(&|index| run.samples[index].payload()), PAYLOAD),
            ],
        };
        for (outline, colour) in areas {
            let floor = [place(run.last().time, 0), origin];
            self.area.draw(&Polygon::new([outline.as_slice(), &floor].concat(), colour))?;
        }
        self.line(vec![origin, (origin.0 + self.panel_width, origin.1)], FAINT_INK.into())?;
        self.line(resident, RESIDENT.stroke_width(2))?;

        if let Some(ceiling) = run.ceiling.filter(|&ceiling| ceiling as f64 <= self.size.end) {
            let (x, y) = self.at(origin, 0.0, ceiling as f64);
            let ends = [(x, y), (x + self.panel_width, y)];
            self.area.draw(&DashedPathElement::new(ends, 6, 4, CEILING))?;
            let label = self.recording.ceiling_label(ceiling);
            self.text(&label, plain(15).color(&CEILING), (x, y - 10), HPos::Left)?;
        }
        Ok(())
    }

    /// The pixel of a point in the panel whose axes meet at `origin`.
    fn at(&self, origin: Point, seconds: f64, bytes: f64) -> Point {
        let x = seconds / self.time.end * f64::from(self.panel_width);
        let y = bytes / self.size.end * f64::from(PLOT_HEIGHT);
        (origin.0 + x.round() as i32, origin.1 - y.round() as i32)
    }

    fn line(&self, points: Vec<Point>, style: ShapeStyle) -> Result<()> {
        Ok(self.area.draw(&PathElement::new(points, style))?)
    }

    fn text(&self, text: &str, style: TextStyle<'_>, at: Point, anchor: HPos) -> Result<()> {
        Ok(self.area.draw_text(text, &style.pos(Pos::new(anchor, VPos::Center)), at)?)
    }
}

/// Drops the points that lie within a pixel of a straight line between their neighbours. Whole
/// pixels would otherwise turn each slope into stairs, and a long run into a large file.
fn thin(points: impl Iterator<Item = Point>) -> Vec<Point> {
    let mut points: Vec<_> = points.collect();
    points.dedup();
    let mut kept = Vec::from_iter(points.first().copied());
    let mut start = 0;
    for end in 2..points.len() {
        if points[start + 1..end].iter().any(|&p| distance(p, points[start], points[end]) > 1.0) {
            start = end - 1;
            kept.push(points[start]);
        }
    }
    kept.extend(points.last());
    kept
}

/// The distance of `point` from the segment between `from` and `to`.
fn distance(point: Point, from: Point, to: Point) -> f64 {
    let offset = |(x, y): Point| (f64::from(x - from.0), f64::from(y - from.1));
    let ((x, y), (dx, dy)) = (offset(point), offset(to));
    let along = ((x * dx + y * dy) / (dx * dx + dy * dy).max(1.0)).clamp(0.0, 1.0);
    (x - along * dx).hypot(y - along * dy)
}
