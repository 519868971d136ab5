//! What a child process does with one concurrent map. Times are wall-clock nanoseconds, divided by
//! the operations of all threads.

use std::ops::Range;
use std::time::{Duration, Instant};

use dysect::vmem::{Usage, reset_peak};

use super::maps::{Ours, Shared};
use crate::common::keys::{pick, scramble};
use crate::common::threads::on_threads;
use crate::common::{Result, timed};
use crate::job::Size;

/// The inserts that are timed together, so that the clock costs them little.
const TIMED_TOGETHER: u64 = 32;

pub type Figures = Vec<(&'static str, f64)>;

pub fn grow_and_serve<M: Shared>(threads: u64, size: Size) -> Result<Figures> {
    let (Size { entries, lookups }, map) = (size, M::default());
    reset_peak()?;
    let before = Usage::current()?.resident;
    let fill = |ids: Range<u64>| {
        let (mut longest, mut last) = (Duration::ZERO, Instant::now());
        for start in ids.clone().step_by(TIMED_TOGETHER as usize) {
            (start..ids.end.min(start + TIMED_TOGETHER)).for_each(|id| map.put(scramble(id), id));
            let now = Instant::now();
            (longest, last) = (longest.max(now - last), now);
        }
        longest
    };
    let (pauses, insert) = timed(entries, || on_threads(threads, 0..entries as u64, fill));
    let peak = Usage::current()?.peak.saturating_sub(before) as f64 / entries as f64;
    let pause = pauses.into_iter().max().unwrap_or_default().as_secs_f64() * 1e3;

    let time = |count: usize, call: &(dyn Fn(Range<u64>) + Sync)| {
        timed(count, || on_threads(threads, 0..count as u64, call)).1
    };
    let read = |id: u64| assert_eq!(map.find(scramble(id)), Some(id));
    let reads = time(lookups, &|draws| draws.for_each(|draw| read(pick(draw, entries))));
    let mixed = |draw: u64| match pick(!draw, entries) {
        id if draw.is_multiple_of(10) => map.put(scramble(id), id),
        id => read(id),
    };
    let mix = time(lookups, &|draws| draws.for_each(mixed));
    // With more threads than cores, one of the maps takes minutes for as many of these.
    let fewer = lookups.div_ceil(8);
    let hot_reads = time(fewer, &|draws| draws.for_each(|_| read(std::hint::black_box(0))));
    let hot_writes = time(fewer, &|draws| draws.for_each(|_| map.increment(scramble(0))));
    assert_eq!(map.find(scramble(0)), Some(fewer as u64), "an increment was lost");
    let hot = [("hot-read", hot_reads), ("hot-write", hot_writes)];
    let rest =
        [("read", reads), ("mix", mix), ("insert", insert), ("peak", peak), ("pause", pause)];
    Ok(hot.into_iter().chain(rest).collect())
}

fn pairs(ids: Range<u64>) -> impl Iterator<Item = (u64, u64)> {
    ids.map(|id| (scramble(id), id))
}

fn add(sum: &mut u64, more: u64) {
    *sum += more;
}

pub fn extend_shared(threads: u64, entries: usize) -> Figures {
    let map = Ours::default();
    let fill = |ids: Range<u64>| map.extend_with(pairs(ids), add);
    let time = timed(entries, || on_threads(threads, 0..entries as u64, fill)).1;
    assert_eq!(map.len(), entries);
    vec![("extend", time)]
}

pub fn extend_plain(entries: usize) -> Figures {
    let mut map = dysect::HashMap::with_hasher(hashbrown::DefaultHashBuilder::default());
    let time = timed(entries, || map.extend_with(pairs(0..entries as u64), add)).1;
    assert_eq!(map.len(), entries);
    vec![("extend", time)]
}
