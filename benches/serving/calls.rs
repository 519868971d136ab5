//! Each call that spares a copy or a wait, beside the plain call that does the same work.

use std::hint::black_box;

use dysect::{ByteMap, Change, ConcurrentMap};

use crate::common::Result;
use crate::common::keys::scramble;
use crate::common::race::race;

const BATCH: usize = 64;

fn increment(count: &mut [u8]) {
    count[0] = count[0].wrapping_add(1);
}

pub fn rows(limit: usize, runs: usize, operations: usize) -> Result<Vec<Vec<String>>> {
    // Each side has keys of its own in each turn, so that neither finds them in the processor's cache.
    let draw = |side: usize, turn: u64, count: usize, among: usize| {
        let first = (2 * turn + side as u64) * count as u64;
        (first..first + count as u64).map(move |number| scramble(number) % among as u64)
    };
    let mut rows = Vec::new();

    for len in [32 << 10, 1 << 20] {
        let (map, entries, count) =
            (ByteMap::cache(limit)?, limit / 2 / len, operations.div_ceil(len >> 10));
        (0..entries as u64).try_for_each(|id| map.insert(id.to_le_bytes(), vec![1; len]))?;
        let title = format!("`get_shared` on {} KiB, and `get`, ns", len >> 10);
        rows.push(race(runs, &title, count, |side, turn| {
            for key in draw(side, turn, count, entries).map(u64::to_le_bytes) {
                match side {
                    0 => _ = black_box(map.get_shared(key)),
                    _ => _ = black_box(map.get(key)),
                }
            }
        }));
    }

    let (map, entries) = (ByteMap::with_limit(limit)?, 10_000);
    rows.push(race(
        runs,
        "`upsert` on one of 10,000 counters, and `update`, ns",
        operations,
        |side, turn| {
            for key in draw(side, turn, operations, entries).map(u64::to_le_bytes) {
                let copy_and_increment = |old: Option<&[u8]>| {
                    let mut count = old.unwrap_or(&[0; 8]).to_vec();
                    increment(&mut count);
                    Change::Set(count)
                };
                let result = match side {
                    0 => map.upsert(key, [1, 0, 0, 0, 0, 0, 0, 0], increment).map(drop),
                    _ => map.update(key, copy_and_increment),
                };
                result.expect("the store has room");
            }
        },
    ));

    let entries = limit / 17;
    let map = ConcurrentMap::<u64, u64>::from_iter((0..entries as u64).map(|id| (id, id)));
    rows.push(race(
        runs,
        "`ConcurrentMap::read_batch` on u64 keys, and `read`, ns",
        operations,
        |side, turn| {
            for keys in Vec::from_iter(draw(side, turn, operations, entries)).chunks(BATCH) {
                match side {
                    0 => map
                        .read_batch(keys, |_, entry| _ = black_box(entry.map(|(_, &value)| value))),
                    _ => {
                        keys.iter().for_each(|key| _ = black_box(map.read(key, |_, &value| value)))
                    }
                }
            }
        },
    ));
    Ok(rows)
}
