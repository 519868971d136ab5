//! Serde support. A map is a plain map and a set a plain sequence, exactly as std's are.
//!
//! Settings and seeds are not written. A length prefix is input like any other, so nothing is
//! reserved on its word: memory follows the entries that really arrive.

mod concurrent;
mod fill;

use std::hash::{BuildHasher, Hash};

use serde::de::{Deserialize, DeserializeSeed, Deserializer};
use serde::ser::{Serialize, SerializeStruct, Serializer};

use self::fill::{Items, Pairs, Sink};
#[cfg(feature = "cache")]
use crate::CacheStats;
use crate::kind::TableKind;
use crate::{BudgetStats, ByteMapStats, ConcurrentMapStats, Error, Map, Set, Stats};

/// Serializes statistics as a struct with the same fields, all of which it must be given.
macro_rules! serialize_fields {
    ($stats:ident { $($field:ident),+ }) => {
        /// A struct with the same fields, for a metrics endpoint or a log.
        impl Serialize for $stats {
            fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
                let Self { $($field),+ } = self;
                let count = [$(stringify!($field)),+].len();
                let mut fields = serializer.serialize_struct(stringify!($stats), count)?;
                $(fields.serialize_field(stringify!($field), $field)?;)+
                fields.end()
            }
        }
    };
}

serialize_fields! {
    Stats { entries, slots, load, committed_bytes, peak_bytes, reserved_bytes, overflowed }
}

serialize_fields! {
    ByteMapStats {
        entries, payload_bytes, committed_bytes, peak_bytes, limit_bytes, hits, misses, inserted,
        evicted, evicted_bytes, expired, refused
    }
}

#[cfg(feature = "cache")]
serialize_fields! {
    CacheStats {
        entries, payload_bytes, committed_bytes, peak_bytes, limit_bytes, hits, misses, inserted,
        evicted, evicted_bytes, expired, refused, loads, failed_loads, undecodable, unencodable
    }
}

serialize_fields! {
    BudgetStats { limit_bytes, used_bytes, outside_bytes, reclaimed_bytes, waits, overruns }
}

serialize_fields! {
    ConcurrentMapStats {
        entries, slots, committed_bytes, peak_bytes, overflowed, shards, fullest_shard, refused
    }
}

impl<K: Serialize, V: Serialize, S, Kind: TableKind> Serialize for Map<K, V, S, Kind> {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        serializer.collect_map(self)
    }
}

impl<T: Serialize, S, Kind: TableKind> Serialize for Set<T, S, Kind> {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        serializer.collect_seq(self)
    }
}

/// Makes a map with no ceiling. To load under one, build the map and use it as a
/// [`DeserializeSeed`].
impl<'de, K, V, S, Kind: TableKind> Deserialize<'de> for Map<K, V, S, Kind>
where
    K: Deserialize<'de> + Eq + Hash,
    V: Deserialize<'de>,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut map = Self::default();
        deserializer.deserialize_map(Pairs(&mut map))?;
        Ok(map)
    }

    fn deserialize_in_place<D: Deserializer<'de>>(
        deserializer: D,
        map: &mut Self,
    ) -> Result<(), D::Error> {
        map.clear();
        deserializer.deserialize_map(Pairs(map))
    }
}

/// Makes a set with no ceiling. To load under one, build the set and use it as a
/// [`DeserializeSeed`].
impl<'de, T, S, Kind: TableKind> Deserialize<'de> for Set<T, S, Kind>
where
    T: Deserialize<'de> + Eq + Hash,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut set = Self::default();
        deserializer.deserialize_seq(Items(&mut set.map))?;
        Ok(set)
    }

    fn deserialize_in_place<D: Deserializer<'de>>(
        deserializer: D,
        set: &mut Self,
    ) -> Result<(), D::Error> {
        set.clear();
        deserializer.deserialize_seq(Items(&mut set.map))
    }
}

/// Adds the serialized entries to a map that exists, under its ceiling.
///
/// At the ceiling it fills the table beyond its `min_load`, so that what a full map wrote fits under
/// another seed too. If the entries still do not fit, the format's error carries the message of the
/// refusal. After any error the map keeps the entries that it had taken.
///
/// # Examples
///
/// ```
/// use serde::de::DeserializeSeed;
///
/// let mut ports = dysect::HashMap::<String, u16>::builder().limit(1 << 20).build()?;
/// let mut input = serde_json::Deserializer::from_str(r#"{"ssh": 22, "http": 80}"#);
/// (&mut ports).deserialize(&mut input)?;
/// assert_eq!(ports["ssh"], 22);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
impl<'de, K, V, S, Kind: TableKind> DeserializeSeed<'de> for &mut Map<K, V, S, Kind>
where
    K: Deserialize<'de> + Eq + Hash,
    V: Deserialize<'de>,
    S: BuildHasher,
{
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_map(Pairs(self))
    }
}

/// Adds the serialized items to a set that exists, under its ceiling, and fails as a map does.
impl<'de, T, S, Kind: TableKind> DeserializeSeed<'de> for &mut Set<T, S, Kind>
where
    T: Deserialize<'de> + Eq + Hash,
    S: BuildHasher,
{
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_seq(Items(&mut self.map))
    }
}

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Sink for &mut Map<K, V, S, Kind> {
    type Key = K;
    type Value = V;

    fn take(self, pairs: impl Iterator<Item = (K, V)>) -> Result<(), Error> {
        self.load(pairs)
    }
}
