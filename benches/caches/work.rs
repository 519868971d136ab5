//! What a child process does with one cache. Sizes are drawn from each key.

use std::ops::Range;

use dysect::vmem::{Usage, reset_peak};

use crate::common::entries::{
    LONGEST_VALUE, Sizes, USUAL, mean_payload, touch_values, value, with_key,
};
use crate::common::keys::scramble;
use crate::common::threads::{beside, on_threads};
use crate::common::{Result, timed};
use crate::contender::{Cache, Contender, Room};

/// The sizes of the values, one after the other, and how to name them.
pub const PHASES: [(Sizes, &str); 4] = [
    (USUAL, "20 to 500 B"),
    (20..=60, "20 to 60 B"),
    (400..=500, "400 to 500 B"),
    (8 << 10..=12 << 10, "8 to 12 KiB"),
];

/// The sizes of the large values, and how to name them. The second lies just above 64 KiB.
pub const LARGE: [(Sizes, &str); 2] =
    [(64 << 10..=1 << 20, "64 KiB to 1 MiB"), (65 << 10..=68 << 10, "65 to 68 KiB")];

/// The sizes of the values that one thread hits, and of those that another moves meanwhile.
pub const MIXED: [Sizes; 2] = [200..=200, LONGEST_VALUE..=LONGEST_VALUE];

/// The readings in each phase. Between two, a quarter of the limit is written.
pub const STEPS: usize = 10;
const WRITERS: u64 = 4;

/// How often each key is asked for while sizes shift.
const REQUESTS: usize = 3;

/// The keys in one call of a batched lookup.
pub const BATCH: usize = 64;

/// Where a child sends each figure, with its name.
pub type Record<'a> = &'a mut dyn FnMut(&str, f64);

#[inline]
pub fn insert(cache: &dyn Cache, id: u64, sizes: &Sizes) {
    with_key(id, |key| cache.insert(key, value(id, sizes)));
}

/// Looks up an id, inserts it after a miss, and returns whether it hit.
pub fn request(cache: &dyn Cache, id: u64, sizes: &Sizes, value: &mut Vec<u8>) -> bool {
    let is_hit = with_key(id, |key| cache.get(key, value));
    if !is_hit {
        insert(cache, id, sizes);
    }
    is_hit
}

/// The time that only one in `one_in` of the times exceeds, or NaN if there are none.
fn slowest(mut times: Vec<f64>, one_in: usize) -> f64 {
    times.sort_by(|a, b| b.total_cmp(a));
    times.get(times.len() / one_in).copied().unwrap_or(f64::NAN)
}

/// A cache, and the resident size just before it was made.
pub struct Subject {
    pub cache: Box<dyn Cache>,
    limit: usize,
    baseline: u64,
}

impl Subject {
    pub fn new(contender: Contender, limit: usize, sizes: &[Sizes]) -> Result<Self> {
        Self::with_room(contender, Room::Bytes(limit), sizes)
    }

    pub fn with_room(contender: Contender, room: Room, sizes: &[Sizes]) -> Result<Self> {
        // The pages of a cache's code are not its memory, so another runs them first. It stays, so
        // that `malloc` has none of its blocks to hand out again.
        let first = Box::leak(contender.with_room(Room::Bytes(1 << 20), &[USUAL])?);
        (0..20_000).for_each(|id| insert(first, id, &USUAL));
        touch_values();
        Usage::current()?;
        reset_peak()?;
        let baseline = Usage::current()?.resident;
        let (Room::Bytes(limit) | Room::Entries(limit)) = room;
        Ok(Self { cache: contender.with_room(room, sizes)?, limit, baseline })
    }

    pub fn record_resident(&self, suffix: &str, record: Record<'_>) -> Result<()> {
        let Usage { resident, peak, .. } = Usage::current()?;
        let rise = |bytes: u64| bytes.saturating_sub(self.baseline) as f64;
        record(&format!("resident{suffix}"), rise(resident));
        record(&format!("peak{suffix}"), rise(peak.max(resident)));
        Ok(())
    }

    /// Writes ten times the limit in new entries, while their sizes shift.
    pub fn shift(&self, record: Record<'_>) -> Result<()> {
        let mut next = 0;
        for step in 0..PHASES.len() * STEPS {
            let sizes = &PHASES[step / STEPS].0;
            let count = (self.limit / 4 / mean_payload(sizes)) as u64;
            let write = |ids: Range<u64>| {
                let mut value = Vec::new();
                // The peers would admit no entry that is never read, and keep their first for ever.
                for id in ids.flat_map(|id| [id; REQUESTS]) {
                    request(&*self.cache, id, sizes, &mut value);
                }
            };
            on_threads(WRITERS, next..next + count, write);
            next += count;
            self.record_resident(&step.to_string(), record)?;
            record(&format!("payload{step}"), self.cache.payload(0..next) as f64);
        }
        Ok(())
    }

    /// Times inserts into a full cache and then hits, on so many threads.
    pub fn speed(
        &self,
        sizes: &Sizes,
        threads: u64,
        operations: usize,
        record: Record<'_>,
    ) -> Result<()> {
        let (cache, full) = (&*self.cache, (2 * self.limit / mean_payload(sizes)) as u64);
        let write = |ids: Range<u64>| ids.for_each(|id| insert(cache, id, sizes));
        let end = full + operations as u64;
        on_threads(threads, 0..full, write);
        record("insert", timed(operations, || on_threads(threads, full..end, write)).1);
        self.record_resident("", record)?;
        record("payload", cache.payload(0..end) as f64);

        cache.settle();
        let is_there = |id: &u64| with_key(*id, |key| cache.contains(key));
        let present: Vec<u64> = (0..end).filter(is_there).collect();
        if present.is_empty() {
            return Ok(());
        }
        let draw = |number: u64| present[scramble(number) as usize % present.len()];
        let wanted: Vec<u64> = (0..operations as u64).map(draw).collect();
        let read = |numbers: Range<u64>| {
            let (mut value, ids) =
                (Vec::new(), &wanted[numbers.start as usize..numbers.end as usize]);
            let hits = ids.iter().filter(|&&id| with_key(id, |key| cache.get(key, &mut value)));
            assert!(hits.count() >= ids.len() / 10 * 9, "the lookups must hit");
        };
        record("hit", timed(operations, || on_threads(threads, 0..operations as u64, read)).1);
        let read_batches = || {
            let mut value = Vec::new();
            let hits: usize =
                wanted.chunks(BATCH).map(|ids| cache.get_batch(ids, &mut value)).sum();
            assert!(hits >= operations / 10 * 9, "the lookups must hit");
        };
        record("batched-hit", timed(operations, read_batches).1);

        let time_one = |id: u64| timed(1, || insert(cache, id, sizes)).1;
        let times = (end..end + operations as u64 / 4 + 1).map(time_one).collect();
        record("slow-insert", slowest(times, 10_000));
        Ok(())
    }

    /// Times each hit on a small value, while another thread writes and reads huge ones. The small
    /// values take a sixteenth of the limit, and the huge ones a quarter.
    pub fn mixed(&self, operations: usize, record: Record<'_>) {
        let (cache, [small, huge]) = (&*self.cache, &MIXED);
        let smalls = (self.limit / 16 / mean_payload(small)) as u64;
        let huges = (self.limit / 4 / mean_payload(huge)).max(1) as u64;
        (0..smalls).for_each(|id| insert(cache, id, small));

        let (mut huge_value, mut value) = (Vec::new(), Vec::new());
        let move_huge = |turn: u64| {
            let id = smalls + turn % huges;
            insert(cache, id, huge);
            with_key(id, |key| cache.get(key, &mut huge_value));
        };
        let time_hit = |number: u64| {
            let id = scramble(number) % smalls;
            let (is_hit, time) = timed(1, || request(cache, id, small, &mut value));
            is_hit.then_some(time)
        };
        let times = beside(move_huge, || (0..operations as u64).filter_map(time_hit).collect());
        record("slow-hit", slowest(times, 100));
    }
}
