//! Loads the entries that filled another map with the same limit.
//!
//! This map has another seed, so its shards get other shares of the entries, and their sizes round
//! up differently. Once the map is full, a load therefore *packs* the shards beyond their `min_load`.
//!
//! It then *seals* them all, until there is room to unpack them. Otherwise inserts would fill the
//! gaps that this spread has left, and the map would grow with each restart until no load could fit it.

use std::hash::{BuildHasher, Hash};

use super::map::ConcurrentMap;
use super::room::Tries;
use crate::map::rehasher;
use crate::{Error, ErrorKind, InsertError};

/// The loads that are tried in turn. A higher one makes each insert slower.
const PACKED_LOADS: [f64; 3] = [0.975, 0.99, 1.0];

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// Inserts `pairs`, and fails at a ceiling only if packed shards cannot hold them either.
    pub(crate) fn load(&self, mut pairs: impl Iterator<Item = (K, V)>) -> Result<(), Error> {
        let refused = match self.checked_extend(pairs.by_ref()) {
            Err(refused) if refused.error().kind() == ErrorKind::Ceiling => refused,
            ended => return Ok(ended?),
        };
        let packed = self.pack(refused.into_pairs().chain(pairs));
        for mut table in self.shards.in_turn() {
            table.seal();
        }
        packed
    }

    /// Stays at each load for as long as that has room.
    fn pack(&self, pairs: impl Iterator<Item = (K, V)>) -> Result<(), Error> {
        let mut level = 0;
        for mut pair in pairs {
            while let Err(refused) = self.insert_packed(pair, PACKED_LOADS[level]) {
                level += 1;
                if level == PACKED_LOADS.len() {
                    return Err(refused.into());
                }
                pair = refused.into_inner();
            }
        }
        Ok(())
    }

    /// Inserts one pair at that `load`, to which it also shrinks the other shards if it must.
    fn insert_packed(&self, mut pair: (K, V), load: f64) -> Result<(), InsertError<K, V>> {
        let hash = self.seeded().hash(&pair.0);
        let rehash = rehasher(self.seeded());
        let mut tries = Tries::default();
        let shrink = |index: usize| {
            self.shards.lock(index).packed(load, |table| table.shrink_to(0, rehash));
            false
        };
        loop {
            let result =
                self.shards.lock(self.shard_of(hash)).insert_packed(load, hash, pair, rehash);
            match result {
                Ok(_) => return Ok(()),
                Err(refused) if self.free_room(refused.error(), &mut tries, shrink) => {
                    pair = refused.into_inner();
                }
                Err(refused) => return Err(refused),
            }
        }
    }
}
