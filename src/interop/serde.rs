//! Serde support. A map is a plain map and a set a plain sequence, exactly as std's are.
//!
//! Settings and seeds are not written. A length prefix is input like any other, so nothing is
//! reserved on its word: memory follows the entries that really arrive.

use std::hash::{BuildHasher, Hash};
use std::{fmt, iter};

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::kind::TableKind;
use crate::{ByteMapStats, Map, Set, Stats};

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
        entries, payload_bytes, committed_bytes, peak_bytes, hits, misses, evicted, expired, refused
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
        deserializer.deserialize_map(Fill(&mut map))?;
        Ok(map)
    }

    fn deserialize_in_place<D: Deserializer<'de>>(
        deserializer: D,
        map: &mut Self,
    ) -> Result<(), D::Error> {
        map.clear();
        deserializer.deserialize_map(Fill(map))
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
        deserializer.deserialize_seq(Fill(&mut set))?;
        Ok(set)
    }

    fn deserialize_in_place<D: Deserializer<'de>>(
        deserializer: D,
        set: &mut Self,
    ) -> Result<(), D::Error> {
        set.clear();
        deserializer.deserialize_seq(Fill(set))
    }
}

/// Adds the serialized entries to a map that exists, under its ceiling.
///
/// If they do not fit, the format's error carries the message of the refusal. After any error the
/// map keeps the entries that it had taken.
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
        deserializer.deserialize_map(Fill(self))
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
        deserializer.deserialize_seq(Fill(self))
    }
}

/// The visitor that adds what it reads to a map or a set.
struct Fill<'a, C>(&'a mut C);

impl<'de, K, V, S, Kind: TableKind> Visitor<'de> for Fill<'_, Map<K, V, S, Kind>>
where
    K: Deserialize<'de> + Eq + Hash,
    V: Deserialize<'de>,
    S: BuildHasher,
{
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<(), A::Error> {
        fill(self.0, || input.next_entry())
    }
}

impl<'de, T, S, Kind: TableKind> Visitor<'de> for Fill<'_, Set<T, S, Kind>>
where
    T: Deserialize<'de> + Eq + Hash,
    S: BuildHasher,
{
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<(), A::Error> {
        fill(&mut self.0.map, || Ok(input.next_element()?.map(|item| (item, ()))))
    }
}

/// Inserts what `read` returns, as a batch, until the input ends, is malformed or does not fit.
fn fill<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind, E: de::Error>(
    map: &mut Map<K, V, S, Kind>,
    mut read: impl FnMut() -> Result<Option<(K, V)>, E>,
) -> Result<(), E> {
    let mut outcome = Ok(());
    let pairs = iter::from_fn(|| read().map_err(|malformed| outcome = Err(malformed)).ok()?);
    map.insert_all(pairs, |old, new| *old = new).map_err(E::custom)?;
    outcome
}
