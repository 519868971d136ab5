//! Serde support for the concurrent map and set, which have the form of the plain ones.

use std::hash::{BuildHasher, Hash};

use serde::de::{Deserialize, DeserializeSeed, Deserializer};
use serde::ser::{Serialize, SerializeMap, SerializeSeq, Serializer};

use super::fill::{Items, Pairs, Sink};
use crate::{ConcurrentMap, ConcurrentSet, Error};

/// Gives `start` the number of entries at one instant, and then `write` each of them.
fn write_all<K, V, S, Output, E>(
    map: &ConcurrentMap<K, V, S>,
    start: impl FnOnce(Option<usize>) -> Result<Output, E>,
    mut write: impl FnMut(&mut Output, (&K, &V)) -> Result<(), E>,
) -> Result<Output, E> {
    map.shards.with_all(|tables| {
        let mut output = start(Some(tables.iter().map(|table| table.len()).sum()))?;
        for table in tables {
            table.iter().try_for_each(|entry| write(&mut output, entry))?;
        }
        Ok(output)
    })
}

/// Writes the map as it is at one instant, since many formats need its length first. Each shard
/// stays locked until it has been written, so other calls wait for the serializer.
impl<K: Serialize, V: Serialize, S> Serialize for ConcurrentMap<K, V, S> {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        let start = |len: Option<usize>| serializer.serialize_map(len);
        write_all(self, start, |map, (key, value)| map.serialize_entry(key, value))?.end()
    }
}

/// Other calls wait for the serializer, as with a map.
impl<T: Serialize, S> Serialize for ConcurrentSet<T, S> {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        let start = |len: Option<usize>| serializer.serialize_seq(len);
        write_all(&self.map, start, |list, (value, ())| list.serialize_element(value))?.end()
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> Sink for &ConcurrentMap<K, V, S> {
    type Key = K;
    type Value = V;

    fn take(self, pairs: impl Iterator<Item = (K, V)>) -> Result<(), Error> {
        self.load(pairs)
    }
}

/// Adds the serialized entries to a map that exists, under its ceiling, and fails as a plain map
/// does. [The manual](crate::manual::concurrent#loading-under-a-limit) has an example.
impl<'de, K, V, S: BuildHasher> DeserializeSeed<'de> for &ConcurrentMap<K, V, S>
where
    K: Deserialize<'de> + Eq + Hash,
    V: Deserialize<'de>,
{
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_map(Pairs(self))
    }
}

/// Adds the serialized values to a set that exists, under its ceiling.
impl<'de, T, S: BuildHasher> DeserializeSeed<'de> for &ConcurrentSet<T, S>
where
    T: Deserialize<'de> + Eq + Hash,
{
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_seq(Items(&self.map))
    }
}

/// Makes a map with no ceiling. To load under one, build the map and use it as a
/// [`DeserializeSeed`].
impl<'de, K, V, S: BuildHasher + Default> Deserialize<'de> for ConcurrentMap<K, V, S>
where
    K: Deserialize<'de> + Eq + Hash,
    V: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let map = Self::default();
        deserializer.deserialize_map(Pairs(&map)).map(|()| map)
    }
}

/// Makes a set with no ceiling. To load under one, build the set and use it as a
/// [`DeserializeSeed`].
impl<'de, T, S: BuildHasher + Default> Deserialize<'de> for ConcurrentSet<T, S>
where
    T: Deserialize<'de> + Eq + Hash,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let set = Self::default();
        deserializer.deserialize_seq(Items(&set.map)).map(|()| set)
    }
}
