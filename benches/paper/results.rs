//! The results of an experiment, and their CSV form.

use std::path::Path;

use crate::common::{Result, median};

/// The measures, as the CSV files name them.
pub mod measure {
    pub const INSERT: &str = "insert ns by load";
    pub const HIT: &str = "hit ns by load";
    pub const MISS: &str = "miss ns by load";
    pub const WORD: &str = "word ns by load";
    pub const DISPLACEMENT: &str = "insert ns by load for each displacement";
    pub const WITH_FINDS: &str = "operation ns by share of inserts among finds";
    pub const WITH_REMOVALS: &str = "operation ns by share of inserts among removals";
    pub const MAX_LOAD: &str = "maximum load by slots";
}

const HEADER: [&str; 5] = ["measure", "table", "x", "y", "setup"];

/// One measurement of one table.
#[derive(Clone)]
pub struct Point {
    pub measure: String,
    pub table: String,
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub fn new(measure: &str, table: &str, x: f64, y: f64) -> Self {
        Self { measure: measure.to_owned(), table: table.to_owned(), x, y }
    }

    fn same_place(&self, other: &Self) -> bool {
        self.x == other.x && self.table == other.table && self.measure == other.measure
    }
}

pub struct Results {
    /// The sizes and inputs, in words.
    pub setup: String,
    points: Vec<Point>,
}

impl Results {
    /// Reduces the points that several runs measured at one place to their median.
    pub fn from_runs(setup: String, runs: &[Point]) -> Self {
        let mut points: Vec<Point> = Vec::new();
        for point in runs {
            if !points.iter().any(|kept| kept.same_place(point)) {
                let repeats = runs.iter().filter(|other| other.same_place(point));
                let y = median(repeats.map(|repeat| repeat.y)).unwrap_or(point.y);
                points.push(Point { y, ..point.clone() });
            }
        }
        Self { setup, points }
    }

    /// The tables that have this measure, in the order in which they were run.
    pub fn tables(&self, measure: &str) -> Vec<&str> {
        let mut tables = Vec::new();
        for point in self.points.iter().filter(|point| point.measure == measure) {
            if !tables.contains(&point.table.as_str()) {
                tables.push(point.table.as_str());
            }
        }
        tables
    }

    /// One table's points, from left to right.
    pub fn curve(&self, measure: &str, table: &str) -> Vec<(f64, f64)> {
        let points = self.points.iter().filter(|p| p.measure == measure && p.table == table);
        let mut curve: Vec<_> = points.map(|point| (point.x, point.y)).collect();
        curve.sort_by(|a, b| a.0.total_cmp(&b.0));
        curve
    }

    pub fn at(&self, measure: &str, table: &str, x: f64) -> Option<f64> {
        self.curve(measure, table).into_iter().find(|point| point.0 == x).map(|point| point.1)
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let write = || -> Result<()> {
            let mut file = csv::Writer::from_path(path)?;
            file.write_record(HEADER)?;
            for Point { measure, table, x, y } in &self.points {
                file.write_record([
                    measure,
                    table,
                    &x.to_string(),
                    &format!("{y:.5}"),
                    &self.setup,
                ])?;
            }
            Ok(file.flush()?)
        };
        write().map_err(|error| format!("cannot write {}: {error}", path.display()).into())
    }

    pub fn read(path: &Path) -> Result<Self> {
        let read = || -> Result<Self> {
            let mut file = csv::Reader::from_path(path)?;
            if file.headers()?.iter().ne(HEADER) {
                return Err(format!("its columns are not {}", HEADER.join(", ")).into());
            }
            let mut results = Self { setup: String::new(), points: Vec::new() };
            for row in file.records() {
                let row = row?;
                results.points.push(Point::new(&row[0], &row[1], row[2].parse()?, row[3].parse()?));
                row[4].clone_into(&mut results.setup);
            }
            Ok(results)
        };
        read().map_err(|error| format!("cannot read {}: {error}", path.display()).into())
    }
}
