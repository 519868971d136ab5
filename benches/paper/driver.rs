//! Builds any table, and drives it through a trait object.
//!
//! Each method is a whole loop, so the loops are compiled for each table and the experiments once.

use std::ops::Range;

use dysect::kind::{Cuckoo, Dysect, Heap, TableKind, Vm};
use dysect::{DefaultHashBuilder, Displacement, Map, Stats};

use crate::common::keys::{Found, Key, Lookups};
use crate::common::subject::Subject;
use crate::common::tables::{Table, Visitor};
use crate::common::{Result, median, timed};

/// A step of a mixed workload, with the number of the entry that it concerns.
#[derive(Clone, Copy)]
pub enum Operation {
    Insert(u32),
    Find(u32),
    Remove(u32),
}

/// A table of u64 to u64, whose entries are numbered as in [`crate::common::keys`].
pub trait Driver {
    fn stats(&self) -> Stats;
    fn insert_all(&mut self, entries: Range<usize>);
    fn find_all(&self, keys: &[u64]) -> Found;
    fn apply(&mut self, operations: &[Operation]) -> Found;
    fn count_words(&mut self, words: &[u64]);
    fn sum_of_values(&self) -> u64;

    /// Nanoseconds for each insert.
    fn time_inserts(&mut self, entries: Range<usize>) -> f64 {
        let ((), time) = timed(entries.len(), || self.insert_all(entries.clone()));
        assert_eq!(self.stats().entries, entries.end, "the table lost entries");
        time
    }

    /// Nanoseconds for a hit and for a miss. Each is the median of a few batches of `lookups` fresh
    /// keys, since one interruption would spoil a measurement so short.
    fn time_lookups(&self, lookups: usize) -> [f64; 2] {
        let entries = self.stats().entries;
        [Lookups::hits, Lookups::misses].map(|prepare| {
            let batches =
                (0..5).map(|batch| prepare(entries, batch * lookups..(batch + 1) * lookups));
            median(batches.map(|batch| batch.time(|keys| self.find_all(keys))))
                .expect("there are batches")
        })
    }
}

impl<Kind: TableKind> Driver for Map<u64, u64, DefaultHashBuilder, Kind> {
    fn stats(&self) -> Stats {
        Map::stats(self)
    }

    fn insert_all(&mut self, entries: Range<usize>) {
        for index in entries {
            self.insert(u64::nth(index as u64), index as u64);
        }
    }

    fn find_all(&self, keys: &[u64]) -> Found {
        self.find_each(keys)
    }

    fn apply(&mut self, operations: &[Operation]) -> Found {
        let results = operations.iter().map(|&operation| match operation {
            Operation::Insert(index) => self.insert(u64::nth(index.into()), index.into()),
            Operation::Find(index) => self.find(&u64::nth(index.into())),
            Operation::Remove(index) => self.take(&u64::nth(index.into())),
        });
        results.collect()
    }

    fn count_words(&mut self, words: &[u64]) {
        for &word in words {
            *self.entry(word).or_insert(0) += 1;
        }
    }

    fn sum_of_values(&self) -> u64 {
        self.values().sum()
    }
}

/// The settings that the experiments vary. `None` leaves the table's default.
#[derive(Clone, Copy)]
pub struct Settings {
    pub capacity: usize,
    pub min_load: f64,
    pub subtables: Option<usize>,
    pub probe_limit: Option<usize>,
    pub displacement: Option<Displacement>,
}

impl Settings {
    pub fn new(capacity: usize, min_load: f64) -> Self {
        Self { capacity, min_load, subtables: None, probe_limit: None, displacement: None }
    }
}

impl Visitor for Settings {
    type Output = Result<Box<dyn Driver>>;

    fn visit<Kind: TableKind>(self) -> Self::Output {
        // Only the in-place tables could have huge pages, which would favour them.
        let mut builder = Map::<u64, u64, DefaultHashBuilder, Kind>::builder()
            .huge_pages(false)
            .capacity(self.capacity)
            .min_load(self.min_load);
        if let Some(subtables) = self.subtables {
            builder = builder.subtables(subtables);
        }
        if let Some(probes) = self.probe_limit {
            builder = builder.probe_limit(probes);
        }
        if let Some(displacement) = self.displacement {
            builder = builder.displacement(displacement);
        }
        Ok(Box::new(builder.build()?))
    }
}

/// A bucket size B and a number of hash functions H, with the tables built that way.
#[derive(Clone, Copy)]
pub struct Shape {
    name: &'static str,
    pub vm_dysect: Constructor,
    pub heap_dysect: Constructor,
    pub vm_cuckoo: Constructor,
}

pub type Constructor = fn(Settings) -> Result<Box<dyn Driver>>;

/// The paper's four shapes, our default first.
pub const SHAPES: [Shape; 4] = [
    Shape::of::<8, 3>("8/3"),
    Shape::of::<4, 3>("4/3"),
    Shape::of::<8, 2>("8/2"),
    Shape::of::<4, 2>("4/2"),
];

impl Shape {
    const fn of<const B: usize, const H: usize>(name: &'static str) -> Self {
        Self {
            name,
            vm_dysect: Settings::visit::<Dysect<Vm, B, H>>,
            heap_dysect: Settings::visit::<Dysect<Heap, B, H>>,
            vm_cuckoo: Settings::visit::<Cuckoo<Vm, B, H>>,
        }
    }

    /// The name of `table` in this shape: `VmDysect 8/3`.
    pub fn label(self, table: Table) -> String {
        format!("{} {}", table.label(), self.name)
    }
}
