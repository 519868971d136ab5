//! Keys and values for a `ByteMap` that follow from a number, and a clock that a test moves.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dysect::{ByteMap, ByteMapBuilder, Error, ErrorKind};

use super::watch::mix;

/// The lengths that values are drawn from.
pub type Sizes = RangeInclusive<usize>;

pub const USUAL: Sizes = 20..=500;

/// The key of `id`, of 10 to 60 bytes.
pub fn key(id: u64) -> Vec<u8> {
    bytes(id, 10 + (mix(id) % 51) as usize)
}

pub fn value(id: u64, sizes: &Sizes) -> Vec<u8> {
    bytes(!id, sizes.start() + mix(!id) as usize % (sizes.end() - sizes.start() + 1))
}

/// Bytes that start with `seed`, and of which no two words are alike.
pub fn bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len.next_multiple_of(8)];
    for (word, index) in bytes.chunks_exact_mut(8).zip(0_u64..) {
        word.copy_from_slice(&(seed ^ index.wrapping_mul(0x9e37_79b9_7f4a_7c15)).to_le_bytes());
    }
    bytes.truncate(len);
    bytes
}

/// The seed of what [`bytes`] gave, which must be whole and at least a word long.
#[track_caller]
pub fn seed_of(whole: &[u8]) -> u64 {
    let seed = u64::from_le_bytes(*whole.first_chunk().unwrap());
    assert!(whole == bytes(seed, whole.len()), "the bytes are torn");
    seed
}

pub fn insert_all(map: &ByteMap, ids: Range<u64>, sizes: &Sizes) {
    ids.for_each(|id| map.insert(key(id), value(id, sizes)).unwrap());
}

/// Inserts from id 0 on until the map refuses or evicts, and gives the number that it took.
pub fn fill_up(map: &ByteMap, sizes: &Sizes) -> (u64, Option<Error>) {
    for id in 0.. {
        match map.insert(key(id), value(id, sizes)) {
            Err(refusal) if refusal.kind() == ErrorKind::Ceiling => return (id, Some(refusal)),
            Err(other) => panic!("entry {id}: {other}"),
            Ok(()) if id % 16 == 0 && map.stats().evicted > 0 => return (id + 1, None),
            Ok(()) => {}
        }
    }
    unreachable!()
}

#[track_caller]
pub fn assert_has(map: &ByteMap, ids: impl IntoIterator<Item = u64>, sizes: &Sizes) {
    for id in ids {
        assert!(map.get(key(id)) == Some(value(id, sizes)), "entry {id} is lost or wrong");
    }
}

pub fn count_present(map: &ByteMap, ids: impl IntoIterator<Item = u64>) -> usize {
    ids.into_iter().filter(|&id| map.contains_key(key(id))).count()
}

/// Asserts that keys and values take at least `percent` of `limit`.
#[track_caller]
pub fn assert_fills(map: &ByteMap, limit: usize, percent: usize) {
    let stats = map.stats();
    let share = 100.0 * stats.payload_bytes as f64 / limit as f64;
    assert!(share >= percent as f64, "{share:.1}% is payload, not {percent}%: {stats:?}");
}

/// A time in milliseconds, which stands still.
#[derive(Clone, Default)]
pub struct Time(Arc<AtomicU64>);

impl Time {
    pub fn now(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn pass(&self, millis: u64) {
        self.0.fetch_add(millis, Ordering::Relaxed);
    }

    pub fn builder(&self) -> ByteMapBuilder {
        let time = self.clone();
        ByteMap::builder().clock(move || Duration::from_millis(time.now()))
    }
}
