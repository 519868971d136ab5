//! What a child process does with one cache. Sizes are drawn from each key.

use std::ops::Range;
use std::time::Instant;

use dysect::vmem::{Usage, reset_peak};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

use crate::common::entries::{MEAN_KEY, Sizes, USUAL, value, with_key};
use crate::common::keys::scramble;
use crate::common::threads::on_threads;
use crate::common::{Result, timed};
use crate::contender::{Cache, Contender, USUAL_PAYLOAD};

/// The sizes of the values, one after the other, and how to name them.
pub const PHASES: [(Sizes, &str); 4] = [
    (USUAL, "20 to 500 B"),
    (20..=60, "20 to 60 B"),
    (400..=500, "400 to 500 B"),
    (8 << 10..=12 << 10, "8 to 12 KiB"),
];

/// The readings in each phase. Between two, a quarter of the limit is written.
pub const STEPS: usize = 10;
const WRITERS: u64 = 4;

/// How often each key is asked for while sizes shift.
const REQUESTS: usize = 3;

/// Where a child sends each figure, with its name.
pub type Record<'a> = &'a mut dyn FnMut(&str, f64);

#[inline]
fn insert(cache: &dyn Cache, id: u64, sizes: &Sizes) {
    with_key(id, |key| cache.insert(key, value(id, sizes)));
}

/// A cache, and the resident size just before it was made.
pub struct Subject {
    cache: Box<dyn Cache>,
    limit: usize,
    baseline: u64,
}

impl Subject {
    pub fn new(contender: Contender, limit: usize) -> Result<Self> {
        // The pages of a cache's code are not its memory, so another runs them first. It stays, so
        // that `malloc` has none of its blocks to hand out again.
        let first = Box::leak(contender.with_limit(1 << 20)?);
        (0..20_000).for_each(|id| insert(first, id, &USUAL));
        Usage::current()?;
        reset_peak()?;
        let baseline = Usage::current()?.resident;
        Ok(Self { cache: contender.with_limit(limit)?, limit, baseline })
    }

    fn record_sizes(&self, suffix: &str, record: Record<'_>) -> Result<()> {
        let Usage { resident, peak, .. } = Usage::current()?;
        let rise = |bytes: u64| bytes.saturating_sub(self.baseline) as f64;
        record(&format!("resident{suffix}"), rise(resident));
        record(&format!("peak{suffix}"), rise(peak.max(resident)));
        record(&format!("payload{suffix}"), self.cache.payload() as f64);
        Ok(())
    }

    /// Looks up an id, inserts it after a miss, and says whether it hit.
    fn request(&self, id: u64, sizes: &Sizes, value: &mut Vec<u8>) -> bool {
        let is_hit = with_key(id, |key| self.cache.get(key, value));
        if !is_hit {
            insert(&*self.cache, id, sizes);
        }
        is_hit
    }

    /// Writes ten times the limit in new entries, while their sizes shift.
    pub fn shift(&self, record: Record<'_>) -> Result<()> {
        let mut next = 0;
        for step in 0..PHASES.len() * STEPS {
            let sizes = &PHASES[step / STEPS].0;
            let payload = MEAN_KEY + sizes.start().midpoint(*sizes.end());
            let count = (self.limit / 4 / payload) as u64;
            let write = |ids: Range<u64>| {
                let mut value = Vec::new();
                // The peers would admit no entry that is never read, and keep their first for ever.
                for id in ids.flat_map(|id| [id; REQUESTS]) {
                    self.request(id, sizes, &mut value);
                }
            };
            on_threads(WRITERS, next..next + count, write);
            next += count;
            self.record_sizes(&step.to_string(), record)?;
        }
        Ok(())
    }

    /// Times inserts into a full cache and then hits, on so many threads.
    pub fn speed(&self, threads: u64, operations: usize, record: Record<'_>) -> Result<()> {
        let (cache, full) = (&*self.cache, (2 * self.limit / USUAL_PAYLOAD) as u64);
        let write = |ids: Range<u64>| ids.for_each(|id| insert(cache, id, &USUAL));
        let end = full + operations as u64;
        on_threads(threads, 0..full, write);
        record("insert", timed(operations, || on_threads(threads, full..end, write)).1);
        self.record_sizes("", record)?;

        let is_there = |id: &u64| with_key(*id, |key| cache.contains(key));
        let present: Vec<u64> = (0..end).filter(is_there).collect();
        let draw = |number: u64| present[scramble(number) as usize % present.len()];
        let wanted: Vec<u64> = (0..operations as u64).map(draw).collect();
        let read = |numbers: Range<u64>| {
            let (mut value, ids) =
                (Vec::new(), &wanted[numbers.start as usize..numbers.end as usize]);
            let hits = ids.iter().filter(|&&id| with_key(id, |key| cache.get(key, &mut value)));
            // moka may still have a few evictions to make.
            assert!(hits.count() >= ids.len() / 10 * 9, "the lookups must hit");
        };
        record("hit", timed(operations, || on_threads(threads, 0..operations as u64, read)).1);

        let time_one = |id: u64| {
            let start = Instant::now();
            insert(cache, id, &USUAL);
            start.elapsed().as_nanos() as f64
        };
        let mut times: Vec<f64> = (end..end + operations as u64 / 4 + 1).map(time_one).collect();
        times.sort_by(f64::total_cmp);
        record("slow-insert", times[times.len() - 1 - times.len() / 10_000]);
        Ok(())
    }

    pub fn replay(&self, ids: &[u64], record: Record<'_>) -> Result<()> {
        let (mut value, mut misses) = (Vec::new(), 0);
        for &id in ids {
            misses += u32::from(!self.request(id, &USUAL, &mut value));
        }
        record("misses", 100.0 * f64::from(misses) / ids.len() as f64);
        self.record_sizes("", record)
    }
}

/// Requests for as many keys, whose popularity follows Zipf's law with this exponent.
pub fn zipf(requests: usize, exponent: f64) -> Result<Vec<u64>> {
    let (popularity, random) = (Zipf::new(requests as f64, exponent)?, SmallRng::seed_from_u64(1));
    Ok(random.sample_iter(popularity).take(requests).map(|rank| rank as u64).collect())
}
