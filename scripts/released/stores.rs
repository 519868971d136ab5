//! Compares today's `ByteMap` with the released one, which is linked as the crate `released`.
//! `scripts/check-released` builds and runs this program.
//!
//! It checks that whatever fitted under a limit in the release still fits under it. With
//! `--shares` it checks nothing, and prints how much of each limit the two libraries fill with
//! payload.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, thread};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// A key is the number of its entry.
const KEY_BYTES: usize = size_of::<u64>();

/// About what a map holds for each entry beside its key and value.
const ENTRY_OVERHEAD: usize = 13;

/// Below this limit every size of value is tried. At it only a few are, since each takes seconds.
const LARGEST_LIMIT: usize = 256 * MIB;
const LIMITS: [usize; 8] =
    [384 * KIB, 512 * KIB, MIB, 3 * MIB, 8 * MIB, 16 * MIB, 64 * MIB, LARGEST_LIMIT];

/// The manual says that a store with a higher limit may need more room on large pages.
const LARGE_PAGE_LIMIT: usize = 128 * MIB;

/// Limits near the least for these numbers of shards, where the cost of a shard matters most.
const CROWDED: [(usize, usize); 13] = [
    (442 * KIB, 1),
    (558 * KIB, 1),
    (1208 * KIB, 1),
    (2133 * KIB, 1),
    (400 * KIB, 2),
    (472 * KIB, 3),
    (512 * KIB, 4),
    (576 * KIB, 6),
    (640 * KIB, 7),
    (960 * KIB, 12),
    (1280 * KIB, 16),
    (1800 * KIB, 16),
    (6 * MIB, 64),
];

/// Topping up goes on to smaller values after this many refusals. A store that refuses one entry
/// may still have room for another one in a different shard or size class.
const REFUSALS: usize = 64;

type Sizes = RangeInclusive<usize>;

/// What this program needs from the `ByteMap` of either library.
trait Map: Sized {
    fn build(limit: usize, shards: Option<usize>, evict: bool) -> Result<Self, String>;
    /// Returns whether the map took the entry.
    fn accepts(&self, key: &[u8], value: &[u8]) -> bool;
    fn payload(&self) -> usize;
}

macro_rules! implement_map {
    ($library:ident) => {
        impl Map for $library::ByteMap {
            fn build(limit: usize, shards: Option<usize>, evict: bool) -> Result<Self, String> {
                let mut builder = Self::builder().limit(limit).evict(evict);
                if let Some(count) = shards {
                    builder = builder.shards(count);
                }
                builder.build().map_err(|error| error.to_string())
            }

            fn accepts(&self, key: &[u8], value: &[u8]) -> bool {
                self.insert(key, value).is_ok()
            }

            fn payload(&self) -> usize {
                self.stats().payload_bytes
            }
        }
    };
}

implement_map!(dysect);
implement_map!(released);

/// Makes the same sequence of distinct entries in every run.
struct Entries {
    count: u64,
    /// Each value is a slice of these bytes, at an offset that follows from its key.
    bytes: Vec<u8>,
}

impl Entries {
    const OFFSETS: usize = 251;

    fn new(longest_value: usize) -> Self {
        let bytes = (0..longest_value + Self::OFFSETS).map(|at| (at % Self::OFFSETS) as u8);
        Self { count: 0, bytes: bytes.collect() }
    }

    /// Inserts the next entry. Returns its payload, or `None` if the map refuses it.
    fn insert(&mut self, map: &impl Map, sizes: &Sizes) -> Option<usize> {
        self.count += 1;
        let random = (self.count.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
        let len = sizes.start() + random % (sizes.end() - sizes.start() + 1);
        let value = &self.bytes[self.count as usize % Self::OFFSETS..][..len];
        map.accepts(&self.count.to_le_bytes(), value).then_some(KEY_BYTES + len)
    }

    fn insert_until_refused(&mut self, map: &impl Map, sizes: &Sizes) {
        while self.insert(map, sizes).is_some() {}
    }
}

/// One combination of settings and value sizes.
struct Case {
    limit: usize,
    shards: Option<usize>,
    sizes: Sizes,
}

impl Case {
    /// Every combination whose limit and number of shards the released builder accepts.
    fn all() -> Vec<Self> {
        let usual = LIMITS.map(|limit| [None, Some(1), Some(16)].map(|shards| (limit, shards)));
        let crowded = CROWDED.map(|(limit, shards)| (limit, Some(shards)));
        let mut cases = Vec::new();
        for (limit, shards) in usual.into_iter().flatten().chain(crowded) {
            let is_promised = limit <= LARGE_PAGE_LIMIT || dysect::vmem::page_size() == 4 * KIB;
            if is_promised && released::ByteMap::build(limit, shards, false).is_ok() {
                let sizes = Self::sizes_for(limit).into_iter();
                cases.extend(sizes.map(|sizes| Self { limit, shards, sizes }));
            }
        }
        cases
    }

    fn sizes_for(limit: usize) -> Vec<Sizes> {
        let exactly = |payload: usize| payload - KEY_BYTES..=payload - KEY_BYTES;
        // No map takes a value of more than half of its limit.
        let large = 128 * KIB..=(256 * KIB).min(limit / 2);
        let mut sizes = vec![20..=500, 60_000..=70_000, large];
        if limit < LARGEST_LIMIT {
            sizes.extend([0..=0, 0..=9, 4000..=4200, exactly(8192), exactly(32_768)]);
            sizes.extend([8300..=8300, 0..=70_000, 0..=limit / 5]);
        }
        sizes
    }

    /// Fills a released store to the brim, and loads its snapshot into one of today's.
    fn check_load(&self) -> Result<(), String> {
        let old = released::ByteMap::build(self.limit, self.shards, false)?;
        let mut entries = Entries::new(*self.sizes.end());
        entries.insert_until_refused(&old, &self.sizes);
        let halved = |&longest: &usize| (longest > 0).then_some(longest / 2);
        for longest in std::iter::successors(Some(*self.sizes.end()), halved) {
            for _ in 0..REFUSALS {
                entries.insert_until_refused(&old, &(longest / 2..=longest));
            }
        }
        let mut snapshot = Vec::new();
        let saved = old.write_to(&mut snapshot).map_err(|error| error.to_string())?;

        let new = dysect::ByteMap::build(self.limit, self.shards, false)?;
        let loaded = new
            .read_from(snapshot.as_slice())
            .map_err(|error| format!("{} of {saved} entries loaded: {error}", error.loaded()))?;
        let mut intact = 0;
        old.for_each(|key, value| {
            intact += u64::from(new.read(key, |found| found == value) == Some(true));
        });
        if [loaded, intact, new.len() as u64] != [saved; 3] {
            return Err(format!("of {saved} entries, {loaded} loaded and {intact} are intact"));
        }
        match new.stats().peak_bytes {
            peak if peak > self.limit => Err(format!("the load took {peak} bytes")),
            _ => Ok(()),
        }
    }

    /// The payload as a percentage of the limit: of a store at its first refusal, or of a cache
    /// into which twice its limit has been written. It is NaN if the map cannot be built.
    fn share<M: Map>(&self, evict: bool) -> f64 {
        let Ok(map) = M::build(self.limit, self.shards, evict) else { return f64::NAN };
        let (mut entries, mut written) = (Entries::new(*self.sizes.end()), 0);
        while written < 2 * self.limit {
            let Some(payload) = entries.insert(&map, &self.sizes) else { break };
            written += payload + ENTRY_OVERHEAD;
        }
        100.0 * map.payload() as f64 / self.limit as f64
    }

    fn row_of_shares(&self) -> String {
        let cells = [false, true].map(|evict| {
            let old = self.share::<released::ByteMap>(evict);
            format!("{old:.2} | {:.2}", self.share::<dysect::ByteMap>(evict))
        });
        format!("| {self} | {} |", cells.join(" | "))
    }
}

impl Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { limit, shards, sizes } = self;
        write!(f, "{} KiB, {}, values of {sizes:?} B", limit / KIB, spell_shards(*shards))
    }
}

fn spell_shards(shards: Option<usize>) -> String {
    shards.map_or("default shards".to_owned(), |count| format!("shards({count})"))
}

/// The least limit, as the builder's error names it when it is given a limit of one byte.
fn least_limit<M: Map>(shards: Option<usize>) -> Result<usize, String> {
    let error = M::build(1, shards, false).err().ok_or("a limit of one byte was accepted")?;
    let (_, rest) = error.split_once("least limit").unwrap_or_default();
    let least = rest.split(' ').find_map(|word| word.parse().ok());
    least.ok_or_else(|| format!("this error names no least limit: {error}"))
}

fn check_least_limit(shards: Option<usize>) -> Result<(), String> {
    let old = least_limit::<released::ByteMap>(shards)?;
    let new = least_limit::<dysect::ByteMap>(shards)?;
    if new > old {
        return Err(format!("the least limit has risen from {old} to {new} bytes"));
    }
    dysect::ByteMap::build(old, shards, false).map(drop)
}

/// Runs `work` on every case, and returns the results in order. It uses only two threads, since the
/// largest cases take most of a GiB each.
fn for_all_cases<R: Send>(work: impl Fn(&Case) -> R + Sync) -> Vec<R> {
    let (cases, next) = (Case::all(), AtomicUsize::new(0));
    let take_cases = || {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        Vec::from_iter(indices.map_while(|index| Some((index, work(cases.get(index)?)))))
    };
    let mut results = thread::scope(|scope| {
        let (other, mut results) = (scope.spawn(take_cases), take_cases());
        results.extend(other.join().expect("a case panicked"));
        results
    });
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

fn check() -> ExitCode {
    let loads = for_all_cases(|case| case.check_load().map_err(|why| format!("{case}: {why}")));
    let limits = [None].into_iter().chain((1..=1024).map(Some)).map(|shards| {
        check_least_limit(shards).map_err(|why| format!("{}: {why}", spell_shards(shards)))
    });
    let (stores, counts) = (loads.len(), limits.size_hint().0);
    let failures = Vec::from_iter(loads.into_iter().chain(limits).filter_map(Result::err));
    failures.iter().for_each(|failure| eprintln!("{failure}"));
    println!("stores: {stores} loads and {counts} least limits checked, {} failed", failures.len());
    if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn print_shares() -> ExitCode {
    println!("| Payload, % of the limit | Released store | Today | Released cache | Today |");
    println!("|---|---|---|---|---|");
    for_all_cases(Case::row_of_shares).iter().for_each(|row| println!("{row}"));
    ExitCode::SUCCESS
}

fn main() -> ExitCode {
    match Vec::from_iter(env::args().skip(1)).as_slice() {
        [] => check(),
        [flag] if flag == "--shares" => print_shares(),
        _ => {
            eprintln!("usage: stores [--shares]");
            ExitCode::from(2)
        }
    }
}
