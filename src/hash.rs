//! The default hasher, and the mixing of any hasher's output with a map's own seed.

use std::any::TypeId;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::mixing::mix;
use crate::seed::{process_secret, unique};

/// The default [`BuildHasher`]: fast and randomly seeded, but not cryptographic.
///
/// Keys that collide in one map do not collide in another, so a list of them cannot be prepared
/// from the seed. An attacker who can time a map or see its order may still work the seed out, and
/// XXH3 has collisions that hold under every seed. Colliding keys lose no data and pass no
/// ceiling, but they make a map slow. For keys that an attacker chooses, use std's SipHash:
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
        FastHasher { state: self.key ^ process_secret() }
    }
}

impl fmt::Debug for DefaultHashBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHashBuilder").finish_non_exhaustive()
    }
}

/// The hasher of [`DefaultHashBuilder`]: two folded multiplies for an integer, XXH3 for bytes.
///
/// Its values may change between releases, so do not store them.
#[derive(Clone)]
pub struct FastHasher {
    state: u64,
}

impl Hasher for FastHasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.state = xxh3_64_with_seed(bytes, self.state);
    }

    #[inline]
    fn write_u8(&mut self, word: u8) {
        self.write_u64(word.into());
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
        self.state = mix(self.state ^ word);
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
        mix(self.state)
    }
}

impl fmt::Debug for FastHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FastHasher").finish_non_exhaustive()
    }
}

/// A map's hasher together with its seed: the one way from a key to the hash that tables use.
pub(crate) struct Seeded<'a, S> {
    builder: &'a S,
    seed: u64,
}

impl<'a, S> Seeded<'a, S> {
    #[inline]
    pub(crate) fn new(builder: &'a S, seed: u64) -> Self {
        Self { builder, seed }
    }
}

impl<S: BuildHasher> Seeded<'_, S> {
    #[inline]
    pub(crate) fn hash<Q: Hash + ?Sized>(self, key: &Q) -> u64 {
        if typeid::of::<S>() == TypeId::of::<DefaultHashBuilder>() {
            // Our own hasher can start from the seed, which saves mixing its output again.
            let mut hasher = FastHasher { state: self.seed };
            key.hash(&mut hasher);
            hasher.finish()
        } else {
            // Any other hasher may be as weak as the identity.
            mix(mix(self.builder.hash_one(key) ^ self.seed))
        }
    }
}

impl<S> Clone for Seeded<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Seeded<'_, S> {}
