//! Replays requests, and counts those that miss. A miss inserts its key.

use std::path::PathBuf;

use dysect::ByteMap;
use dysect::vmem::ByteSize;

use crate::common::Result;
use crate::common::entries::{USUAL, mean_payload, value, with_key};
use crate::common::keys::scramble;
use crate::contender::{Contender, Room};
use crate::patterns::Pattern;
use crate::trace;
use crate::work::{Record, Subject, insert};

const PATTERNS: [(Pattern, &str); 6] = [
    (Pattern::Zipf(1.0), "Zipf 1.0"),
    (Pattern::Zipf(0.8), "Zipf 0.8"),
    (Pattern::Thrice, "Each key three times"),
    (Pattern::NewSet, "A new set after 20 rounds"),
    (Pattern::Loop, "A loop of 1.5 times the room"),
    (Pattern::Scans, "A hot set between scans"),
];

/// The limits along a curve, in quarters of its workload's.
pub const QUARTERS: [usize; 4] = [1, 2, 4, 8];

enum Source {
    Trace(PathBuf, trace::Format),
    Pattern(Pattern),
}

pub struct Workload {
    pub name: String,
    pub limit: usize,
    /// Whether its values have 100 B to 1 MB, and not 20 to 500 B.
    pub has_wide_sizes: bool,
    source: Source,
}

/// The entries with the usual sizes that a full `ByteMap` holds.
fn entries_within(limit: usize) -> Result<usize> {
    let cache = ByteMap::cache(limit)?;
    (0..2 * limit / mean_payload(&USUAL)).for_each(|id| insert(&cache, id as u64, &USUAL));
    Ok(cache.len())
}

/// A length from 100 B to 1 MB. Half are below 400 B, and the mean is 10 KB.
fn wide_length(id: u64) -> usize {
    (100.0 / (1.0 - 0.99 * scramble(!id) as f64 / u64::MAX as f64).powi(2)) as usize
}

impl Workload {
    pub fn of_trace(
        (path, limit): &(PathBuf, usize),
        format: trace::Format,
        has_wide_sizes: bool,
    ) -> Self {
        let name = path.file_stem().unwrap_or_default().display().to_string();
        Self { name, limit: *limit, has_wide_sizes, source: Source::Trace(path.clone(), format) }
    }

    pub fn generated(limit: usize) -> impl Iterator<Item = Self> {
        PATTERNS.into_iter().map(move |(pattern, name)| Self {
            name: name.into(),
            limit,
            has_wide_sizes: false,
            source: Source::Pattern(pattern),
        })
    }

    pub fn title(&self) -> String {
        format!("{} in {}", self.name, ByteSize(self.limit as u64))
    }

    /// The other patterns are made for one size of cache.
    pub fn has_curve(&self) -> bool {
        !self.has_wide_sizes
            && matches!(self.source, Source::Trace(..) | Source::Pattern(Pattern::Zipf(1.0)))
    }

    /// Records the percentages of the requests and of their bytes that miss. The cache has so many
    /// `quarters` of the limit, or with `by_entries` as many entries as `ByteMap` holds in that.
    pub fn replay(
        &self,
        contender: Contender,
        quarters: usize,
        by_entries: bool,
        record: Record<'_>,
    ) -> Result<()> {
        let ids = match &self.source {
            Source::Trace(path, format) => {
                trace::read(path, *format).map_err(|error| format!("{error:#}"))?
            }
            // Each process must get the same requests, so this goes by a count that is not random.
            Source::Pattern(pattern) => {
                pattern.requests((self.limit / 100 * 88 / mean_payload(&USUAL)) as u64)
            }
        };
        let limit = self.limit / 4 * quarters;
        let room = match by_entries && contender != Contender::Dysect {
            true => Room::Entries(entries_within(limit)?),
            false => Room::Bytes(limit),
        };
        let sizes = if self.has_wide_sizes { vec![USUAL, 100..=1_000_000] } else { vec![USUAL] };
        let subject = Subject::with_room(contender, room, &sizes)?;
        let (mut found, mut misses, mut missed_bytes, mut bytes) = (Vec::new(), 0.0, 0.0, 0.0);
        for &id in &ids {
            let sizes = if self.has_wide_sizes { wide_length(id)..=wide_length(id) } else { USUAL };
            let len = value(id, &sizes).len() as f64;
            if !with_key(id, |key| subject.cache.get(key, &mut found)) {
                insert(&*subject.cache, id, &sizes);
                (misses, missed_bytes) = (misses + 1.0, missed_bytes + len);
            }
            bytes += len;
        }
        record("misses", 100.0 * misses / ids.len() as f64);
        record("missed-bytes", 100.0 * missed_bytes / bytes);
        subject.record_resident("", record)
    }
}
