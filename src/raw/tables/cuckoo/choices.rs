//! The ways from a key to its candidate buckets.
//!
//! A search needs the other candidates of each entry that it looks at. It can hash the key again,
//! which is cheap for an integer. Or the entry's tag can *link* them: the second and third choices
//! are then the first with two offsets XORed in, which follow from the tag's fingerprint, and the
//! tag also says which choice placed the entry.

use std::hint::select_unpredictable;
use std::num::NonZero;

use crate::hash::mixing::Random;
use crate::raw::bucket::{FINGERPRINTS, Needles, Tag};

/// Some bits of a hash, which pick one candidate bucket.
pub type Choice = u32;

/// Three choices from one hash: its low, high and middle 32 bits. With two hash functions the third
/// repeats the second, so that all code handles three.
///
/// The paper's double hashing ties the low bits of the choices together, which crowds the even
/// buckets of a very small table. Overlapping windows cost less and do not.
#[inline]
pub fn windows(hash: u64, h: usize) -> [Choice; 3] {
    [hash as u32, (hash >> 32) as u32, (hash >> if h == 2 { 32 } else { 16 }) as u32]
}

/// The first of the windows of `hash` that `leads_here`. When a table is resized, an entry follows
/// the hash function that placed it.
#[inline]
pub fn placing_window(hash: u64, h: usize, leads_here: impl Fn(Choice) -> bool) -> Choice {
    let [a, b, c] = windows(hash, h);
    select_unpredictable(leads_here(a), a, select_unpredictable(leads_here(b), b, c))
}

const TURN: usize = FINGERPRINTS as usize;

/// For each linking tag, what leads from its choice to the next. The table goes on for two turns
/// more, so that a tag's previous choice is always two turns ahead.
static OFFSETS: [u32; 256 + 2 * TURN] = {
    let (mut offsets, mut random, mut tag) = ([0; 256 + 2 * TURN], Random::new(0), 1);
    while tag < offsets.len() {
        offsets[tag] = match tag <= 2 * TURN {
            true => random.word() as u32,
            // Three steps lead back to where they began.
            false => offsets[tag - TURN] ^ offsets[tag - 2 * TURN],
        };
        tag += 1;
    }
    offsets
};

/// All that a lookup needs of a key's fingerprint, in the form in which vectors take it.
#[repr(C, align(16))]
pub struct Link {
    /// What turns the first choice into each of the three.
    offsets: [u32; 3],
    pub needles: Needles,
}

/// By the top byte of a hash, which takes fewer instructions than working out its fingerprint.
static LINKS: [Link; 256] = {
    let mut links = [const { Link { offsets: [0; 3], needles: Needles::new(0, 0) } }; 256];
    let mut byte = 0;
    while byte < links.len() {
        let tag = 1 + byte * TURN / 256;
        let offsets = [0, OFFSETS[tag], OFFSETS[tag + 2 * TURN]];
        links[byte] = Link { offsets, needles: Needles::new(tag as u8, FINGERPRINTS) };
        byte += 1;
    }
    links
};

impl Link {
    #[inline(always)]
    pub fn of(hash: u64) -> &'static Self {
        &LINKS[(hash >> 56) as usize]
    }

    /// The tag that the key has in its first candidate.
    #[inline(always)]
    pub fn tag(&self) -> Tag {
        NonZero::new(self.needles.first()).map_or(Tag::UNUSED, Tag)
    }
}

/// The three choices of a hash, before they are worked out.
#[derive(Clone, Copy)]
pub struct Choices {
    pub hash: u64,
    /// Without one, they are the [`windows`] of the hash.
    pub link: Option<&'static Link>,
}

impl Choices {
    #[inline(always)]
    pub fn all(self) -> [Choice; 3] {
        let first = self.hash as u32;
        match self.link {
            Some(Link { offsets, .. }) => [first, first ^ offsets[1], first ^ offsets[2]],
            None => windows(self.hash, 3),
        }
    }
}

/// The choices that come one and two turns after `choice`, where a key has `tag`.
#[inline]
pub fn linked(choice: Choice, tag: Tag) -> [Choice; 2] {
    let tag = usize::from(tag.get());
    [choice ^ OFFSETS[tag], choice ^ OFFSETS[tag + 2 * TURN]]
}

/// The choice of `hash` that a linking tag stands for.
#[inline]
pub fn placing_link(hash: u64, tag: Tag) -> Choice {
    let [next, previous] = linked(hash as u32, tag);
    let later = select_unpredictable(tag.get() > 2 * FINGERPRINTS, next, previous);
    select_unpredictable(tag.get() > FINGERPRINTS, later, hash as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_tag_of_a_key_leads_to_its_other_two_choices() {
        let mut random = Random::new(1);
        for hash in (0..2_000).map(|_| random.word()).chain([0, u64::MAX]) {
            let link = Link::of(hash);
            let (first, choices) = (link.tag(), Choices { hash, link: Some(link) }.all());
            for (number, choice) in choices.into_iter().enumerate() {
                let tag = first.turned(number);
                assert_eq!((tag.choice(), placing_link(hash, tag)), (number, choice));
                assert_eq!(linked(choice, tag), [1, 2].map(|turns| choices[(number + turns) % 3]));
                assert_eq!(tag.turned(1).turned(2), tag);
            }
        }
    }
}
