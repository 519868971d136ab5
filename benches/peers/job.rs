//! The timed loops. Each is written once for all maps, takes keys made before the clock starts, and
//! has its result checked after the clock stops.

use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use dysect::vmem::{Usage, reset_peak};

use crate::common::keys::{Found, Key, Lookups, pick, sequence};
use crate::common::subject::Subject;
use crate::common::{Result, timed};

/// What one process does. It grows a single large map, since a second would reuse the first one's
/// memory.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Job {
    Integers,
    Strings,
    Siphash,
    Arrays,
    Wide,
    Interner,
    Transient,
    Pause,
    Extend,
    ExtendUnsized,
    Entry,
    Load80,
    Load90,
    Load98,
}

/// What a job reports: nanoseconds for each operation, but for those that say otherwise.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Metric {
    Insert,
    Hit,
    Miss,
    Batch,
    Chained,
    Loop,
    Fold,
    Remove,
    /// Milliseconds.
    Pause,
    /// A multiple of the size of the keys and values.
    Peak,
    /// Bytes for each entry.
    Bytes,
}

pub type Reading = (Metric, f64);

#[derive(Clone, Copy)]
pub struct Size {
    pub entries: usize,
    pub lookups: usize,
}

/// The maps of one crate.
pub trait Maps {
    type Hasher: BuildHasher + Default;
    type Map<K: Key, S: BuildHasher + Default>: Subject<K>;
}

impl Job {
    pub fn run<M: Maps>(self, size: Size) -> Result<Vec<Reading>> {
        fn keyed<K: Key, S: BuildHasher + Default, M: Maps>(size: Size) -> Result<Vec<Reading>> {
            Ok(grow_and_look_up(M::Map::<K, S>::default(), size)?.1)
        }
        match self {
            Self::Strings => keyed::<String, M::Hasher, M>(size),
            Self::Siphash => keyed::<String, RandomState, M>(size),
            Self::Arrays => keyed::<[u8; 16], M::Hasher, M>(size),
            Self::Wide => keyed::<u128, M::Hasher, M>(size),
            _ => self.run_on_integers::<M::Map<u64, M::Hasher>>(size),
        }
    }

    pub fn run_on_integers<M: Subject<u64>>(self, size: Size) -> Result<Vec<Reading>> {
        Ok(match self {
            Self::Integers => {
                let (mut map, mut readings) = grow_and_look_up(M::default(), size)?;
                let hits = Lookups::hits(size.entries, size.lookups..2 * size.lookups);
                readings.push((Metric::Batch, hits.time(|keys| map.find_batch(keys))));
                readings.push((Metric::Chained, chained(&map, size)));
                readings.extend(iterate(&map, size.entries));
                readings.push((Metric::Remove, remove(&mut map, size)));
                readings
            }
            Self::Pause => vec![(Metric::Pause, longest_pause::<M>(size.entries))],
            Self::Extend => vec![(Metric::Insert, extend::<M>(size.entries, true))],
            Self::ExtendUnsized => vec![(Metric::Insert, extend::<M>(size.entries, false))],
            Self::Entry => vec![(Metric::Insert, count_each::<M>(size.entries))],
            Self::Load80 => grow_and_look_up(M::with_min_load(0.8), size)?.1,
            Self::Load90 => grow_and_look_up(M::with_min_load(0.9), size)?.1,
            Self::Load98 => grow_and_look_up(M::with_min_load(0.98), size)?.1,
            Self::Transient => vec![(Metric::Insert, transient::<M>(size))],
            _ => return Err("this map does not take part in this job".into()),
        })
    }
}

fn grow_and_look_up<K: Key, M: Subject<K>>(mut map: M, size: Size) -> Result<(M, Vec<Reading>)> {
    let Size { entries, lookups } = size;
    let mut keys = sequence::<K>(0..entries);

    reset_peak()?;
    let before = Usage::current()?.resident;
    // Draining keeps the keys' vector resident, so all of the rise belongs to the map.
    let ((), insert) = timed(entries, || map.put_each(keys.drain(..)));
    let rise = Usage::current()?.peak.saturating_sub(before);
    let peak = rise as f64 / (entries * (size_of::<K>() + size_of::<u64>())) as f64;

    let hit = Lookups::hits(entries, 0..lookups).time(|keys| map.find_each(keys));
    let miss = Lookups::misses(entries, 0..lookups).time(|keys| map.find_each(keys));
    let times = [(Metric::Insert, insert), (Metric::Hit, hit), (Metric::Miss, miss)];
    Ok((map, times.into_iter().chain([(Metric::Peak, peak)]).collect()))
}

/// Each value found chooses the next key, so no two lookups overlap.
#[inline(never)]
fn chained(map: &impl Subject<u64>, size: Size) -> f64 {
    let steps = size.lookups.div_ceil(2);
    // The step goes in the high half, so that the walk never falls into a short cycle.
    let next = |last: u64, step: u64| pick(last ^ (step << 32), size.entries);
    let look_up = |last, step| map.find(&u64::nth(next(last, step))).expect("the key was inserted");
    let (end, time) = timed(steps, || (0..steps as u64).fold(0, look_up));
    assert_eq!(end, (0..steps as u64).fold(0, next), "the lookups gave wrong values");
    time
}

/// A `for` loop calls `next`; `fold`, which `for_each` and `sum` use, lets a map run its own loop.
#[inline(never)]
fn iterate(map: &impl Subject<u64>, entries: usize) -> [Reading; 2] {
    let add = |sum: u64, (key, value): (&u64, &u64)| sum.wrapping_add(key ^ value);
    let (looped, loop_time) = timed(entries, || {
        let mut sum = 0;
        for entry in map.entries() {
            sum = add(sum, entry);
        }
        sum
    });
    let (folded, fold_time) = timed(entries, || black_box(map).entries().fold(0, add));
    let expected = (0..entries as u64).fold(0, |sum, index| add(sum, (&u64::nth(index), &index)));
    assert_eq!([looped, folded], [expected; 2], "iteration gave wrong entries");
    [(Metric::Loop, loop_time), (Metric::Fold, fold_time)]
}

/// Removes evenly spaced entries, at most a fifth of them, since an emptier table is a faster one.
#[inline(never)]
fn remove(map: &mut impl Subject<u64>, size: Size) -> f64 {
    let indices = (0..size.entries as u64).step_by((size.entries / size.lookups).max(5));
    let expected: Found = indices.clone().map(Some).collect();
    let removals = Lookups { keys: indices.map(u64::nth).collect(), expected };
    removals.time(|keys| keys.iter().map(|key| map.take(key)).collect())
}

#[inline(never)]
fn count_each<M: Subject<u64>>(entries: usize) -> f64 {
    let (keys, mut map) = (sequence::<u64>(0..entries), M::default());
    let ((), time) = timed(entries, || keys.iter().for_each(|&key| map.count(key)));
    assert_eq!(map.entries().len(), entries);
    time
}

/// Builds a map and drops it, again and again, as a service may do for each request.
fn transient<M: Subject<u64>>(size: Size) -> f64 {
    let (keys, rounds) = (sequence::<u64>(0..size.entries), size.lookups.div_ceil(size.entries));
    let build = |_| {
        let mut map = M::default();
        map.put_each(keys.iter().copied());
        assert_eq!(black_box(&map).entries().len(), size.entries);
    };
    timed(rounds * size.entries, || (0..rounds).for_each(build)).1
}

/// Reading the clock after each insert slows them all, so this is a job of its own.
fn longest_pause<M: Subject<u64>>(entries: usize) -> f64 {
    let keys = sequence::<u64>(0..entries);
    let mut map = M::default();
    let mut longest = Duration::ZERO;
    let mut last = Instant::now();
    for (key, value) in keys.into_iter().zip(0..) {
        black_box(map.put(key, value));
        let now = Instant::now();
        longest = longest.max(now - last);
        last = now;
    }
    assert_eq!(map.entries().len(), entries);
    longest.as_secs_f64() * 1e3
}

/// Told the length, the peers allocate once and never resize. Our map does not act on a size hint.
fn extend<M: Subject<u64>>(entries: usize, length_known: bool) -> f64 {
    let keys = sequence::<u64>(0..entries);
    let mut pairs = keys.iter().copied().zip(0..);
    let mut map = M::default();
    let ((), time) = timed(entries, || {
        if length_known {
            map.extend(pairs);
        } else {
            map.extend(std::iter::from_fn(|| pairs.next()));
        }
    });
    assert_eq!(map.entries().len(), entries);
    time
}
