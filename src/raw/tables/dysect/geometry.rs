//! DySECT's addressing: how many buckets each subtable has, and which one a choice picks.
//!
//! Subtables double in order, one bucket at a time. A bucket before the split pointer has been
//! split, and a choice that leads to it uses one more bit.

use std::hint::select_unpredictable;
use std::ops::Range;

/// An index is `subtable << shift | bucket`, and takes both parts from the same bits of a choice.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    buckets: usize,
    /// The bits of an index before its bucket is split, and after.
    narrow: u32,
    wide: u32,
    /// The index of the next bucket to split.
    split: u32,
    shift: u8,
    subtable_bits: u8,
}

impl Geometry {
    pub const EMPTY: Self =
        Self { buckets: 0, narrow: 0, wide: 0, split: 0, shift: 0, subtable_bits: 0 };

    /// `subtables` subtables of one bucket each, whose indices lie `1 << shift` apart.
    pub fn smallest(subtables: usize, shift: u32) -> Self {
        let subtable_bits = subtables.ilog2() as u8;
        Self { shift: shift as u8, subtable_bits, ..Self::EMPTY }.with_buckets(subtables)
    }

    /// The same subtables with `buckets` buckets in all.
    pub fn with_buckets(self, buckets: usize) -> Self {
        assert!((self.subtables()..=self.most_buckets()).contains(&buckets));
        let resized = Self { buckets, ..self };
        let (base, done) = (resized.base(), resized.splits());
        let narrow = (self.subtables() - 1) << self.shift | (base - 1);
        let split = (done >> base.ilog2()) << self.shift | done & (base - 1);
        Self { narrow: narrow as u32, wide: (narrow | base) as u32, split: split as u32, ..resized }
    }

    #[inline]
    pub fn index(&self, choice: u32) -> u32 {
        let index = self.unsplit_index(choice);
        select_unpredictable(index < self.split, choice & self.wide, index)
    }

    #[inline]
    pub fn unsplit_index(&self, choice: u32) -> u32 {
        choice & self.narrow
    }

    /// The subtable of an index, and the bucket within it.
    #[inline]
    fn place(&self, index: u32) -> (usize, usize) {
        (index as usize >> self.shift, index as usize & ((1 << self.shift) - 1))
    }

    #[inline]
    pub fn index_of(&self, subtable: usize, bucket: usize) -> u32 {
        (subtable << self.shift | bucket) as u32
    }

    /// The subtable at the split pointer, and its next bucket to split. Half of that one's entries
    /// go to the bucket `base` further on.
    #[inline]
    pub fn next_split(&self) -> (usize, usize) {
        self.place(self.split)
    }

    #[inline]
    pub fn buckets(&self) -> usize {
        self.buckets
    }

    #[inline]
    pub fn subtables(&self) -> usize {
        1 << self.subtable_bits
    }

    pub fn most_buckets(&self) -> usize {
        self.subtables() << self.shift
    }

    /// The buckets in a subtable that has not begun to double: the paper's s / B.
    #[inline]
    pub fn base(&self) -> usize {
        (self.buckets >> self.subtable_bits).checked_ilog2().map_or(0, |bits| 1 << bits)
    }

    /// The buckets split since all subtables last had the same size.
    #[inline]
    fn splits(&self) -> usize {
        self.buckets - (self.base() << self.subtable_bits)
    }

    #[inline]
    pub fn size_of(&self, subtable: usize) -> usize {
        let base = self.base();
        base + self.splits().saturating_sub(subtable * base).min(base)
    }

    /// The splits left until the subtable at the split pointer has doubled.
    pub fn splits_left(&self) -> usize {
        self.base() - self.splits() % self.base()
    }

    /// The subtables that may differ in size from those of `larger`.
    pub fn changed(&self, larger: &Self) -> Range<usize> {
        if self.base() == larger.base() {
            self.place(self.split).0..larger.place(larger.split).0 + 1
        } else {
            0..larger.subtables()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_choice_picks_a_bucket_and_every_bucket_is_picked() {
        for subtables in [1, 2, 8] {
            let smallest = Geometry::smallest(subtables, 5);
            for buckets in subtables..=smallest.most_buckets() {
                let geometry = smallest.with_buckets(buckets);
                let mut picked: Vec<_> =
                    (0..512).map(|c| geometry.place(geometry.index(c))).collect();
                picked.sort_unstable();
                picked.dedup();
                let all =
                    (0..subtables).flat_map(|t| (0..geometry.size_of(t)).map(move |b| (t, b)));
                assert_eq!(picked, all.collect::<Vec<_>>());
                assert_eq!(picked.len(), buckets);
            }
        }
    }

    #[test]
    fn the_largest_table_uses_every_bit_of_a_choice() {
        let bits = crate::raw::memory::INDEX_BITS;
        let smallest = Geometry::smallest(16, bits - 4);
        let largest = smallest.with_buckets(smallest.most_buckets());
        assert_eq!(largest.index(u32::MAX), u32::MAX >> (32 - bits));
    }
}
