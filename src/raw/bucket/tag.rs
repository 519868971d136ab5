//! The byte that says that a slot is occupied, and lets a lookup pass over most other keys.

use std::num::NonZero;

use crate::hash::mixing::spare_bits;

/// A linking tag is one of this many fingerprints, together with the number of a key's choice.
pub const FINGERPRINTS: u8 = 85;

/// Never 0, which stands for a free slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub NonZero<u8>);

impl Tag {
    /// For a slot that has no tag, since its key is an integer.
    pub const UNUSED: Self = Self(NonZero::<u8>::MIN);

    /// A tag that is the same in each of a key's buckets.
    #[inline]
    pub fn of(hash: u64) -> Self {
        NonZero::new((spare_bits(hash) >> 56) as u8).map_or(Self::UNUSED, Self)
    }

    #[inline]
    fn numbered(index: usize) -> Self {
        Self(NonZero::<u8>::MIN.saturating_add(index as u8))
    }

    #[inline]
    pub fn get(self) -> u8 {
        self.0.get()
    }

    /// The number of the choice that a linking tag stands for: 0, 1 or 2.
    #[inline]
    pub fn choice(self) -> usize {
        usize::from(self.get() > FINGERPRINTS) + usize::from(self.get() > 2 * FINGERPRINTS)
    }

    /// The linking tag that the same key has `steps` choices further on, going round all three.
    #[inline]
    pub fn turned(self, steps: usize) -> Self {
        let index = usize::from(self.get() - 1) + steps * usize::from(FINGERPRINTS);
        Self::numbered(index.min(index.wrapping_sub(3 * usize::from(FINGERPRINTS))))
    }
}
