//! Roughly how many entries each shard has, for any thread to read without a lock.
//!
//! Keys are spread evenly, so shards with as many entries keep them for as long. A cache therefore
//! takes room from the shard that has most.

use crate::ceiling::try_filled;
use crate::error::Error;
use crate::primitives::atomic::{AtomicUsize, Ordering::Relaxed};

/// A count is written only when it is off by this share, so a steady map leaves the cache lines
/// shared.
const TOLERANCE_SHARE: usize = 64;

pub struct Census {
    counts: Box<[AtomicUsize]>,
    most: AtomicUsize,
}

impl Census {
    pub fn new(shards: usize) -> Result<Self, Error> {
        Ok(Self { counts: try_filled(shards, AtomicUsize::default)?, most: AtomicUsize::new(0) })
    }

    #[inline]
    pub fn report(&self, shard: usize, len: usize) {
        if self.counts[shard].load(Relaxed).abs_diff(len) > len / TOLERANCE_SHARE {
            self.counts[shard].store(len, Relaxed);
            self.fullest();
        }
    }

    /// The shard with the most entries, unless all seem to be empty.
    pub fn fullest(&self) -> Option<usize> {
        let counts = self.counts.iter().map(|count| count.load(Relaxed));
        let (most, shard) = counts.zip(0..).max()?;
        self.most.store(most, Relaxed);
        (most > 0).then_some(shard)
    }

    /// Whether a shard of `len` entries has so few that another should evict in its place.
    #[inline]
    pub fn is_behind(&self, len: usize) -> bool {
        len + len / 8 + 8 < self.most.load(Relaxed)
    }
}
