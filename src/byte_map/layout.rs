//! What follows from a map's limit when it is built, and what that costs.

use super::encoding::Head;
use super::records::Records;
use super::shard::Shard;
use super::snapshot::LARGEST_BLOCK;
use crate::error::{Cause, Error};
use crate::sync::{MOST_SHARDS, Shards};
use crate::vmem;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

pub const LONGEST_KEY: usize = u16::MAX as usize;

/// A map with no ceiling is laid out as for this one.
const NOMINAL_LIMIT: usize = 256 * MIB;

/// What `malloc` may keep of the blocks that a shard's index and lists leave behind as they grow.
const ALLOCATOR_SLACK: usize = 64 * KIB;

/// The share of the limit up to which an entry lies in a size class, and that of a small map. A
/// larger entry is a mapping, of which a process cannot have very many; but each buffer is this
/// large.
const INLINE_SHARE: usize = 2048;
const SMALL_INLINE_SHARE: usize = 128;

/// What a shard needs beside its first entry: a step of its pool, and its index and lists.
const FIRST_ENTRY_BYTES: usize = 20 * KIB;

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub shards: usize,
    /// The most bytes of key and value that lie in a size class, and the size of each buffer.
    pub largest_inline: usize,
    /// The buffers in which a closure is shown a value that lies in pieces.
    pub buffers: usize,
    /// What the map holds even when it is empty.
    pub fixed_bytes: usize,
}

impl Layout {
    pub fn new(ceiling: Option<usize>, shards: Option<usize>) -> Result<Self, Error> {
        let Some(limit) = ceiling else { return Ok(Self::unchecked(NOMINAL_LIMIT, shards)) };
        let layout = Self::unchecked(limit, shards);
        let mut least = layout.least_limit();
        if limit >= least {
            return Ok(layout);
        }
        // A higher limit has larger buffers, so the error looks for one that does work.
        while let higher = Self::unchecked(least, shards).least_limit()
            && higher > least
        {
            least = higher;
        }
        Err(Error::new(Cause::LeastLimit { limit, least }))
    }

    fn unchecked(limit: usize, shards: Option<usize>) -> Self {
        // Each shard leaves some chunks half used, whose share of the limit falls as that rises.
        let shards = shards.unwrap_or(1 << (limit / MIB).isqrt().clamp(1, MOST_SHARDS).ilog2());
        let least_inline = (limit / SMALL_INLINE_SHARE).clamp(4 * KIB, 64 * KIB);
        let largest_inline = (limit / INLINE_SHARE).clamp(least_inline, 64 * MIB);
        let buffers = (shards / 4).clamp(1, 8);
        let each_shard = Shards::<Shard>::SHARD_BYTES
            + Records::fixed_bytes(largest_inline)
            // The page tables of its pool and its index, where they begin and end.
            + 3 * vmem::page_size()
            + (limit / shards / 256).min(ALLOCATOR_SLACK);
        // One buffer more is that of a pass.
        let all_buffers = (buffers + 1) * (largest_inline + KIB);
        let quota = Records::class_count(largest_inline) * size_of::<u64>();
        let fixed_bytes = shards * each_shard + all_buffers + quota;
        Self { shards, largest_inline, buffers, fixed_bytes }
    }

    /// The buffer that a load holds while it runs: a block, after most of an entry.
    pub fn load_bytes(&self) -> usize {
        (self.largest_inline + Head::LONGEST + LARGEST_BLOCK).next_multiple_of(vmem::page_size())
    }

    /// The least limit in which the largest entry has room.
    pub fn least_limit(&self) -> usize {
        let beside_value = LONGEST_KEY + FIRST_ENTRY_BYTES + 2 * vmem::page_size();
        let needed = self.fixed_bytes + self.load_bytes() + beside_value;
        (2 * needed + needed / 32).next_multiple_of(64 * KIB)
    }
}

#[inline]
pub fn longest_value(limit: usize) -> usize {
    limit / 2
}

/// Refuses an entry that a map with this limit does not take.
#[inline]
pub fn check_size(key_len: usize, value_len: usize, limit: usize) -> Result<(), Error> {
    let check = |part: &'static str, bytes: usize, most: usize| {
        if bytes > most { Err(Error::new(Cause::TooLarge { part, bytes, most })) } else { Ok(()) }
    };
    check("key", key_len, LONGEST_KEY)?;
    check("value", value_len, longest_value(limit))
}
