//! Draws an experiment's results as an SVG figure of one or more panels.

use std::path::Path;

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use crate::axis::Axis;
use crate::common::Result;
use crate::results::Results;

pub struct Figure {
    pub title: &'static str,
    pub panels: &'static [Panel],
}

/// One measure, with a curve for each table.
pub struct Panel {
    title: &'static str,
    measure: &'static str,
    x: Axis,
    y: Axis,
    normalized: bool,
}

impl Panel {
    pub const fn new(title: &'static str, measure: &'static str, x: Axis, y: Axis) -> Self {
        Self { title, measure, x, y, normalized: false }
    }

    /// Divides each time by 1 / (1 - load), the random probes that it takes to find a free slot.
    pub const fn normalized(title: &'static str, measure: &'static str, x: Axis) -> Self {
        Self { title, measure, x, y: Axis::from_zero("ns × (1 − load)"), normalized: true }
    }

    fn curve(&self, results: &Results, table: &str) -> Vec<(f64, f64)> {
        let scale = |(x, y)| (x, if self.normalized { y * (1.0 - x) } else { y });
        results.curve(self.measure, table).into_iter().map(scale).collect()
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

const FONT: &str = "sans-serif";
const WIDTH: u32 = 1000;
const HEADING_HEIGHT: u32 = 64;
const CHART_HEIGHT: u32 = 370;
const LEGEND_HEIGHT: u32 = 90;

/// A curve with more points than this has no markers, which would hide it.
const MOST_MARKERS: usize = 20;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, each with the words that
/// select it: a scheme, a B/H or a displacement strategy.
const COLOURS: [(RGBColor, &[&str]); 4] = [
    (RGBColor(0, 114, 178), &["Dysect", "8/3", "breadth-first"]),
    (RGBColor(230, 159, 0), &["Linear", "4/3", "optimistic"]),
    (RGBColor(0, 158, 115), &["RobinHood", "8/2", "pessimistic"]),
    (RGBColor(204, 121, 167), &["Cuckoo", "4/2"]),
];

/// How a table's curve is drawn. Among the eight tables, the colour is the scheme and the heap form
/// is dashed. Among variants (`VmCuckoo 4/2`), the colour is the variant and cuckoo is dashed.
struct Pen {
    colour: usize,
    dashed: bool,
}

impl Pen {
    fn of(table: &str) -> Self {
        let (subject, dashed) = match table.split_once(' ') {
            Some((scheme, variant)) => (variant, scheme.ends_with("Cuckoo")),
            None => (table, table.starts_with("Heap")),
        };
        let colour =
            COLOURS.iter().position(|(_, words)| words.iter().any(|w| subject.contains(w)));
        Self { colour: colour.unwrap_or(0), dashed }
    }

    /// Draws a line through `pixels`, which are relative to `area`.
    fn stroke(&self, area: &Area, pixels: Vec<(i32, i32)>) -> Result<()> {
        let style = COLOURS[self.colour].0.stroke_width(2);
        if self.dashed {
            area.draw(&DashedPathElement::new(pixels, 7, 5, style))?;
        } else {
            area.draw(&PathElement::new(pixels, style))?;
        }
        Ok(())
    }

    fn mark(&self, area: &Area, pixel: (i32, i32)) -> Result<()> {
        let style = ShapeStyle { filled: !self.dashed, ..COLOURS[self.colour].0.stroke_width(1) };
        Ok(area.draw(&Circle::new(pixel, 3, style))?)
    }
}

/// Writes the figure to `path`, two panels to a row.
pub fn draw(figure: &Figure, results: &Results, path: &Path) -> Result<()> {
    let grid = (figure.panels.len().div_ceil(2), figure.panels.len().min(2));
    let height = HEADING_HEIGHT + grid.0 as u32 * (CHART_HEIGHT + LEGEND_HEIGHT);
    let page = SVGBackend::new(path, (WIDTH, height)).into_drawing_area();
    page.fill(&WHITE)?;
    let (heading, body) = page.split_vertically(HEADING_HEIGHT);
    heading.draw(&Text::new(figure.title, (20, 12), (FONT, 26)))?;
    heading.draw(&Text::new(results.setup.as_str(), (20, 42), (FONT, 17)))?;
    for (panel, area) in figure.panels.iter().zip(body.split_evenly(grid)) {
        let (chart, legend) = area.split_vertically(CHART_HEIGHT);
        draw_chart(panel, results, &chart)?;
        draw_legend(&results.tables(panel.measure), &legend)?;
    }
    page.present().map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}

fn draw_chart(panel: &Panel, results: &Results, area: &Area) -> Result<()> {
    let tables = results.tables(panel.measure);
    if tables.is_empty() {
        return Ok(());
    }
    let curves: Vec<_> = tables.iter().map(|table| panel.curve(results, table)).collect();
    let points = || curves.iter().flatten();
    let mut chart = ChartBuilder::on(area)
        .caption(panel.title, (FONT, 20))
        .margin(10)
        .margin_right(20)
        .x_label_area_size(44)
        .y_label_area_size(70)
        .build_cartesian_2d(
            panel.x.fit(points().map(|p| p.0)),
            panel.y.fit(points().map(|p| p.1)),
        )?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .x_labels(8)
        .y_labels(8)
        .label_style((FONT, 16))
        .x_desc(panel.x.title)
        .y_desc(panel.y.title)
        .draw()?;

    let (left, top) = area.get_base_pixel();
    for (table, curve) in tables.iter().zip(&curves) {
        let pen = Pen::of(table);
        let on_page = curve.iter().map(|point| chart.backend_coord(point));
        let pixels: Vec<_> = on_page.map(|(x, y)| (x - left, y - top)).collect();
        if pixels.len() <= MOST_MARKERS {
            pixels.iter().try_for_each(|&pixel| pen.mark(area, pixel))?;
        }
        pen.stroke(area, pixels)?;
    }
    Ok(())
}

/// A row for each colour: the solid line on the left, the dashed one on the right.
fn draw_legend(tables: &[&str], area: &Area) -> Result<()> {
    for &table in tables {
        let pen = Pen::of(table);
        let (x, y) = (if pen.dashed { 270 } else { 44 }, 6 + 18 * pen.colour as i32);
        pen.stroke(area, vec![(x, y), (x + 32, y)])?;
        area.draw(&Text::new(table, (x + 38, y - 5), (FONT, 16)))?;
    }
    Ok(())
}
