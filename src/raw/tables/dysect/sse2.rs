//! `Geometry::index` for all three choices of a key in one vector. That is shorter than three times the
//! scalar code, and leaves the general registers to a lookup's caller.

use std::arch::x86_64::*;

use super::geometry::Geometry;
use crate::raw::tables::cuckoo::choices::Choices;

#[inline(always)]
pub fn indices(geometry: &Geometry, Choices { hash, link }: Choices) -> [u32; 3] {
    // SAFETY: `build.rs` chose this back end because the target has SSE2. A link starts with an
    // aligned vector, and any bits are valid for four words.
    unsafe {
        let all = |word: u32| _mm_set1_epi32(word as i32);
        let choices = match link {
            Some(link) => {
                _mm_xor_si128(all(hash as u32), _mm_load_si128(link.offsets.as_ptr().cast()))
            }
            // The low and the high half of the hash, and then its two middle quarters.
            None => _mm_shufflehi_epi16::<0b10_01_10_01>(_mm_set1_epi64x(hash as i64)),
        };
        let [narrow, wide, split] = geometry.masks();
        // SSE2 compares only signed words. This order of operands needs the fewest copies.
        let signed = |words: __m128i| _mm_xor_si128(words, all(1 << 31));
        let (last_split, wide) = split.checked_sub(1).map_or((0, narrow), |last| (last, wide));
        let are_whole = _mm_cmpgt_epi32(signed(_mm_and_si128(choices, all(narrow))), signed(all(last_split)));
        let indices = _mm_and_si128(_mm_or_si128(_mm_andnot_si128(are_whole, all(wide)), all(narrow)), choices);
        let [a, b, c, _] = std::mem::transmute::<__m128i, [u32; 4]>(indices);
        [a, b, c]
    }
}

#[cfg(test)]
mod tests {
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
                assert_eq!(indices(&geometry, choices), choices.all().map(|c| geometry.index(c)));
            }
        }
    }
}
