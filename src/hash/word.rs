//! The hash of a key that is one integer of 32 or 64 bits, under the default hasher.
//!
//! Unlike a folded multiply it needs no product of 128 bits, so a vector can hash a whole bucket at
//! once. It is not for longer keys: a change in one word could be cancelled by the next, whatever the
//! seed.

use std::hash::Hasher;

use super::mixing::mix;

pub(crate) const MULTIPLIER: u64 = 0xd6e8_feb8_6659_fd93;

/// Each product is folded by this shift, which brings its well-mixed high bits down.
pub(crate) const SHIFT: u32 = 32;

/// The word is folded first, since the two first choices of keys that differ only in their high bits
/// would depend on each other. No usual way to pack two numbers into a word cancels this shift.
pub(crate) const FIRST_SHIFT: u32 = 35;

#[inline]
pub(crate) const fn hash_word(word: u64, seed: u64) -> u64 {
    let product = (word ^ word >> FIRST_SHIFT ^ seed).wrapping_mul(MULTIPLIER);
    let product = (product ^ product >> SHIFT).wrapping_mul(MULTIPLIER);
    product ^ product >> SHIFT
}

#[inline]
pub(crate) fn is_word<K>() -> bool {
    macro_rules! is_any {
        ($($word:ty),+) => { $(typeid::of::<K>() == typeid::of::<$word>())||+ };
    }
    if const { matches!(size_of::<K>(), 4 | 8) } {
        is_any!(u64, i64, usize, isize, u32, i32)
    } else {
        false
    }
}

/// Takes the word that such a key writes, or anything that is equivalent to one.
pub(crate) struct Word(pub u64);

impl Hasher for Word {
    /// No key that is a word comes here.
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |state, &byte| mix(state ^ u64::from(byte)));
    }

    #[inline]
    fn write_u32(&mut self, word: u32) {
        self.0 ^= u64::from(word);
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        self.0 ^= word;
    }

    #[inline]
    fn write_usize(&mut self, word: usize) {
        self.0 ^= word as u64;
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
