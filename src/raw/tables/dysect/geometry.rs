//! DySECT's addressing: how many buckets each subtable has, and which one a choice picks.
//!
//! Subtables double in order, one bucket at a time. A bucket before the split pointer has been
//! split, and a choice that leads to it uses one more bit.
//!
//! A table may have fewer buckets than subtables, which matters when buckets are large. A split
//! then gives the next subtable its first bucket.

use std::hint::select_unpredictable;
use std::ops::Range;

/// What an index goes by, which one vector can load.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Masks {
    /// The bits of an index before its bucket is split, and after.
    pub narrow: u32,
    pub wide: u32,
    /// The index of the next bucket to split.
    pub split: u32,
    /// The bits of a hint: `wide`, unless some subtables have no bitmap yet.
    hinted: u32,
}

/// An index is `subtable << shift | bucket`, and takes both parts from the same bits of a choice.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    /// The buckets split since the table last had a power of two of them.
    splits: u32,
    /// The bits that the number of buckets has.
    length: u8,
    pub masks: Masks,
    shift: u8,
    subtable_bits: u8,
}

impl Geometry {
    pub const EMPTY: Self = Self {
        splits: 0,
        length: 0,
        masks: Masks { narrow: 0, wide: 0, split: 0, hinted: 0 },
        shift: 0,
        subtable_bits: 0,
    };

    /// One bucket in `subtables` subtables, whose indices lie `1 << shift` apart.
    pub fn smallest(subtables: usize, shift: u32) -> Self {
        let subtable_bits = subtables.ilog2() as u8;
        Self { shift: shift as u8, subtable_bits, ..Self::EMPTY }.with_buckets(1)
    }

    /// The same subtables with `buckets` buckets in all.
    pub fn with_buckets(self, buckets: usize) -> Self {
        assert!((1..=self.most_buckets()).contains(&buckets));
        let done = buckets - (1 << buckets.ilog2());
        let resized = Self { splits: done as u32, length: buckets.ilog2() as u8 + 1, ..self };
        let base = resized.base();
        let (narrow, bit, split) = if base == 0 {
            let whole = buckets - done;
            ((whole - 1) << self.shift, whole << self.shift, done << self.shift)
        } else {
            let split = (done >> base.ilog2()) << self.shift | done & (base - 1);
            let bit = base % (1 << self.shift);
            ((self.subtables() - 1) << self.shift | (base - 1), bit, split)
        };
        let (narrow, wide) = (narrow as u32, (narrow | bit) as u32);
        let hinted = if base > 0 { wide } else { narrow };
        Self { masks: Masks { narrow, wide, split: split as u32, hinted }, ..resized }
    }

    #[inline]
    pub fn index(&self, choice: u32) -> u32 {
        let index = self.unsplit_index(choice);
        select_unpredictable(index < self.masks.split, choice & self.masks.wide, index)
    }

    #[inline]
    pub fn unsplit_index(&self, choice: u32) -> u32 {
        choice & self.masks.narrow
    }

    /// The index that `choice` will have once all buckets are split. Its bit in the bitmap is a
    /// *hint*: the bucket's mark if it has been split, and otherwise often a copy of that.
    #[inline]
    pub fn hint(&self, choice: u32) -> u32 {
        choice & self.masks.hinted
    }

    /// Whether a hint leads to the same bucket as its choice.
    #[inline]
    pub fn has_hints(&self) -> bool {
        self.masks.hinted == self.masks.wide
    }

    /// The hint of a bucket beside its own mark, or that mark if it has none.
    #[inline]
    pub fn twin(&self, index: u32) -> u32 {
        select_unpredictable(
            self.is_split(index),
            index,
            index | (self.masks.hinted ^ self.masks.narrow),
        )
    }

    #[inline]
    pub fn is_split(&self, index: u32) -> bool {
        self.unsplit_index(index) < self.masks.split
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

    /// The bit of a choice that a split adds to an index.
    #[inline]
    pub fn split_bit(&self) -> u32 {
        self.masks.wide ^ self.masks.narrow
    }

    /// The subtable and the bucket at the split pointer.
    #[inline]
    pub fn next_split(&self) -> (usize, usize) {
        self.place(self.masks.split)
    }

    /// The subtable and the bucket that the next split adds.
    #[inline]
    pub fn next_added(&self) -> (usize, usize) {
        self.place(self.masks.split | self.split_bit())
    }

    #[inline]
    pub fn buckets(&self) -> usize {
        (1 << self.length >> 1) + self.splits as usize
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
        1 << self.length >> 1 >> self.subtable_bits
    }

    /// A power of two of subtables, beyond which none has a bucket.
    #[inline]
    pub fn subtables_in_use(&self) -> usize {
        self.buckets().min(self.subtables()).next_power_of_two()
    }

    #[inline]
    pub fn size_of(&self, subtable: usize) -> usize {
        match self.base() {
            0 => usize::from(subtable < self.buckets()),
            base => base + (self.splits as usize).saturating_sub(subtable * base).min(base),
        }
    }

    /// The splits in a row that add to the same subtable.
    pub fn splits_left(&self) -> usize {
        self.base().max(1) - self.next_split().1
    }

    /// The subtables that may differ in size from those of `larger`.
    pub fn changed(&self, larger: &Self) -> Range<usize> {
        match larger.base() {
            0 => self.buckets()..larger.buckets(),
            base if base == self.base() => self.next_split().0..larger.next_split().0 + 1,
            _ => 0..larger.subtables(),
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
            for buckets in 1..=smallest.most_buckets() {
                let geometry = smallest.with_buckets(buckets);
                let mut picked: Vec<_> =
                    (0..512).map(|c| geometry.place(geometry.index(c))).collect();
                picked.sort_unstable();
                picked.dedup();
                let all =
                    (0..subtables).flat_map(|t| (0..geometry.size_of(t)).map(move |b| (t, b)));
                assert_eq!(picked, all.collect::<Vec<_>>());
                assert_eq!(picked.len(), buckets);
                let agrees = |c| geometry.index(geometry.hint(c)) == geometry.index(c);
                assert_eq!(geometry.has_hints(), buckets >= subtables);
                assert!(!geometry.has_hints() || (0..512).all(agrees));
            }
        }
    }

    #[test]
    fn a_split_moves_choices_only_from_the_next_bucket_to_the_added_one() {
        let smallest = Geometry::smallest(8, 3);
        for buckets in 1..smallest.most_buckets() {
            let [before, after] = [buckets, buckets + 1].map(|n| smallest.with_buckets(n));
            let places = |c| (before.place(before.index(c)), after.place(after.index(c)));
            let mut moves: Vec<_> = (0..64).map(places).filter(|(from, to)| from != to).collect();
            moves.dedup();
            assert_eq!(moves, [(before.next_split(), before.next_added())]);
            assert!(before.changed(&after).contains(&before.next_added().0));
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
