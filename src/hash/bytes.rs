//! The default hasher's hash of a string of bytes.
//!
//! Each word of the input meets a secret, and no two secrets differ by a known amount. XXH3's own
//! seed does not give that: it is added to public constants, or subtracted from them. A change in
//! one word of a key can then be cancelled in another, under a large share of all seeds.

use super::mixing::{GOLDEN, Random, fold};

/// The most bytes that `hash_short` takes.
const BLOCK: usize = 32;

#[inline]
pub(super) fn hash_bytes(bytes: &[u8], key: u64) -> u64 {
    if bytes.len() <= BLOCK { hash_short(bytes, key) } else { hash_blocks(bytes, key) }
}

/// The secret of a product's second factor.
///
/// A folded product with a power of two is a rotation. If this were one too, a bit in one factor would
/// often have the same effect as a bit in the other. With the bytes only swapped, the two secrets would
/// differ by a palindrome, which is short enough to guess.
#[inline]
fn second_key(key: u64) -> u64 {
    key.swap_bytes().rotate_left(1)
}

/// Two words, as `hash_short` takes them.
#[inline]
pub(super) fn hash_pair(low: u64, high: u64, key: u64) -> u64 {
    fold(low ^ key, high ^ second_key(key))
}

/// Up to 32 bytes, as words that overlap where the length is no multiple of theirs. Both factors of
/// each product are secret, and so is the difference between them.
#[inline]
fn hash_short(bytes: &[u8], key: u64) -> u64 {
    let second_key = second_key(key);
    let product = |low: u64, high: u64, key: u64| fold(low ^ key, high ^ second_key);
    let of_pair = |pair: &[u8; 16], key: u64| {
        let words = u128::from_le_bytes(*pair);
        product(words as u64, (words >> 64) as u64, key)
    };
    let of_words = if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        of_pair(first, key) ^ of_pair(last, key.rotate_left(13))
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        product(u64::from_le_bytes(*first), u64::from_le_bytes(*last), key)
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        product(u32::from_le_bytes(*first).into(), u32::from_le_bytes(*last).into(), key)
    } else {
        product(bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)), GOLDEN, key)
    };
    // A length that was added or XORed in could be cancelled by the next field of a key.
    of_words.rotate_left(bytes.len() as u32)
}

/// More than one block, each under a secret of its own. The last may overlap the one before it.
/// This is out of line, which keeps a lookup short where it is inlined.
#[inline(never)]
fn hash_blocks(bytes: &[u8], key: u64) -> u64 {
    // Keys of different lengths can have the same blocks, so the secrets depend on the length.
    let mut secrets = Random::new(key ^ bytes.len() as u64);
    let mut sum = hash_short(&bytes[bytes.len() - BLOCK..], secrets.quick_word());
    let (blocks, _) = bytes[..bytes.len() - 1].as_chunks::<BLOCK>();
    for block in blocks {
        sum = sum.wrapping_add(hash_short(block, secrets.quick_word()));
    }
    sum
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, HashSet};

    use xxhash_rust::xxh3::xxh3_64_with_seed;

    use super::*;

    fn collisions(keys: &[Vec<u8>], hash: impl Fn(&[u8]) -> u64) -> usize {
        keys.len() - keys.iter().map(|key| hash(key)).collect::<HashSet<_>>().len()
    }

    #[test]
    fn no_pair_of_palindromes_swaps_the_factors_of_a_product() {
        for key in [1, 2, 3].map(|seed| Random::new(seed).word()) {
            let words = (0..1 << 16).chain((1..1 << 16).map(|half: u64| half << 16));
            let words = Vec::from_iter(words.map(|half| half | half.swap_bytes()));
            let hashes = HashSet::<u64>::from_iter(words.iter().map(|&it| hash_pair(it, it, key)));
            assert_eq!(hashes.len(), words.len());
        }
    }

    /// XXH3 adds up products of the halves of the words at offsets 0 and 768, each XORed with a
    /// constant plus the seed. If the low halves then agree, a bit can move from one high half to the
    /// other. The two sums differ in one of a few thousand ways, and the list has a pair for each.
    fn pairs_for_nearly_every_seed() -> Vec<Vec<u8>> {
        const CONSTANTS: [u32; 2] = [0x396c_feb8, 0x3f76_faa8];
        let mut guesses = Random::new(1);
        let mut differences = BTreeSet::new();
        for _ in 0..100_000 {
            let seed = guesses.word() as u32;
            differences.insert(CONSTANTS[0].wrapping_add(seed) ^ CONSTANTS[1].wrapping_add(seed));
        }
        let mut keys = Vec::new();
        for difference in differences {
            for high_half in [4, 772] {
                let mut key = vec![0; 896];
                key[..4].copy_from_slice(&difference.to_le_bytes());
                key[high_half] = 1 << 5;
                keys.push(key);
            }
        }
        keys
    }

    #[test]
    fn a_list_that_collides_under_each_seed_of_xxh3_collides_under_none() {
        let keys = pairs_for_nearly_every_seed();
        let mut seeds = Random::new(2);
        for _ in 0..16 {
            let seed = seeds.word();
            assert!(collisions(&keys, |key| xxh3_64_with_seed(key, seed)) > 0);
            assert_eq!(collisions(&keys, |key| hash_bytes(key, seed)), 0);
        }
    }

    /// Under one seed in 1,400, XXH3 gives these 16 bytes the same product as their complement.
    /// Thomas Ahle found them: <https://github.com/Cyan4973/xxHash/issues/1127>.
    #[test]
    fn a_pair_that_collides_under_many_seeds_of_xxh3_collides_under_none() {
        const WEAK: u128 = 0x5115_1210_4044_0000_0000_0082_0400_0105;
        for (len, offset) in [(48, 32), (128, 112), (240, 16)] {
            let keys = [WEAK, !WEAK].map(|block| {
                let mut key = vec![0; len];
                key[offset..offset + 16].copy_from_slice(&block.to_be_bytes());
                key
            });
            let weak_seeds = |hash: fn(&[u8], u64) -> u64| {
                let seeds = (0..30_000).map(|number| Random::new(number).word());
                seeds.filter(|&seed| hash(&keys[0], seed) == hash(&keys[1], seed)).count()
            };
            assert!(weak_seeds(xxh3_64_with_seed) >= 10);
            assert_eq!(weak_seeds(hash_bytes), 0);
        }
    }

    #[test]
    fn keys_with_one_bit_set_differ_under_each_seed() {
        for len in [8, 16, 32, 64] {
            let mut keys = vec![vec![0; len]; 8 * len];
            for (bit, key) in keys.iter_mut().enumerate() {
                key[bit / 8] = 1 << (bit % 8);
            }
            let seeds = (0..1000).map(|number| Random::new(number).word());
            let found = seeds.map(|seed| collisions(&keys, |key| hash_bytes(key, seed)));
            assert_eq!(found.sum::<usize>(), 0, "{len} bytes");
        }
    }

    #[test]
    fn each_byte_counts_at_its_own_place() {
        for len in [33, 63, 64, 65, 96, 241, 512, 513, 1025] {
            let mut keys = vec![vec![0; len]; len + 1];
            for (at, key) in keys[..len].iter_mut().enumerate() {
                key[at] = 1;
            }
            assert_eq!(collisions(&keys, |key| hash_bytes(key, Random::new(3).word())), 0);
        }
    }
}
