//! What comes before a record's key and value.
//!
//! | Form | Bytes | After three flags |
//! |---|---|---|
//! | Short | 2 | 7 bits for the key's length, and 6 for the padding |
//! | Long | 8 | A flag for a blob; 2 bytes for the key's length; 4 for the padding, or the blob's number |
//!
//! Six bytes follow if there is a deadline. The value takes what is left of the record's class.

use super::pieces::Pieces;
use crate::byte_map::clock::{Deadline, NEVER};
use crate::byte_map::packed::U48;

const MARK: u16 = 1;
const TIMED: u16 = 2;
const LONG: u16 = 4;
const BLOB: u16 = 8;

const SHORT_KEYS: usize = 128;
const SHORT_PADDING: usize = 64;

/// The bytes of the longest header, which is all that the record of a blob has.
pub const LONGEST: usize = 14;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Body {
    /// The key and a value of this length follow the header.
    Inline(usize),
    /// They lie in the blob with this number.
    Blob(usize),
}

#[derive(Clone, Copy)]
pub struct Header {
    /// Tells whether the latest pass has taken the record.
    pub mark: bool,
    pub deadline: Deadline,
    pub key_len: usize,
    pub body: Body,
}

impl Header {
    /// The least bytes that a record with this header takes.
    #[inline]
    pub fn record_len(&self) -> usize {
        let Body::Inline(value_len) = self.body else { return LONGEST };
        let header_len = Self::len(self.key_len >= SHORT_KEYS, self.deadline != NEVER);
        header_len + self.key_len + value_len
    }

    #[inline]
    fn len(is_long: bool, is_timed: bool) -> usize {
        2 + 6 * (usize::from(is_long) + usize::from(is_timed))
    }

    /// The header of `record`, and its length.
    #[inline(always)]
    pub fn read(record: &Pieces<'_>) -> (Self, usize) {
        let first = u16::from_le_bytes(record.array(0));
        let len = Self::len(first & LONG != 0, first & TIMED != 0);
        let (key_len, number) = if first & LONG == 0 {
            (usize::from(first >> 3) % SHORT_KEYS, usize::from(first >> 10))
        } else {
            let key_len = u16::from_le_bytes(record.array(2));
            (key_len.into(), u32::from_le_bytes(record.array(4)) as usize)
        };
        let deadline = if first & TIMED == 0 { NEVER } else { U48(record.array(len - 6)).get() };
        let body = match first & (LONG | BLOB) == LONG | BLOB {
            true => Body::Blob(number),
            false => Body::Inline(record.len() - len - key_len - number),
        };
        (Self { mark: first & MARK != 0, deadline, key_len, body }, len)
    }

    /// Its bytes in a record of `size`, which is at least `record_len`.
    #[inline]
    pub fn write<'a>(&self, size: usize, buffer: &'a mut [u8; LONGEST]) -> &'a [u8] {
        let is_timed = self.deadline != NEVER;
        let padding = size - self.record_len();
        let (form, number) = match self.body {
            Body::Blob(number) => (LONG | BLOB, number),
            Body::Inline(_) if self.key_len >= SHORT_KEYS => (LONG, padding),
            // The longer header comes out of the padding.
            Body::Inline(_) if padding >= SHORT_PADDING => (LONG, padding - 6),
            Body::Inline(_) => ((self.key_len << 3 | padding << 10) as u16, 0),
        };
        let first = form | (MARK * u16::from(self.mark)) | (TIMED * u16::from(is_timed));
        let len = Self::len(form & LONG != 0, is_timed);
        buffer[..2].copy_from_slice(&first.to_le_bytes());
        buffer[2..4].copy_from_slice(&(self.key_len as u16).to_le_bytes());
        buffer[4..8].copy_from_slice(&(number as u32).to_le_bytes());
        if is_timed {
            buffer[len - 6..len].copy_from_slice(&U48::new(self.deadline).0);
        }
        &buffer[..len]
    }

    /// Turns the mark of the record that starts with this byte.
    pub fn turn_mark(first: &mut u8) {
        *first ^= MARK as u8;
    }
}
