//! Draws the chart in text: Braille dots in colour on a terminal, and plain ASCII anywhere else.
//!
//! Tables are drawn against the number of inserts, where they share one payload. A watched process
//! is drawn against time.

use std::env;

use console::{Style, Term, measure_text_width};

use crate::axis::Axis;
use crate::run::{ENTRY_BYTES, Recording, Run};

/// For each run, its mark in ASCII and its colour, which reads on dark and on light backgrounds.
const PENS: [(char, u8); 10] = [
    ('*', 33),
    ('o', 202),
    ('x', 35),
    ('#', 170),
    ('@', 178),
    ('%', 44),
    ('s', 160),
    ('v', 99),
    ('=', 106),
    ('&', 131),
];

/// Dots in one character, across and down.
const DOTS: (usize, usize) = (2, 4);

/// Columns for the labels of the size axis.
const MARGIN: usize = 9;

/// The room for a chart, and what the device can show.
#[derive(Clone, Copy)]
pub struct Canvas {
    columns: usize,
    rows: usize,
    colour: bool,
    braille: bool,
}

impl Canvas {
    /// The largest chart that leaves `lines_below` on the screen of `term`.
    pub fn fitting(term: &Term, lines_below: usize) -> Self {
        let Some((rows, columns)) = term.size_checked().filter(|_| term.is_term()) else {
            return Self { columns: 80, rows: 20, colour: false, braille: false };
        };
        let colour = term.features().colors_supported();
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"]
            .into_iter()
            .find_map(|name| env::var(name).ok().filter(|value| !value.is_empty()));
        Self {
            columns: usize::from(columns).clamp(30, 120),
            // The title, the axis, its labels, the legend, a gap and the prompt take the rest.
            rows: usize::from(rows).saturating_sub(lines_below + 7).clamp(10, 24),
            colour,
            // Dots all look alike, so only colour can tell the runs apart.
            braille: colour && locale.is_some_and(|name| name.to_lowercase().contains("utf")),
        }
    }

    fn paint(self, text: impl ToString, style: Style) -> String {
        style.force_styling(self.colour).apply_to(text.to_string()).to_string()
    }

    fn pick<T>(self, unicode: T, ascii: T) -> T {
        if self.braille { unicode } else { ascii }
    }

    fn pen(self, run: usize, dots: u8) -> String {
        let (mark, colour) = PENS[run % PENS.len()];
        let braille = char::from_u32(0x2800 + u32::from(dots)).unwrap_or(mark);
        self.paint(self.pick(braille, mark), Style::new().color256(colour))
    }

    fn payload(self) -> String {
        self.paint(self.pick('·', '.'), Style::new().dim())
    }

    fn ceiling(self) -> char {
        self.pick('╌', '-')
    }
}

#[derive(Clone, Copy, Default)]
struct Cell {
    /// The Braille pattern, in Unicode's order of bits.
    dots: u8,
    /// One bit for each run that passes through.
    runs: u16,
}

/// The area inside the axes. Row 0 is the lowest.
struct Plot {
    cells: Vec<Vec<Cell>>,
    x: Axis,
    y: Axis,
}

/// Draws the title, the chart and the legend.
pub fn draw(recording: &Recording, canvas: Canvas) -> String {
    let width = canvas.columns - MARGIN - 3;
    let (x, title) = match recording.inserts {
        Some(inserts) => (Axis::count(inserts, width / 10), "Resident size by number of inserts"),
        None => (Axis::time(recording.time(), width / 10), "Resident size over time"),
    };
    let y = Axis::bytes(recording.height(), canvas.rows / 2);
    // With the same whole number of rows in each step, every label is on a row's upper edge.
    let rows_per_step = (canvas.rows as f64 / y.steps()) as usize;
    let y = y.rounded_up(rows_per_step);
    let rows = (y.steps() * rows_per_step as f64).round() as usize;
    let cells = vec![vec![Cell::default(); width]; rows];
    let mut plot = Plot { cells, x, y };
    for (index, run) in recording.runs.iter().enumerate() {
        plot.trace(index, run, recording.inserts.is_some());
    }

    let ceilings = recording.ceilings();
    let labels: Vec<_> = plot.y.ticks().map(|(_, label)| label).collect();
    let mut lines = vec![canvas.paint(title, Style::new().bold())];
    for row in (0..plot.cells.len()).rev() {
        let (label, edge) = match (row + 1) % rows_per_step {
            0 => (labels[(row + 1) / rows_per_step].as_str(), canvas.pick('┤', '+')),
            _ => ("", canvas.pick('│', '|')),
        };
        let cells = plot.row(row, recording.inserts.is_some(), &ceilings, canvas);
        lines.push(format!("{label:>MARGIN$} {edge}{}", cells.trim_end()));
    }
    lines.extend(plot.x_axis(canvas));
    lines.extend(legend(recording, &ceilings, canvas));
    lines.join("\n") + "\n"
}

impl Plot {
    /// The dot nearest to a point.
    fn dot(&self, x: f64, bytes: u64) -> (usize, usize) {
        let scale = |share: f64, dots: usize| ((share * dots as f64) as usize).min(dots - 1);
        (
            scale(x / self.x.end, self.cells[0].len() * DOTS.0),
            scale(bytes as f64 / self.y.end, self.cells.len() * DOTS.1),
        )
    }

    fn trace(&mut self, index: usize, run: &Run, by_inserts: bool) {
        /// The bit of each dot of a Braille character: left and right, from the bottom up.
        const BITS: [[u8; DOTS.1]; DOTS.0] = [[0x40, 0x04, 0x02, 0x01], [0x80, 0x20, 0x10, 0x08]];

        let mut previous = None;
        for (sample, bytes) in run.curve() {
            let x = if by_inserts { sample.inserts as f64 } else { sample.time.as_secs_f64() };
            let to = self.dot(x, bytes);
            let from = previous.replace(to).unwrap_or(to);
            let steps = from.0.abs_diff(to.0).max(from.1.abs_diff(to.1)).max(1);
            for step in 0..=steps {
                let between = |a, b| (a * (steps - step) + b * step + steps / 2) / steps;
                let (x, y) = (between(from.0, to.0), between(from.1, to.1));
                let cell = &mut self.cells[y / DOTS.1][x / DOTS.0];
                cell.dots |= BITS[x % DOTS.0][y % DOTS.1];
                cell.runs |= 1 << index;
            }
        }
    }

    fn row(&self, row: usize, has_payload: bool, ceilings: &[u64], canvas: Canvas) -> String {
        let row_of = |bytes| self.dot(0.0, bytes).1 / DOTS.1;
        let width = self.cells[row].len() as f64;
        let draw = |(column, cell): (usize, &Cell)| {
            let inserts = (column as f64 + 0.5) / width * self.x.end;
            let runs: Vec<_> = (0..PENS.len()).filter(|run| cell.runs >> run & 1 == 1).collect();
            if !runs.is_empty() {
                // Runs that coincide take turns, so that none hides another.
                canvas.pen(runs[(column + row) % runs.len()], cell.dots)
            } else if ceilings.iter().any(|&ceiling| row_of(ceiling) == row) {
                canvas.ceiling().into()
            } else if has_payload && row <= row_of((inserts * ENTRY_BYTES as f64) as u64) {
                canvas.payload()
            } else {
                " ".into()
            }
        };
        self.cells[row].iter().enumerate().map(draw).collect()
    }

    /// The line under the plot, and its labels.
    fn x_axis(&self, canvas: Canvas) -> [String; 2] {
        let mut line = vec![canvas.pick('─', '-'); self.cells[0].len()];
        let mut labels = String::new();
        for (value, label) in self.x.ticks().skip(1) {
            let column = self.dot(value, 0).0 / DOTS.0;
            line[column] = canvas.pick('┬', '+');
            let end = (MARGIN + 2 + column + label.len().div_ceil(2)).min(canvas.columns - 1);
            let width = end.saturating_sub(labels.len() + 1);
            labels += &format!(" {label:>width$}");
        }
        let corner = canvas.pick('└', '+');
        [format!("{:>MARGIN$} {corner}{}", 0, String::from_iter(line)), labels]
    }
}

fn legend(recording: &Recording, ceilings: &[u64], canvas: Canvas) -> Vec<String> {
    /// Two rows of dots, which show a colour better than one.
    const SWATCH: u8 = 0x36;

    let key = |mark: String, label: &str| format!("{mark}{mark} {label}");
    let runs = recording.runs.iter().enumerate();
    let mut keys: Vec<_> = runs.map(|(at, run)| key(canvas.pen(at, SWATCH), &run.label)).collect();
    if recording.inserts.is_some() {
        let evicted = recording.runs.iter().any(|run| run.last().entries < run.last().inserts);
        keys.push(key(canvas.payload(), if evicted { "payload offered" } else { "payload" }));
    }
    for &ceiling in ceilings {
        keys.push(key(canvas.ceiling().into(), &recording.ceiling_label(ceiling)));
    }

    let mut lines = Vec::<String>::new();
    for key in keys {
        let fits = |line: &str| measure_text_width(line) + 3 + measure_text_width(&key);
        match lines.last_mut().filter(|line| fits(line) < canvas.columns) {
            Some(line) => *line += &format!("   {key}"),
            None => lines.push(format!("{:MARGIN$}  {key}", "")),
        }
    }
    lines
}
