//! What a record holds beside its key and value.
//!
//! ```text
//! | header | key | value | padding, whose last 6 bytes may be the deadline |
//! ```
//!
//! | Header | Bytes | After four flags |
//! |---|---|---|
//! | Short | 2 | 7 bits for the key's length, and 5 for the padding |
//! | Long | 8 | A flag for an extent; 2 bytes for the key's length; 4 for the padding, or the extent's number |
//!
//! The value takes what is left of the record's class. A deadline comes and goes without moving it.

use crate::byte_map::clock::{Deadline, NEVER};
use crate::byte_map::u48::U48;

const EPOCHS: u16 = 3;
const TIMED: u16 = 4;
const LONG: u16 = 8;
const EXTENT: u16 = 16;

/// The start of a tombstone: a long header with a flag that no record has.
pub const TOMBSTONE: [u8; 2] = (LONG | 32).to_le_bytes();

const SHORT_BYTES: usize = 2;
const LONG_BYTES: usize = 8;
const SHORT_KEYS: usize = 128;
const SHORT_PADDING: usize = 32;

/// A long header and a deadline, which is all that the record of an extent has.
pub const LONGEST: usize = LONG_BYTES + size_of::<U48>();

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Body {
    /// The key and a value of this length follow the header.
    Inline(usize),
    /// They lie in the extent with this number.
    Extent(u32),
}

#[derive(Clone, Copy)]
pub struct Header {
    /// A bit for each kind of scan, which tells whether the latest has visited the record.
    pub epochs: u8,
    pub deadline: Deadline,
    pub key_len: usize,
    pub body: Body,
}

impl Header {
    /// The least bytes that a record with this header takes.
    #[inline]
    pub fn record_len(&self) -> usize {
        let Body::Inline(value_len) = self.body else { return LONGEST };
        let header_len = if self.key_len < SHORT_KEYS { SHORT_BYTES } else { LONG_BYTES };
        header_len
            + self.key_len
            + value_len
            + size_of::<U48>() * usize::from(self.deadline != NEVER)
    }

    /// The header of a record of `size` that starts with `first`, and the header's length. `six_at`
    /// gives six bytes from an offset in the record.
    #[inline(always)]
    pub fn read(
        first: [u8; 2],
        size: usize,
        reads_deadline: bool,
        six_at: impl Fn(usize) -> [u8; 6],
    ) -> (Self, usize) {
        let first = u16::from_le_bytes(first);
        let (len, key_len, number) = if first & LONG == 0 {
            (SHORT_BYTES, usize::from(first >> 4) % SHORT_KEYS, u32::from(first >> 11))
        } else {
            let rest = U48(six_at(SHORT_BYTES)).get();
            (LONG_BYTES, usize::from(rest as u16), (rest >> 16) as u32)
        };
        let deadline = if first & TIMED == 0 || !reads_deadline {
            NEVER
        } else {
            U48(six_at(size - size_of::<U48>())).get()
        };
        let body = match first & (LONG | EXTENT) == LONG | EXTENT {
            true => Body::Extent(number),
            false => Body::Inline(size - len - key_len - number as usize),
        };
        (Self { epochs: (first & EPOCHS) as u8, deadline, key_len, body }, len)
    }

    /// Its bytes in a record of `size`, which is at least `record_len`, and how many they are.
    #[inline]
    pub fn encode(&self, size: usize) -> ([u8; LONG_BYTES], usize) {
        let (form, number, len) = match self.body {
            Body::Extent(number) => (LONG | EXTENT, number as usize, LONG_BYTES),
            Body::Inline(value_len) => match size - SHORT_BYTES - self.key_len - value_len {
                padding if padding < SHORT_PADDING && self.key_len < SHORT_KEYS => {
                    ((self.key_len << 4 | padding << 11) as u16, 0, SHORT_BYTES)
                }
                padding => (LONG, padding + SHORT_BYTES - LONG_BYTES, LONG_BYTES),
            },
        };
        let first = form | u16::from(self.epochs) | (TIMED * u16::from(self.deadline != NEVER));
        (
            (u64::from(first) | (self.key_len as u64) << 16 | (number as u64) << 32).to_le_bytes(),
            len,
        )
    }
}
