//! `ObjectCache` beside quick_cache and moka, from u64 to an `Arc`. Each has a process of its own.

use std::hint::black_box;
use std::sync::Arc;

use dysect::ObjectCache;
use dysect::vmem::Usage;

use crate::common::keys::{pick, scramble};
use crate::common::threads::on_threads;
use crate::common::{Result, timed};

pub const CONTENDERS: [&str; 3] = ["ObjectCache", "quick_cache", "moka"];

/// The name of each reading, and its title.
pub const READINGS: [(&str, &str); 6] = [
    ("hit", "a hit, ns"),
    ("insert", "an evicting insert, ns"),
    ("load", "a miss that loads and evicts, ns"),
    ("many", "hits of two threads on many keys, ns"),
    ("hot", "hits of two threads on one key, ns"),
    ("bytes", "peak bytes for each entry"),
];

/// The values are few, so that a clone costs no cache miss of its own.
const VALUES: u64 = 1024;

type Value = Arc<u64>;

fn measure(
    entries: usize,
    operations: usize,
    get: impl Fn(u64) -> Option<Value> + Sync,
    insert: impl Fn(u64, Value),
    load: impl Fn(u64, Value) -> Value,
) -> Result<()> {
    let values = Vec::from_iter((0..VALUES).map(Arc::new));
    let value = |key: u64| values[(key % VALUES) as usize].clone();
    let (before, kept, count) = (Usage::current()?.resident, entries / 10 * 9, operations as u64);
    (0..kept as u64).for_each(|key| insert(key, value(key)));
    let hit = |draw: u64| _ = black_box(get(pick(scramble(draw), kept)));
    let hot = |_: u64| _ = black_box(get(7));
    (0..count).for_each(hit);
    println!("hit {}", timed(operations, || (count..2 * count).for_each(hit)).1);
    println!(
        "many {}",
        timed(operations, || on_threads(2, 0..count, |draws| draws.for_each(hit))).1
    );
    println!(
        "hot {}",
        timed(operations, || on_threads(2, 0..count, |draws| draws.for_each(hot))).1
    );

    let mut keys = kept as u64..;
    keys.by_ref().take(2 * entries).for_each(|key| insert(key, value(key)));
    let inserts = || keys.by_ref().take(operations).for_each(|key| insert(key, value(key)));
    println!("insert {}", timed(operations, inserts).1);
    let loads = || keys.take(operations).for_each(|key| _ = black_box(load(key, value(key))));
    println!("load {}", timed(operations, loads).1);
    println!("bytes {}", (Usage::current()?.peak - before) as f64 / entries as f64);
    Ok(())
}

/// Prints the readings of one contender.
pub fn run(contender: usize, entries: usize, operations: usize) -> Result<()> {
    match contender {
        0 => {
            let cache = ObjectCache::builder().max_entries(entries).build()?;
            let insert = |key, value| cache.insert(key, value).expect("it has no limit");
            measure(
                entries,
                operations,
                |key| cache.get(&key),
                insert,
                |key, value| cache.get_with(&key, || value),
            )
        }
        1 => {
            let cache = quick_cache::sync::Cache::new(entries);
            let load = |key, value| {
                cache.get_or_insert_with(&key, || Ok::<_, ()>(value)).expect("it is loaded")
            };
            measure(
                entries,
                operations,
                |key| cache.get(&key),
                |key, value| cache.insert(key, value),
                load,
            )
        }
        _ => {
            let cache = moka::sync::Cache::new(entries as u64);
            let load = |key, value| cache.get_with(key, || value);
            measure(
                entries,
                operations,
                |key| cache.get(&key),
                |key, value| cache.insert(key, value),
                load,
            )
        }
    }
}
