//! Loads the entries that filled another map with the same ceiling.
//!
//! Where a table is full can depend on its seed, since that spreads the entries over its subtables.
//! Once the map is full, a load therefore *packs* it beyond its `min_load`.

use std::hash::{BuildHasher, Hash};

use super::{Map, rehasher};
use crate::kind::TableKind;
use crate::{Error, ErrorKind};

/// Beyond this load, the clusters of linear probing make each call very slow.
const PACKED_LOAD: f64 = 0.99;

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// Inserts `pairs`, and fails at a ceiling only if a packed table cannot hold them either.
    pub(crate) fn load(&mut self, mut pairs: impl Iterator<Item = (K, V)>) -> Result<(), Error> {
        let refused = match self.checked_extend(pairs.by_ref()) {
            Err(refused) if refused.error().kind() == ErrorKind::Ceiling => refused,
            ended => return Ok(ended?),
        };
        let (raw, seeded) = self.parts_for_insert();
        for pair in refused.into_pairs().chain(pairs) {
            raw.insert_packed(PACKED_LOAD, seeded.hash(&pair.0), pair, rehasher(seeded))?;
        }
        Ok(())
    }
}
