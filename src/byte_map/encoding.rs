//! Entries one after the other, as a scan copies them and a snapshot holds them.
//!
//! `docs/snapshots.md` states this format, which every later release must read.

use super::clock::Date;

pub const VERSION: u32 = 1;

/// The most bytes in a block of a snapshot. A load needs a buffer of this size, even in the
/// smallest map.
pub const LARGEST_BLOCK: usize = 32 << 10;

/// In the first word, above the two lengths.
const HAS_DATE: u64 = 1 << 63;

/// What comes before an entry's key and value.
#[derive(Clone, Copy)]
pub struct Head {
    pub key_len: u16,
    /// Below 2^47, which no address space exceeds.
    pub value_len: u64,
    pub expires: Option<Date>,
}

impl Head {
    pub const LONGEST: usize = 16;

    /// The bytes of the key and the value.
    #[inline]
    pub fn payload(&self) -> u64 {
        u64::from(self.key_len) + self.value_len
    }

    /// Writes it to the start of `target`, which has room for the longest, and returns its length.
    #[inline]
    pub fn write(&self, target: &mut [u8]) -> usize {
        let flag = if self.expires.is_some() { HAS_DATE } else { 0 };
        let words =
            [flag | self.value_len << 16 | u64::from(self.key_len), self.expires.unwrap_or(0)];
        target[..Self::LONGEST].copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        if self.expires.is_some() { Self::LONGEST } else { Self::LONGEST / 2 }
    }

    /// The head at the start of `bytes` and what follows it, unless it is cut short.
    #[inline]
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (word, rest) = split_word(bytes)?;
        let (expires, rest) = match word & HAS_DATE {
            0 => (None, rest),
            _ => split_word(rest).map(|(date, rest)| (Some(date), rest))?,
        };
        Some((Self { key_len: word as u16, value_len: (word & !HAS_DATE) >> 16, expires }, rest))
    }
}

#[inline]
fn split_word(bytes: &[u8]) -> Option<(u64, &[u8])> {
    bytes.split_first_chunk().map(|(word, rest)| (u64::from_le_bytes(*word), rest))
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    pub expires: Option<Date>,
}

impl<'a> Entry<'a> {
    /// The entry of `head`, if `bytes` start with all of its key and value, and what follows them.
    #[inline]
    pub fn after(head: Head, bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (key, rest) = bytes.split_at_checked(head.key_len.into())?;
        let (value, rest) = rest.split_at_checked(head.value_len.try_into().ok()?)?;
        Some((Self { key, value, expires: head.expires }, rest))
    }

    /// The entry at the start of `bytes` and what follows it, unless it is cut short.
    #[inline]
    pub fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        Head::split(bytes).and_then(|(head, rest)| Self::after(head, rest))
    }
}
