//! Draws misses against the size of the cache, with a column for each workload.

use dysect::vmem::ByteSize;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::common::Result;
use crate::common::palette::{GRID, RESIDENT, bold, plain};
use crate::contender::Contender;
use crate::misses::QUARTERS;
use crate::{Flags, Job, Readings};

/// In pixels. The width is that of a README on a code host.
const SIZE: (u32, u32) = (900, 640);
const HEADER_HEIGHT: u32 = 72;

const ROWS: [(bool, &str); 2] =
    [(false, "In the same memory"), (true, "With room for as many entries as ByteMap holds")];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// But for ours, these are Okabe and Ito's colours, which colour-blind readers can tell apart.
fn pen(cache: Contender) -> ShapeStyle {
    match cache {
        Contender::Dysect => RESIDENT.stroke_width(3),
        Contender::QuickCache => RGBColor(230, 159, 0).stroke_width(2),
        Contender::Moka => RGBColor(0, 158, 115).stroke_width(2),
        Contender::Segcache => RGBColor(204, 121, 167).stroke_width(2),
        Contender::Lru => BLACK.stroke_width(1),
        Contender::Objects => RGBColor(86, 180, 233).stroke_width(2),
    }
}

/// Returns the text of the SVG file.
pub fn draw(flags: &Flags, readings: &Readings) -> Result<String> {
    let (workloads, mut svg) = (flags.workloads(), String::new());
    let drawn = Vec::from_iter((0..workloads.len()).filter(|&index| workloads[index].has_curve()));
    let root = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    root.fill(&WHITE)?;
    let (header, body) = root.split_vertically(HEADER_HEIGHT);
    header.draw_text("Requests that miss, by the size of the cache", &bold(23), (20, 14))?;
    for (cache, x) in flags.caches_with_lru().into_iter().zip((20..).step_by(150)) {
        header.draw(&PathElement::new([(x, 56), (x + 20, 56)], pen(cache)))?;
        header.draw_text(cache.label(), &plain(16), (x + 28, 49))?;
    }
    for (row, (by_entries, title)) in body.split_evenly((ROWS.len(), 1)).into_iter().zip(ROWS) {
        row.draw_text(title, &bold(18), (20, 12))?;
        let panels = row.margin(34, 0, 10, 10).split_evenly((1, drawn.len()));
        for (area, &workload) in panels.iter().zip(&drawn) {
            let misses = |cache: Contender, by_entries: bool| {
                QUARTERS.map(|quarters| {
                    readings.median(Job::Misses { workload, quarters, by_entries }, cache, "misses")
                })
            };
            let caches = flags.caches_with_lru();
            let most = caches.iter().flat_map(|&cache| misses(cache, false)).fold(1.0, f64::max);
            let curves = caches.into_iter().rev().map(|cache| (cache, misses(cache, by_entries)));
            panel(area, &workloads[workload].name, workloads[workload].limit, most, curves)?;
        }
    }
    root.present()?;
    drop((root, header, body));
    Ok(svg)
}

fn panel(
    area: &Area<'_>,
    name: &str,
    limit: usize,
    most: f64,
    curves: impl Iterator<Item = (Contender, [f64; QUARTERS.len()])>,
) -> Result<()> {
    let mut chart = ChartBuilder::on(area)
        .caption(name, plain(17))
        .margin_right(28)
        .x_label_area_size(30)
        .y_label_area_size(48)
        .build_cartesian_2d(0..QUARTERS.len() - 1, 0.0..most * 1.05)?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .light_line_style(TRANSPARENT)
        .bold_line_style(GRID)
        .axis_style(GRID)
        .y_labels(6)
        .label_style(plain(15))
        .x_label_formatter(&|&step| ByteSize((limit / 4 * QUARTERS[step]) as u64).to_string())
        .y_label_formatter(&|percent| format!("{percent:.0}%"))
        .draw()?;
    for (cache, misses) in curves {
        chart.draw_series(LineSeries::new(misses.into_iter().enumerate(), pen(cache)))?;
    }
    Ok(())
}
