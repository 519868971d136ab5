//! All that memory knows about a bucket, and the sizes that follow from it.

/// Up to this size a table is one heap block that doubles. Less would cost small maps system
/// calls; more would add to the constant in the memory bound.
pub const SMALL_BYTES: usize = 64 << 10;

pub const CACHE_LINE: usize = 64;

pub const MARKS_IN_A_WORD: usize = u32::BITS as usize;

/// The bitmap has a bit for each bucket, its mark, and then as many again, which DySECT uses for
/// the buckets that it has yet to split off.
pub fn marks_for(buckets: usize) -> usize {
    buckets.saturating_mul(2)
}

/// The bytes of the bitmap for `buckets` buckets, which are whole words.
pub fn mark_bytes(buckets: usize) -> usize {
    marks_for(buckets).div_ceil(MARKS_IN_A_WORD) * size_of::<u32>()
}

#[derive(Clone, Copy)]
pub struct BucketSize {
    /// The bytes of its keys and values.
    pub bytes: usize,
    /// A power of two.
    pub align: usize,
    /// The bytes that it has in the array of tags.
    pub tag_bytes: usize,
}

impl BucketSize {
    /// The bytes of one bucket with its tags.
    pub fn with_tags(self) -> usize {
        self.bytes + self.tag_bytes
    }

    /// The bytes of `buckets` buckets with their tags and marks, saturating.
    pub fn table_bytes(self, buckets: usize) -> usize {
        buckets.saturating_mul(self.with_tags()).saturating_add(mark_bytes(buckets))
    }

    /// Whether a table of this many buckets may still double.
    pub fn is_small(self, buckets: usize) -> bool {
        buckets.saturating_mul(2 * self.with_tags()) <= SMALL_BYTES
    }

    /// Whether a table on the heap may stay in one piece when its ceiling leaves no room to regroup
    /// it into subtables, which briefly takes several times its size.
    pub fn may_stay_whole(self, buckets: usize) -> bool {
        buckets > 0 && self.is_small(buckets / 4)
    }
}

/// The most that a series of steps charges at any moment, if each takes its first number of bytes
/// and then frees its second.
pub fn peak_cost(steps: impl Iterator<Item = (usize, usize)>) -> usize {
    let (mut added, mut peak) = (0_usize, 0);
    for (taken, freed) in steps.filter(|&(taken, _)| taken > 0) {
        added = added.saturating_add(taken);
        peak = peak.max(added);
        added = added.saturating_sub(freed);
    }
    peak
}
