//! Keys and values for a `ByteMap` and its peers, whose sizes are drawn from an id.

use std::ops::RangeInclusive;

use super::keys::scramble;

pub type Sizes = RangeInclusive<usize>;

pub const USUAL: Sizes = 20..=500;

const MEAN_KEY: usize = 35;

pub const LONGEST_VALUE: usize = 2_000_000;

static VALUE: [u8; LONGEST_VALUE] = [7; LONGEST_VALUE];

/// The mean bytes of a key and a value with these sizes.
pub fn mean_payload(sizes: &Sizes) -> usize {
    MEAN_KEY + sizes.start().midpoint(*sizes.end())
}

/// Reads the bytes that all values come from, so that their pages are resident from now on.
pub fn touch_values() {
    std::hint::black_box(std::hint::black_box(&VALUE).iter().max());
}

/// The key of an id, which has 10 to 60 bytes.
pub struct Key([u8; 60], usize);

impl Key {
    #[inline]
    pub fn of(id: u64) -> Self {
        let mut bytes = [b'k'; 60];
        bytes[..8].copy_from_slice(&id.to_le_bytes());
        Self(bytes, 10 + (scramble(id) % 51) as usize)
    }
}

impl AsRef<[u8]> for Key {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.0[..self.1]
    }
}

#[inline]
pub fn with_key<R>(id: u64, call: impl FnOnce(&[u8]) -> R) -> R {
    call(Key::of(id).as_ref())
}

#[inline]
pub fn value(id: u64, sizes: &Sizes) -> &'static [u8] {
    &VALUE[..sizes.start() + scramble(!id) as usize % (sizes.end() - sizes.start() + 1)]
}
