//! Draws the resident size against the limit as the sizes shift, with a panel for each cache.

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::common::Result;
use crate::common::palette::{CEILING, GRID, OVERHEAD, PAYLOAD, RESIDENT, bold, plain};
use crate::contender::Contender;
use crate::report::MIB;
use crate::work::{PHASES, STEPS};
use crate::{Flags, Job, Readings};

// The layout, in pixels. The width is that of a README on a code host.
const SIZE: (u32, u32) = (900, 420);
const LEFT: i32 = 82;
const RIGHT: i32 = 880;
const GAP: i32 = 22;
const PLOT_TOP: i32 = 135;
const PLOT_BOTTOM: i32 = 370;

const READINGS: usize = PHASES.len() * STEPS;

type Point = (i32, i32);

struct Picture<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    readings: &'a Readings,
    /// In bytes: the limit, and the top of each panel.
    limit: f64,
    top: f64,
    panel_width: i32,
}

/// Returns the text of the SVG file.
pub fn draw(flags: &Flags, readings: &Readings) -> Result<String> {
    let (limit, last) = (flags.limit as f64, format!("peak{}", READINGS - 1));
    let peak = |cache: Contender| readings.median(Job::Shift, cache, &last);
    let pitch = (RIGHT - LEFT + GAP) / flags.caches.len() as i32;
    let mut svg = String::new();
    let picture = Picture {
        area: SVGBackend::with_string(&mut svg, SIZE).into_drawing_area(),
        readings,
        limit,
        top: flags.caches.iter().copied().map(peak).fold(limit, f64::max) * 1.04,
        panel_width: pitch - GAP,
    };
    picture.area.fill(&WHITE)?;
    picture.header()?;
    for (&cache, index) in flags.caches.iter().zip(0..) {
        let left = LEFT + index * pitch;
        picture.text(cache.label(), bold(19), (left, 96), HPos::Left)?;
        picture.text(
            &format!("peak {:.0} MiB", peak(cache) / MIB),
            plain(16),
            (left, 117),
            HPos::Left,
        )?;
        picture.panel(cache, left)?;
    }
    picture.area.present()?;
    drop(picture);
    Ok(svg)
}

impl Picture<'_> {
    fn header(&self) -> Result<()> {
        let title =
            format!("A cache of {:.0} MiB while the sizes of its values shift", self.limit / MIB);
        self.text(&title, bold(23), (20, 26), HPos::Left)?;
        self.area.draw(&PathElement::new([(20, 54), (38, 54)], RESIDENT.stroke_width(2)))?;
        self.area.draw(&Rectangle::new([(160, 48), (178, 60)], PAYLOAD.filled()))?;
        self.area.draw(&Rectangle::new([(325, 48), (343, 60)], OVERHEAD.filled()))?;
        self.area.draw(&DashedPathElement::new([(445, 54), (463, 54)], 6, 4, CEILING))?;
        [(45, "resident size"), (185, "keys and values"), (350, "overhead"), (470, "limit")]
            .into_iter()
            .try_for_each(|(x, label)| self.text(label, plain(16), (x, 54), HPos::Left))
    }

    fn panel(&self, cache: Contender, left: i32) -> Result<()> {
        let at = |step: usize, bytes: f64| -> Point {
            let height = bytes / self.top * f64::from(PLOT_BOTTOM - PLOT_TOP);
            (left + self.panel_width * step as i32 / READINGS as i32, PLOT_BOTTOM - height as i32)
        };
        let level = |bytes: f64| [at(0, bytes), at(READINGS, bytes)];
        let ticks = (0..).map(|tick| f64::from(tick) * self.limit / 2.0);
        for bytes in ticks.take_while(|&bytes| bytes <= self.top) {
            self.area.draw(&PathElement::new(level(bytes), GRID))?;
            let place = (LEFT - 8, at(0, bytes).1);
            if left == LEFT {
                self.text(&format!("{:.0} MiB", bytes / MIB), plain(15), place, HPos::Right)?;
            }
        }
        let curve = |name: &str| -> Vec<Point> {
            let reading =
                |step: usize| self.readings.median(Job::Shift, cache, &format!("{name}{step}"));
            [at(0, 0.0)]
                .into_iter()
                .chain((0..READINGS).map(|step| at(step + 1, reading(step))))
                .collect()
        };
        for (name, colour) in [("resident", OVERHEAD), ("payload", PAYLOAD)] {
            self.area
                .draw(&Polygon::new([curve(name), vec![at(READINGS, 0.0)]].concat(), colour))?;
        }
        self.area.draw(&PathElement::new(curve("resident"), RESIDENT.stroke_width(2)))?;
        self.area.draw(&DashedPathElement::new(level(self.limit), 6, 4, CEILING))?;
        for (phase, (_, sizes)) in PHASES.iter().enumerate() {
            let (x, y) = at(phase * STEPS + STEPS / 2, 0.0);
            let (from, to) = sizes.split_once(" to ").unwrap_or_default();
            self.text(&format!("{from} to"), plain(12), (x, y + 15), HPos::Center)?;
            self.text(to, plain(12), (x, y + 30), HPos::Center)?;
        }
        Ok(())
    }

    fn text(&self, text: &str, style: TextStyle<'_>, at: Point, anchor: HPos) -> Result<()> {
        Ok(self.area.draw_text(text, &style.pos(Pos::new(anchor, VPos::Center)), at)?)
    }
}
