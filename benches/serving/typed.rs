//! What a child process does with one cache of typed values.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use dysect::Cache;
use dysect::vmem::Usage;
use serde::{Deserialize, Serialize};

use crate::common::keys::scramble;
use crate::common::{Result, timed};

pub const CONTENDERS: [&str; 5] =
    ["Cache", "Cache with deadlines", "moka", "moka with `Arc`", "quick_cache"];

/// The first contenders take a limit in bytes, and the others a number of entries.
pub const OURS: usize = 2;

/// Its text and its numbers have 200 bytes on average.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct User {
    id: u64,
    name: String,
    email: String,
    city: String,
    about: String,
    created: u64,
    visits: u32,
    is_active: bool,
}

pub fn user(id: u64) -> User {
    let text = |least: usize, most: usize| {
        "x".repeat(least + scramble(id ^ most as u64) as usize % (most - least + 1))
    };
    let (name, email, city, about) = (text(10, 30), text(20, 40), text(5, 15), text(59, 179));
    User {
        id,
        name,
        email,
        city,
        about,
        created: 1_700_000_000 + id,
        visits: id as u32 % 1000,
        is_active: true,
    }
}

/// Prints the readings of a cache that is shown `count` new keys. `load` is the call with a loader.
fn measure<V>(
    [count, operations]: [usize; 2],
    load: impl Fn(u64) -> V,
    get: impl Fn(u64) -> Option<V>,
    contains: impl Fn(u64) -> bool,
    baseline: u64,
) -> Result<()> {
    let (full, end) = (count as u64, (count + operations) as u64);
    (0..full).for_each(|id| _ = black_box(load(id)));
    println!("miss {}", timed(operations, || (full..end).for_each(|id| _ = black_box(load(id)))).1);
    println!("resident {}", Usage::current()?.resident.saturating_sub(baseline));
    let present = Vec::from_iter((0..end).filter(|&id| contains(id)));
    let wanted = Vec::from_iter(
        (0..operations as u64).map(|number| present[scramble(number) as usize % present.len()]),
    );
    let (hits, time) =
        timed(operations, || wanted.iter().filter_map(|&id| black_box(get(id))).count());
    assert!(hits >= operations / 10 * 9, "the lookups must hit");
    println!("entries {}\nhit {time}", present.len());
    Ok(())
}

pub fn run(contender: usize, room: usize, limit: usize, operations: usize) -> Result<()> {
    let (counts, baseline) = ([limit / 150, operations], Usage::current()?.resident);
    macro_rules! measure {
        ($cache:expr, $load:expr) => {{
            let cache = $cache;
            let load = |id: u64| $load(&cache, id);
            measure(counts, load, |id| cache.get(&id), |id| cache.contains_key(&id), baseline)
        }};
    }
    let ours = |cache: &Cache<u64, User>, id: u64| cache.get_with(&id, || user(id));
    let (builder, hour) = (Cache::builder().limit(room), Duration::from_secs(3600));
    match contender {
        0 => measure!(builder.build()?, ours),
        1 => measure!(builder.time_to_live(hour).time_to_idle(hour / 2).build()?, ours),
        2 => {
            measure!(moka::sync::Cache::new(room as u64), |cache: &moka::sync::Cache<_, _>, id| {
                cache.get_with(id, || user(id))
            })
        }
        3 => {
            measure!(moka::sync::Cache::new(room as u64), |cache: &moka::sync::Cache<_, _>, id| {
                cache.get_with(id, || Arc::new(user(id)))
            })
        }
        _ => measure!(
            quick_cache::sync::Cache::new(room),
            |cache: &quick_cache::sync::Cache<_, _>, id| {
                cache
                    .get_or_insert_with(&id, || Ok::<_, ()>(user(id)))
                    .expect("the loader cannot fail")
            }
        ),
    }
}
