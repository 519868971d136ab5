//! What migrating in place saves: one growth step of a table of 5 million entries, against moving
//! the entries to a fresh table of the same kind and the new size, singly and through `extend`.

mod common;

use std::cell::LazyCell;
use std::time::Duration;

use common::keys::sequence;
use common::subject::Subject;
use common::tables::{Table, Visitor};
use criterion::{BatchSize, Criterion, SamplingMode, Throughput};
use dysect::kind::TableKind;

type Map<Kind> = dysect::Map<u64, u64, dysect::DefaultHashBuilder, Kind>;

struct Migration<'a> {
    criterion: &'a mut Criterion,
    name: &'static str,
    entries: usize,
}

/// Asks for room for one entry more than fits, which is the step that an insert would cause.
fn migrate<Kind: TableKind>(mut map: Map<Kind>) -> Map<Kind> {
    let slots = map.stats().slots;
    map.reserve(map.capacity() - map.len() + 1);
    assert!(map.stats().slots > slots, "the table did not grow");
    map
}

/// Takes the same step by filling a new table.
fn rebuild<Kind: TableKind>(old: &Map<Kind>, batched: bool) -> Map<Kind> {
    let mut new = Map::<Kind>::with_capacity(old.capacity() + 1);
    let pairs = old.iter().map(|(&key, &value)| (key, value));
    if batched {
        new.extend(pairs);
    } else {
        for (key, value) in pairs {
            new.insert(key, value);
        }
    }
    assert_eq!(new.len(), old.len());
    new
}

impl Visitor for Migration<'_> {
    type Output = ();

    fn visit<Kind: TableKind>(self) {
        let source = LazyCell::new(|| {
            let mut map = Map::<Kind>::with_capacity(self.entries);
            map.put_each(sequence(0..self.entries).into_iter());
            map
        });

        let mut group = self.criterion.benchmark_group(format!("migration/{}", self.name));
        group.sampling_mode(SamplingMode::Flat);
        group.throughput(Throughput::Elements(self.entries as u64));
        group.bench_function("in place", |b| {
            let old = &*source;
            b.iter_batched(|| old.clone(), migrate, BatchSize::PerIteration);
        });
        for (name, batched) in [("fresh table, insert", false), ("fresh table, extend", true)] {
            group.bench_function(name, |b| {
                let old = &*source;
                b.iter_batched(|| old, |old| rebuild(old, batched), BatchSize::PerIteration);
            });
        }
    }
}

fn main() {
    let entries = if common::is_measuring() { 5_000_000 } else { 20_000 };
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_secs(3))
        .configure_from_args();
    for table in [Table::VmLinear, Table::VmRobinHood, Table::VmCuckoo] {
        table.visit(Migration { criterion: &mut criterion, name: table.label(), entries });
    }
    criterion.final_summary();
}
