//! Runs a small service under one limit for its process, and records each part of its memory.
//!
//! A cache is written to all the time. A map grows slowly, and a heap swells at once and shrinks
//! again. Nothing is told how much room it has.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{process, thread};

use anyhow::Result;
use dysect::vmem::Usage;
use dysect::{Budget, ByteMap, ErrorKind, VmDysect};

use crate::cli::{self, bytes};
use crate::run::{ENTRY_BYTES, Recording, Run, Sample};

const LENGTH: Duration = Duration::from_secs(8);

/// The heap takes half of the limit between these times.
const SWELLING: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(4)];

/// By the end, the map has taken this share of the limit.
const MAP_SHARE: usize = 5;

/// The whole comes first, and the others add up to it.
const PARTS: [&str; 4] = ["process", "cache", "map", "heap and the rest"];

/// Calls `step` for each number up to `count`, evenly over `LENGTH`, or until that is over.
fn paced(start: Instant, count: u64, mut step: impl FnMut(u64) -> Result<()>) -> Result<()> {
    for number in 0..count {
        if number % 1024 == 0 {
            let (due, now) = (LENGTH.mul_f64(number as f64 / count as f64), start.elapsed());
            if now > LENGTH {
                break;
            }
            thread::sleep(due.saturating_sub(now));
        }
        step(number)?;
    }
    Ok(())
}

/// Writes the limit once a second. A cache is refused while all else leaves it no room.
fn write_cache(cache: &ByteMap, limit: usize, start: Instant) -> Result<()> {
    paced(start, limit as u64 / 1000 * LENGTH.as_secs(), |id| {
        match cache.insert(id.to_le_bytes(), &[7; 2000][..id as usize * 7919 % 2000]) {
            Err(error) if error.kind() != ErrorKind::Ceiling => Err(error.into()),
            _ => Ok(()),
        }
    })
}

/// Returns the map, so that it stays until the recording has ended.
fn grow_map(budget: &Budget, size: &AtomicUsize, start: Instant) -> Result<VmDysect<u64, u64>> {
    let mut map = VmDysect::builder().budget(budget.clone()).build()?;
    paced(start, (budget.limit() / MAP_SHARE) as u64 / ENTRY_BYTES, |id| {
        map.checked_insert(id, id).map_err(dysect::Error::from)?;
        size.store(map.allocation_size(), Relaxed);
        Ok(())
    })?;
    Ok(map)
}

fn swell_heap(limit: usize) {
    thread::sleep(SWELLING[0]);
    let heap = black_box(Vec::from_iter((0..64).map(|_| vec![1_u8; limit / 128])));
    thread::sleep(SWELLING[1] - SWELLING[0]);
    drop(heap);
}

pub fn record(limit: usize, interval: Duration) -> Result<Recording> {
    let budget = Budget::for_process(limit)?;
    let cache = ByteMap::builder().budget(budget.clone()).evict(true).build()?;
    let mut runs =
        PARTS.map(|label| Run { label: label.into(), ceiling: None, samples: Vec::new() });
    runs[0].ceiling = Some(limit as u64);
    let progress = cli::progress(Some(LENGTH.as_millis() as u64), "[{wide_bar:.cyan}] {msg:>17}");
    let (map_size, start) = (AtomicUsize::new(0), Instant::now());

    thread::scope(|scope| {
        let writer = scope.spawn(|| write_cache(&cache, limit, start));
        let grower = scope.spawn(|| grow_map(&budget, &map_size, start));
        scope.spawn(|| swell_heap(limit));
        while let time = start.elapsed()
            && time < LENGTH
        {
            let Usage { resident, peak, .. } = Usage::of(process::id())?;
            let [cached, mapped] =
                [cache.allocation_size(), map_size.load(Relaxed)].map(|size| size as u64);
            let sizes = [
                (resident, peak),
                (cached, 0),
                (mapped, 0),
                (resident.saturating_sub(cached + mapped), 0),
            ];
            for (run, (resident, peak)) in runs.iter_mut().zip(sizes) {
                run.samples.push(Sample { time, resident, peak, ..Sample::default() });
            }
            progress.set_position(time.as_millis() as u64);
            progress.set_message(format!("{} resident", bytes(resident)));
            thread::sleep(interval.min(LENGTH - time));
        }
        grower.join().expect("the map's thread does not panic")?;
        writer.join().expect("the cache's thread does not panic")
    })?;
    Ok(Recording { runs: runs.into(), inserts: None })
}
