//! The paper's implicit graph: buckets are nodes, and each entry joins its candidates.

use std::hint::select_unpredictable;

use super::choices::{self, Choice, Choices, Link};
use crate::raw::bucket::{Bucket, Dynamic, Exclusive, Format, Hashing, Mark, Shape, Tag};
use crate::raw::tables::{Claim, Position};

/// A borrowed table that has buckets, and the way from a choice to one of them.
pub trait Addressing: Copy {
    type Access: Copy;

    /// The paper's H.
    const H: usize;

    /// Whether an index is some of the bits of its choice, so that tags can link buckets.
    const MASKS: bool;

    /// The index of the bucket that `choice` leads to.
    fn index(&self, choice: Choice) -> u32;

    /// The same for all choices of a key.
    #[inline(always)]
    fn indices(&self, choices: Choices) -> [u32; 3] {
        let [a, b, c] = choices.all();
        [self.index(a), self.index(b), self.index(c)]
    }

    #[inline]
    fn has_hints(&self) -> bool {
        true
    }

    /// In a table that has hints: a choice that leads to the same bucket as `choice`, and a bit
    /// that is quicker to find than that bucket's mark and mostly agrees with it.
    fn hint(&self, format: impl Format, choice: Choice) -> (Choice, Mark<'_, Self::Access>);

    /// The hint that copies the mark of a bucket, or else that mark itself.
    fn twin(&self, format: impl Format, index: u32) -> Mark<'_, Self::Access>;

    /// Whether the index `from` lacks a bit of a choice that the index `to` has.
    #[inline]
    fn lacks_bit(&self, _from: u32, _to: u32) -> bool {
        false
    }

    /// Orders buckets so that those which lack no bit come first.
    #[inline]
    fn rank(&self, _index: u32) -> u32 {
        0
    }

    /// # Safety
    ///
    /// Some choice leads to `index`.
    unsafe fn bucket_at<F: Format>(&self, format: F, index: u32) -> Bucket<'_, F, Self::Access>;
}

/// A key's buckets. With two hash functions the third repeats the second.
#[derive(Clone, Copy)]
pub struct Candidates {
    indices: [u32; 3],
    /// The tag that it has in the first.
    pub(super) tag: Tag,
}

impl Candidates {
    #[inline(always)]
    pub(super) fn indices(self) -> [u32; 3] {
        self.indices
    }
}

/// One of a key's buckets, and the tag that the key has there.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub index: u32,
    pub tag: Tag,
}

impl Way {
    #[inline(always)]
    pub const fn untagged(index: u32) -> Self {
        Self { index, tag: Tag::UNUSED }
    }

    #[inline(always)]
    pub fn claim(self, slot: usize, fills: bool) -> Claim {
        Claim::new(Position { bucket: self.index.into(), slot }, fills, self.tag)
    }
}

/// Its methods trust the candidates and the ways that they are given.
#[derive(Clone, Copy)]
pub struct Graph<T, F> {
    table: T,
    format: F,
}

impl<T: Addressing, F: Format> Graph<T, F> {
    /// # Safety
    ///
    /// It is given only candidates and ways that are this table's, and current.
    #[inline(always)]
    pub unsafe fn new(table: T, format: F) -> Self {
        const { assert!(T::H == 2 || T::H == 3, "a key has 2 or 3 candidate buckets") };
        Self { table, format }
    }

    #[inline(always)]
    pub(super) fn shape(&self) -> &'static Shape {
        self.format.shape()
    }

    /// Whether a tag tells an entry's other buckets, and so differs for each choice. For DySECT
    /// that is a matter of safety: `Inventory::next_sharing` relies on it to give no entry twice.
    #[inline(always)]
    pub(super) fn is_linked(&self) -> bool {
        T::MASKS && !self.shape().has_integer_keys
    }

    #[inline(always)]
    pub(super) fn has_hints(&self) -> bool {
        self.table.has_hints()
    }

    #[inline(always)]
    fn plain_tag(&self, hash: u64) -> Tag {
        if self.shape().has_integer_keys { Tag::UNUSED } else { Tag::of(hash) }
    }

    #[inline(always)]
    pub fn candidates(&self, hash: u64) -> Candidates {
        let link = if self.is_linked() { Some(Link::of(hash)) } else { None };
        let [a, b, c] = self.table.indices(Choices { hash, link });
        let tag = link.map_or_else(|| self.plain_tag(hash), Link::tag);
        Candidates { indices: [a, b, if T::H == 3 { c } else { b }], tag }
    }

    /// The candidate with this number, which is below H.
    #[inline(always)]
    pub(super) fn way(
        &self,
        Candidates { indices: [a, b, c], tag }: Candidates,
        choice: usize,
    ) -> Way {
        let index = select_unpredictable(choice == 0, a, select_unpredictable(choice == 1, b, c));
        match (self.is_linked(), self.shape().has_integer_keys) {
            (true, _) => Way { index, tag: tag.turned(choice) },
            (_, true) => Way::untagged(index),
            _ => Way { index, tag },
        }
    }

    /// The index of the candidate with this number, and the tag that the key has there.
    #[cfg(feature = "cache")]
    #[inline(always)]
    pub fn index_and_tag(&self, roots: Candidates, choice: usize) -> (u32, Tag) {
        let Way { index, tag } = self.way(roots, choice);
        (index, tag)
    }

    #[inline(always)]
    pub(super) fn bucket(&self, way: Way) -> Bucket<'_, F, T::Access> {
        // SAFETY: the maker of this graph has promised that each way is this table's, and current.
        unsafe { self.table.bucket_at(self.format, way.index) }
    }

    #[inline(always)]
    pub(super) fn buckets(&self, roots: Candidates) -> [Bucket<'_, F, T::Access>; 3] {
        let [a, b, c] = roots.indices;
        [
            self.bucket(Way::untagged(a)),
            self.bucket(Way::untagged(b)),
            self.bucket(Way::untagged(c)),
        ]
    }

    /// The number of the candidate to displace from first: one whose entries need no hashing.
    #[inline(always)]
    pub(super) fn first_root(&self, roots: Candidates) -> usize {
        if !self.is_linked() {
            return 0;
        }
        let rank =
            |choice: usize| u64::from(self.table.rank(roots.indices[choice])) << 2 | choice as u64;
        (rank(0).min(rank(1)).min(rank(T::H - 1)) % 4) as usize
    }
}

impl<T: Addressing, F: Hashing> Graph<T, F> {
    /// The same graph, for a rare path that is not worth compiling for each key type.
    #[inline]
    pub(super) fn dynamic(&self) -> Graph<T, Dynamic<'_>> {
        Graph { table: self.table, format: Dynamic::of(&self.format) }
    }

    /// A bucket that seems to have room for an entry, in a table that has hints. Where tags link
    /// buckets this hashes nothing, and the way may then be [doubtful](Self::is_doubtful).
    #[inline(always)]
    pub(super) fn guess_way_out(&self, from: Way, slot: usize) -> Option<Way> {
        let bucket = self.bucket(from);
        let if_open = |choice: Choice| {
            let (choice, hint) = self.table.hint(self.format, choice);
            (!hint.is_set()).then_some(choice)
        };
        let (choice, tag) = if self.is_linked() {
            let tag = bucket.tag(slot);
            let [next, last] = choices::linked(from.index, tag);
            // With two hash functions, no key has its third choice.
            if (T::H == 3 || tag.choice() == 0)
                && let Some(next) = if_open(next)
            {
                (next, tag.turned(1))
            } else {
                (if_open(last).filter(|_| T::H == 3 || tag.choice() == 1)?, tag.turned(2))
            }
        } else {
            let hash = bucket.hash(slot);
            let [a, b, c] = choices::windows(hash, T::H);
            (if_open(a).or_else(|| if_open(b)).or_else(|| if_open(c))?, self.plain_tag(hash))
        };
        Some(Way { index: self.table.index(choice), tag })
    }

    /// Whether a guess may be wrong: a bucket that has not been split says too little about a
    /// choice to tell the halves of one that has.
    #[inline(always)]
    pub(super) fn is_doubtful(&self, from: Way, guess: Way) -> bool {
        self.is_linked() && self.table.lacks_bit(from.index, guess.index)
    }

    /// All the ways of an entry, among which may be the one to `from`.
    pub(super) fn ways(&self, from: Way, slot: usize) -> impl Iterator<Item = Way> {
        let bucket = self.bucket(from);
        let roots = match self.is_linked() {
            true => self.linked_candidates(from, slot),
            false => None,
        };
        let roots = roots.unwrap_or_else(|| self.candidates(bucket.hash(slot)));
        (0..T::H).map(move |choice| self.way(roots, choice))
    }

    /// An entry's candidates from its tag alone, unless one would be in doubt.
    fn linked_candidates(&self, from: Way, slot: usize) -> Option<Candidates> {
        let tag = self.bucket(from).tag(slot);
        let [next, last] = choices::linked(from.index, tag).map(|choice| self.table.index(choice));
        let indices = match tag.choice() {
            0 => [from.index, next, last],
            1 => [last, from.index, next],
            _ => [next, last, from.index],
        };
        let is_sure = indices[..T::H].iter().all(|&index| !self.table.lacks_bit(from.index, index));
        is_sure.then_some(Candidates { indices, tag: tag.turned((3 - tag.choice()) % 3) })
    }
}

impl<T: Addressing<Access = Exclusive>, F: Hashing> Graph<T, F> {
    /// The way that a guess stands for, if that does have room. Where tags link buckets, this is
    /// the one place where a search hashes: an entry that is likely to move.
    #[inline(always)]
    pub(super) fn confirm(&self, from: Way, slot: usize, mut way: Way) -> Option<Way> {
        if self.is_doubtful(from, way) {
            self.bucket(way).prefetch();
            let choice = choices::placing_link(self.bucket(from).hash(slot), way.tag);
            way.index = self.table.index(choice);
        }
        self.if_open(way)
    }

    #[inline(always)]
    pub(super) fn if_open(&self, way: Way) -> Option<Way> {
        if self.bucket(way).is_marked() {
            // A hint is set only when it is found to be wrong, which spares every insert the work.
            self.table.twin(self.format, way.index).set_if(true);
            return None;
        }
        Some(way)
    }
}
