//! `Geometry::index` for all three choices of a key in one vector. That is shorter than three times the
//! scalar code, and leaves the general registers to a lookup's caller.

use std::arch::x86_64::*;

use super::geometry::{Lanes, SIGN};
use crate::raw::tables::cuckoo::choices::Choices;

#[inline(always)]
pub fn indices(lanes: &Lanes, Choices { hash, link }: Choices) -> [u32; 3] {
    // SAFETY: `build.rs` chose this back end because the target has SSE2. A link and all lanes are
    // aligned vectors with no padding, and any bits are valid for four words.
    unsafe {
        let load = |words: &[u32; 4]| _mm_load_si128(words.as_ptr().cast());
        let choices = match link {
            Some(link) => _mm_xor_si128(
                _mm_set1_epi32(hash as i32),
                _mm_load_si128(std::ptr::from_ref(link).cast()),
            ),
            // The low and the high half of the hash, and then its two middle quarters.
            None => _mm_shufflehi_epi16::<0b10_01_10_01>(_mm_set1_epi64x(hash as i64)),
        };
        let unsplit = _mm_and_si128(choices, load(&lanes.narrow));
        let signed = _mm_xor_si128(unsplit, _mm_set1_epi32(SIGN as i32));
        let more = _mm_and_si128(_mm_cmpgt_epi32(load(&lanes.split), signed), load(&lanes.wide));
        let indices = _mm_and_si128(_mm_or_si128(more, load(&lanes.narrow)), choices);
        let [a, b, c, _] = std::mem::transmute::<__m128i, [u32; 4]>(indices);
        [a, b, c]
    }
}

#[cfg(test)]
mod tests {
    use super::super::geometry::Geometry;
    use super::*;
    use crate::hash::mixing::Random;
    use crate::raw::tables::cuckoo::choices::Link;

    #[test]
    fn it_agrees_with_the_geometry_up_to_the_largest_table() {
        let mut random = Random::new(1);
        for _ in 0..10_000 {
            let (bits, hash) = (random.below(9), random.word());
            let smallest = Geometry::smallest(1 << bits, 32 - bits as u32);
            let most = smallest.most_buckets() >> random.below(32);
            let geometry = smallest.with_buckets(1 + random.below(most));
            for choices in [None, Some(Link::of(hash))].map(|link| Choices { hash, link }) {
                let expected = choices.all().map(|choice| geometry.index(choice));
                assert_eq!(indices(&geometry.lanes, choices), expected);
            }
        }
    }
}
