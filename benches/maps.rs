//! Criterion benchmarks of `dysect::HashMap` beside hashbrown and std: small and large maps, with
//! integer and string keys. A name reads `operation/key/map/entries`, so
//! `cargo bench --bench maps -- hit/u64` runs one comparison.

mod common;

use std::cell::LazyCell;
use std::time::Duration;

use common::keys::{Key, Lookups, sequence};
use common::subject::Subject;
use criterion::measurement::WallTime;
use criterion::{BatchSize, BenchmarkGroup, BenchmarkId, Criterion, SamplingMode, Throughput};

/// Lookups in one iteration: too many for the branch predictor to learn, and in the large map for
/// the cache to keep.
const LOOKUPS: usize = 1_000_000;

#[derive(Clone, Copy)]
enum Operation {
    Insert,
    Hit,
    Miss,
}

fn grown<K: Key, M: Subject<K>>(keys: Vec<K>) -> M {
    let mut map = M::default();
    map.put_each(keys.into_iter());
    map
}

/// The inputs are built lazily, so that a benchmark which the filter leaves out costs nothing.
fn bench_map<K: Key, M: Subject<K>>(
    group: &mut BenchmarkGroup<WallTime>,
    name: &str,
    operation: Operation,
    entries: usize,
) {
    let id = BenchmarkId::new(name, entries);
    let keys = || sequence::<K>(0..entries);
    let prepare = match operation {
        Operation::Hit => Lookups::<K>::hits,
        Operation::Miss => Lookups::<K>::misses,
        Operation::Insert => {
            group.throughput(Throughput::Elements(entries as u64));
            group.bench_function(id, |b| {
                b.iter_batched(keys, grown::<K, M>, BatchSize::PerIteration);
            });
            return;
        }
    };
    let count = if common::is_measuring() { LOOKUPS } else { entries };
    let input = LazyCell::new(|| (grown::<K, M>(keys()), prepare(entries, 0..count)));
    group.throughput(Throughput::Elements(count as u64));
    group.bench_function(id, |b| {
        let (map, lookups) = &*input;
        b.iter(|| assert_eq!(map.find_each(&lookups.keys), lookups.expected));
    });
}

fn compare<K: Key>(criterion: &mut Criterion, key_name: &str, large: usize) {
    let sizes = if common::is_measuring() { [100, 20_000, large] } else { [10, 100, 10_000] };
    for (name, operation) in
        [("insert", Operation::Insert), ("hit", Operation::Hit), ("miss", Operation::Miss)]
    {
        let mut group = criterion.benchmark_group(format!("{name}/{key_name}"));
        let group = group.sampling_mode(SamplingMode::Flat);
        for entries in sizes {
            bench_map::<K, dysect::HashMap<K, u64>>(group, "dysect", operation, entries);
            bench_map::<K, hashbrown::HashMap<K, u64>>(group, "hashbrown", operation, entries);
            bench_map::<K, std::collections::HashMap<K, u64>>(group, "std", operation, entries);
        }
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    compare::<u64>(&mut criterion, "u64", 4_000_000);
    compare::<String>(&mut criterion, "string", 1_000_000);
    criterion.final_summary();
}
