//! Converts between entries and buckets, the same way for every table.

use std::ops::Range;

use crate::error::{Cause, Error};
use crate::raw::bucket::Shape;

/// What each kind of spare room may take, so that the constant in the memory bound covers it
/// however large the entries are.
const SPARE_BYTES: usize = 48 << 10;

/// As many as `wanted` spare slots, or fewer if entries are large.
pub fn spare_slots(shape: &Shape, wanted: usize) -> usize {
    SPARE_BYTES.checked_div(shape.pair.size()).map_or(wanted, |most| most.min(wanted))
}

/// How many entries `buckets` buckets take at `load`.
///
/// The load of a few buckets varies widely, so a handful of slots stay free. A single bucket can
/// be filled, and at a load of 1 the caller has asked for no margin.
#[inline(never)]
pub fn entries_at(shape: &Shape, buckets: usize, load: f64) -> usize {
    const MARGIN: usize = 16;
    let slots = buckets * shape.slots;
    if buckets <= 1 || load >= 1.0 {
        return slots;
    }
    let margin = spare_slots(shape, MARGIN.min(slots / 4));
    ((slots as f64 * load) as usize + 1).saturating_sub(margin).clamp(shape.slots, slots)
}

/// The first number of `range` for which `holds`, or its end. `holds` turns true only once.
pub fn least(mut range: Range<usize>, holds: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start + range.len() / 2;
        range = if holds(middle) { range.start..middle } else { middle + 1..range.end };
    }
    range.start
}

/// The fewest buckets, up to `most`, that take `entries` at `load`.
pub fn buckets_for(shape: &Shape, entries: usize, load: f64, most: usize) -> Result<usize, Error> {
    // No allocation has more bytes than an `isize` counts, which binds first on a 32-bit target.
    let most = most.min(isize::MAX as usize / shape.bucket.table_bytes(1));
    let buckets = least(1..most + 1, |buckets| entries_at(shape, buckets, load) >= entries);
    if buckets <= most { Ok(buckets) } else { Err(too_many(entries)) }
}

pub fn too_many(asked: usize) -> Error {
    Error::new(Cause::TooManyEntries { asked })
}

/// The margin for shrinking of a table that `doubles` at its number of buckets, or may just have
/// doubled to it. Such a table must not shrink back at once.
pub fn margin_for_doubling(
    capacity: usize,
    buckets: usize,
    doubles: impl Fn(usize) -> bool,
) -> Option<usize> {
    if doubles(buckets) {
        Some(capacity - capacity / 4)
    } else {
        doubles(buckets / 2).then_some(capacity / 8 * 5)
    }
}
