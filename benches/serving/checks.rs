//! What the default codec's checks cost, beside a cache that trusts the same encoding.

use std::hint::black_box;

use dysect::{Cache, MessagePack};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::common::Result;
use crate::common::race::race;
use crate::typed::user;

/// So few entries stay in the processor's cache, where a check weighs most.
const ENTRIES: u64 = 1000;

#[derive(PartialEq, Serialize, Deserialize)]
struct Page {
    tenant: u64,
    path: String,
}

fn checked_and_trusting<K, V>(limit: usize) -> Result<[Cache<K, V>; 2]>
where
    K: Serialize + DeserializeOwned,
    V: Serialize + DeserializeOwned + PartialEq,
{
    let builder = Cache::builder().limit(limit);
    Ok([builder.clone().build()?, builder.codec(MessagePack).build()?])
}

pub fn rows(limit: usize, runs: usize, operations: usize) -> Result<Vec<Vec<String>>> {
    let caches = checked_and_trusting::<Page, u64>(limit)?;
    let page = |tenant: u64| Page { tenant, path: format!("/users/{tenant}/profile") };
    let pages = Vec::from_iter((0..ENTRIES).map(page));
    for cache in &caches {
        pages.iter().try_for_each(|page| cache.insert(page, &1))?;
    }
    let hits = race(runs, "A hit with a key of two fields, ns", operations, |side, _| {
        for page in pages.iter().cycle().take(operations) {
            black_box(caches[side].get(page));
        }
    });
    Ok(vec![
        hits,
        writes("A write of a u64, ns", &7_u64, limit, runs, operations)?,
        writes("A write of a struct of 200 B, ns", &user(7), limit, runs, operations)?,
    ])
}

fn writes<V: Serialize + DeserializeOwned + PartialEq + 'static>(
    title: &str,
    value: &V,
    limit: usize,
    runs: usize,
    operations: usize,
) -> Result<Vec<String>> {
    let caches = checked_and_trusting::<u64, V>(limit)?;
    Ok(race(runs, title, operations, |side, _| {
        for id in (0..ENTRIES).cycle().take(operations) {
            caches[side].insert(&id, value).expect("the value comes back equal");
        }
    }))
}
