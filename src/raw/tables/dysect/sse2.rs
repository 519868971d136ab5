//! `Geometry::index` for all three choices of a key in one vector. That is shorter than three times the
//! scalar code, and leaves the general registers to a lookup's caller.

use std::arch::x86_64::*;

use super::geometry::Masks;
use crate::raw::tables::cuckoo::choices::Choices;

#[inline(always)]
pub fn indices(masks: &Masks, Choices { hash, link }: Choices) -> [u32; 3] {
    // SAFETY: `build.rs` chose this back end because the target has SSE2. The masks and a link each
    // have 16 bytes and no padding, a link is aligned, and any bits are valid for four words.
    unsafe {
        let masks = _mm_loadu_si128(std::ptr::from_ref(masks).cast());
        let (narrow, wide) = (_mm_shuffle_epi32::<0>(masks), _mm_shuffle_epi32::<0x55>(masks));
        let choices = match link {
            Some(link) => _mm_xor_si128(
                _mm_set1_epi32(hash as i32),
                _mm_load_si128(std::ptr::from_ref(link).cast()),
            ),
            // The low and the high half of the hash, and then its two middle quarters.
            None => _mm_shufflehi_epi16::<0b10_01_10_01>(_mm_set1_epi64x(hash as i64)),
        };
        // SSE2 compares only signed words.
        let signed = |words: __m128i| _mm_xor_si128(words, _mm_set1_epi32(i32::MIN));
        let split = signed(_mm_shuffle_epi32::<0xaa>(masks));
        let are_split = _mm_cmpgt_epi32(split, signed(_mm_and_si128(choices, narrow)));
        let indices = _mm_and_si128(_mm_or_si128(_mm_and_si128(are_split, wide), narrow), choices);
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
                assert_eq!(indices(&geometry.masks, choices), expected);
            }
        }
    }
}
