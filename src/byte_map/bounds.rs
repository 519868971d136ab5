//! The sizes that follow from a map's ceiling. They are worked out when they are needed, so they
//! follow `set_limit` too.

use super::encoding::{Head, LARGEST_BLOCK};
use crate::error::{Cause, Error};
use crate::raw::whole_pages;

pub const LONGEST_KEY: usize = u16::MAX as usize;

#[inline]
pub fn longest_value(ceiling: usize) -> usize {
    ceiling / 2
}

/// Refuses a key or a value of more than `most` bytes.
pub fn check_len(part: &'static str, bytes: usize, most: usize) -> Result<(), Error> {
    if bytes > most { Err(Error::new(Cause::TooLarge { part, bytes, most })) } else { Ok(()) }
}

/// The longest key and value that a load keeps in its buffer while it reads the next block. More
/// make larger batches, and leave a store less room.
pub fn load_carry(ceiling: usize) -> usize {
    const KIB: usize = 1 << 10;
    let bytes = (ceiling / 256).clamp(4 * KIB, 64 * KIB).max((ceiling / 2048).min(512 * KIB));
    whole_pages(bytes + LARGEST_BLOCK) - LARGEST_BLOCK - Head::LONGEST
}

/// The buffer that a load holds while it runs. The map's fixed bytes cover its page table.
pub fn load_bytes(ceiling: usize) -> usize {
    load_carry(ceiling) + Head::LONGEST + LARGEST_BLOCK
}
