//! The default hasher, and the mixing of any hasher's output with a map's own seed.

use std::any::TypeId;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::marker::PhantomData;

use crate::hash::bytes::{hash_bytes, hash_pair};
use crate::hash::mixing::{GOLDEN, mix, reseed};
use crate::hash::seed::{process_secret, unique};
use crate::hash::word::{Word, hash_word, is_word};

/// The default [`BuildHasher`]: fast and randomly seeded, but not cryptographic.
///
/// Keys that collide in one map do not collide in another, and no list of keys is known to collide
/// under all seeds. An attacker who can time a map or see its order may still work its seed out.
/// Colliding keys lose no data and pass no ceiling, but they make a map slow. Against such an
/// attacker, use std's SipHash:
///
/// ```
/// let mut sessions = dysect::HashMap::with_hasher(std::hash::RandomState::new());
/// sessions.insert("token", 1);
/// ```
#[derive(Clone)]
pub struct DefaultHashBuilder {
    key: u64,
}

impl DefaultHashBuilder {
    /// A builder with a key of its own. It allocates nothing and makes no system call.
    #[must_use]
    pub fn new() -> Self {
        Self { key: mix(unique()) }
    }
}

impl Default for DefaultHashBuilder {
    fn default() -> Self {
        Self::new()
    }
}

impl BuildHasher for DefaultHashBuilder {
    type Hasher = FastHasher;

    #[inline]
    fn build_hasher(&self) -> FastHasher {
        FastHasher::new(self.key ^ process_secret())
    }
}

impl fmt::Debug for DefaultHashBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHashBuilder").finish_non_exhaustive()
    }
}

/// The hasher of [`DefaultHashBuilder`]: folded multiplies, with secrets that follow from the seed.
///
/// Its values may change between releases, so do not store them.
#[derive(Clone)]
pub struct FastHasher {
    state: u64,
    /// A word that waits for the next, since one multiply takes two.
    pending: Option<u64>,
}

impl FastHasher {
    #[inline]
    fn new(state: u64) -> Self {
        Self { state, pending: None }
    }

    /// The state with all that has been written.
    #[inline]
    fn settled(&self) -> u64 {
        self.pending.map_or(self.state, |word| mix(self.state ^ word))
    }
}

impl Hasher for FastHasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        *self = Self::new(hash_bytes(bytes, self.settled()));
    }

    #[inline]
    fn write_u8(&mut self, word: u8) {
        match word {
            // It ends every `str`, whose bytes have just been mixed.
            0xff => *self = Self::new(self.settled().wrapping_add(GOLDEN)),
            _ => self.write_u64(word.into()),
        }
    }

    #[inline]
    fn write_u16(&mut self, word: u16) {
        self.write_u64(word.into());
    }

    #[inline]
    fn write_u32(&mut self, word: u32) {
        self.write_u64(word.into());
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        match self.pending.take() {
            Some(first) => self.state = hash_pair(first, word, self.state),
            None => self.pending = Some(word),
        }
    }

    #[inline]
    fn write_u128(&mut self, word: u128) {
        self.write_u64(word as u64);
        self.write_u64((word >> 64) as u64);
    }

    #[inline]
    fn write_usize(&mut self, word: usize) {
        self.write_u64(word as u64);
    }

    #[inline]
    fn finish(&self) -> u64 {
        mix(self.settled())
    }
}

impl fmt::Debug for FastHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FastHasher").finish_non_exhaustive()
    }
}

/// A map's hasher together with its seed: the one way from a key to the hash that tables use.
pub(crate) struct Seeded<'a, K, S> {
    builder: &'a S,
    seed: u64,
    keys: PhantomData<fn() -> K>,
}

impl<'a, K, S> Seeded<'a, K, S> {
    #[inline]
    pub(crate) fn new(builder: &'a S, seed: u64) -> Self {
        Self { builder, seed, keys: PhantomData }
    }

    #[inline]
    fn is_default() -> bool {
        typeid::of::<S>() == TypeId::of::<DefaultHashBuilder>()
    }

    /// The seed, if the hash of a key is [`hash_word`] of its bits.
    #[inline]
    pub(crate) fn word_seed(self) -> Option<u64> {
        if Self::is_default() && is_word::<K>() { Some(self.seed) } else { None }
    }
}

impl<K, S: BuildHasher> Seeded<'_, K, S> {
    #[inline]
    pub(crate) fn hash<Q: Hash + ?Sized>(self, key: &Q) -> u64 {
        if let Some(seed) = self.word_seed() {
            let mut word = Word(0);
            key.hash(&mut word);
            hash_word(word.0, seed)
        } else if Self::is_default() {
            // Our own hasher can start from the seed, which saves mixing its output again.
            let mut hasher = FastHasher::new(self.seed);
            key.hash(&mut hasher);
            hasher.finish()
        } else {
            reseed(self.builder.hash_one(key), self.seed)
        }
    }
}

impl<K, S> Clone for Seeded<'_, K, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, S> Copy for Seeded<'_, K, S> {}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::hash::mixing::Random;

    fn hash(key: impl Hash, state: u64) -> u64 {
        let mut hasher = FastHasher::new(state);
        key.hash(&mut hasher);
        hasher.finish()
    }

    #[test]
    fn each_bit_of_a_short_key_flips_each_bit_of_the_hash_half_the_time() {
        const ROUNDS: usize = 400;
        let mut random = Random::new(1);
        for (len, bit) in
            (2..=33).chain([65]).flat_map(|len| (0..8 * len).map(move |bit| (len, bit)))
        {
            let (state, mut flips) = (random.word(), [0; 64]);
            for _ in 0..ROUNDS {
                let mut key: Vec<u8> = (0..len).map(|_| random.word() as u8).collect();
                let before = hash(&key, state);
                key[bit / 8] ^= 1 << (bit % 8);
                let changed = before ^ hash(&key, state);
                (0..64).for_each(|at| flips[at] += (changed >> at & 1) as usize);
            }
            let is_fair = |&count: &usize| count.abs_diff(ROUNDS / 2) < ROUNDS / 6;
            assert!(flips.iter().all(is_fair), "bit {bit} of {len} bytes: {flips:?}");
        }
    }

    #[test]
    fn strings_that_differ_only_in_length_or_in_where_they_are_cut_differ_in_hash() {
        for state in [0, 1, 2].map(|seed| Random::new(seed).word()) {
            let run = |letter: &str, len| letter.repeat(len);
            let mut seen = HashSet::new();
            for letter in ["\0", "a"] {
                for (first, second) in (1..40).flat_map(|a| (0..40).map(move |b| (a, b))) {
                    assert!(seen.insert(hash((run(letter, first), run(letter, second)), state)));
                }
                assert!((1..1100).all(|len| seen.insert(hash(run(letter, len), state))));
            }
        }
    }
}
