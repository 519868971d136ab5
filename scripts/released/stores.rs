//! Checks that a store which the last release filled and saved loads whole into today's `ByteMap`,
//! under the same limit. That release is linked as the crate `released`.
//! `scripts/check-released` builds and runs this program.

use std::error::Error;
use std::ops::RangeInclusive;
use std::process::ExitCode;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// A key is the number of its entry.
const KEY_BYTES: usize = size_of::<u64>();

/// Below this limit every size of value is tried. At it only a few are, since each takes seconds.
const LARGEST_LIMIT: usize = 256 * MIB;
const LIMITS: [usize; 8] =
    [384 * KIB, 512 * KIB, MIB, 3 * MIB, 8 * MIB, 16 * MIB, 64 * MIB, LARGEST_LIMIT];

/// These numbers of shards are also tried at their least limits, where the cost of a shard matters
/// most.
const CROWDS: [usize; 9] = [1, 2, 3, 4, 6, 7, 12, 16, 64];

/// Topping up goes on to smaller values after this many refusals. A store that refuses one entry
/// may still have room for another one in a different shard or size class.
const REFUSALS: usize = 64;

type Sizes = RangeInclusive<usize>;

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

    fn insert_until_refused(&mut self, store: &released::ByteMap, sizes: &Sizes) {
        loop {
            self.count += 1;
            let random = (self.count.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
            let len = sizes.start() + random % (sizes.end() - sizes.start() + 1);
            let value = &self.bytes[self.count as usize % Self::OFFSETS..][..len];
            if store.insert(self.count.to_le_bytes(), value).is_err() {
                return;
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Settings {
    limit: usize,
    shards: Option<usize>,
}

impl Settings {
    /// Every combination that the released builder accepts.
    fn all() -> Vec<Self> {
        let mut all = Vec::new();
        for limit in LIMITS {
            for shards in [None, Some(1), Some(16)] {
                all.push(Self { limit, shards });
            }
        }
        all.retain(|settings| settings.released_store().is_ok());
        all.extend(CROWDS.map(Self::least_for));
        all
    }

    /// The least limit, in whole KiB, that the released builder accepts for that many shards.
    fn least_for(shards: usize) -> Self {
        let mut settings = Self { limit: KIB, shards: Some(shards) };
        while settings.released_store().is_err() {
            settings.limit += KIB;
        }
        settings
    }

    fn released_store(self) -> Result<released::ByteMap, released::Error> {
        let builder = released::ByteMap::builder().limit(self.limit).evict(false);
        match self.shards {
            Some(count) => builder.shards(count).build(),
            None => builder.build(),
        }
    }

    fn todays_store(self) -> Result<dysect::ByteMap, dysect::Error> {
        let builder = dysect::ByteMap::builder().limit(self.limit).evict(false);
        match self.shards {
            Some(count) => builder.shards(count).build(),
            None => builder.build(),
        }
    }

    fn sizes_of_values(self) -> Vec<Sizes> {
        let exactly = |payload: usize| payload - KEY_BYTES..=payload - KEY_BYTES;
        // No map takes a value of more than half of its limit.
        let longest = self.limit / 2;
        let large = 128 * KIB..=(256 * KIB).min(longest);
        let mut sizes = vec![20..=500, 60_000..=70_000, large, longest / 8..=longest];
        if self.limit < LARGEST_LIMIT {
            sizes.extend([0..=0, 0..=9, 4000..=4200, exactly(8192), exactly(32_768)]);
            sizes.extend([8300..=8300, 0..=70_000, 0..=self.limit / 5]);
        }
        sizes
    }
}

fn fill_to_the_brim(store: &released::ByteMap, sizes: &Sizes) {
    let mut longest = *sizes.end();
    let mut entries = Entries::new(longest);
    entries.insert_until_refused(store, sizes);
    loop {
        for _ in 0..REFUSALS {
            entries.insert_until_refused(store, &(longest / 2..=longest));
        }
        if longest == 0 {
            return;
        }
        longest /= 2;
    }
}

fn check_load(settings: Settings, sizes: &Sizes) -> Result<(), Box<dyn Error>> {
    let old = settings.released_store()?;
    fill_to_the_brim(&old, sizes);
    let mut snapshot = Vec::new();
    let saved = old.write_to(&mut snapshot)?;

    let new = settings.todays_store()?;
    let loaded = new
        .read_from(snapshot.as_slice())
        .map_err(|error| format!("{} of {saved} entries loaded: {error}", error.loaded()))?;
    let mut intact = 0;
    old.for_each(|key, value| {
        intact += u64::from(new.read(key, |found| found == value) == Some(true));
    });
    if saved == 0 || [loaded, intact, new.len() as u64] != [saved; 3] {
        return Err(format!("of {saved} entries, {loaded} loaded and {intact} are intact").into());
    }
    let peak = new.stats().peak_bytes;
    if peak > settings.limit {
        return Err(format!("the load took {peak} bytes").into());
    }
    Ok(())
}

fn main() -> ExitCode {
    let mut checked = 0;
    let mut failed = 0;
    for settings in Settings::all() {
        for sizes in settings.sizes_of_values() {
            checked += 1;
            if let Err(error) = check_load(settings, &sizes) {
                eprintln!("{settings:?}, values of {sizes:?} bytes: {error}");
                failed += 1;
            }
        }
    }
    let page = dysect::vmem::page_size() / KIB;
    println!("stores on pages of {page} KiB: {checked} loads checked, {failed} failed");
    if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
