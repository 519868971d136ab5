//! A full map loads under its own limit, although the new map has another seed.

use std::hash::Hash;

use dysect::{ConcurrentMap, ConcurrentMapBuilder, ConcurrentSet, ErrorKind};
use serde::de::value::{Error, MapDeserializer};
use serde::de::{Deserialize, DeserializeOwned, DeserializeSeed, Deserializer};

use crate::common::MIB;

type Plain = ConcurrentMap<u64, u64>;

/// A value of 64 KiB, which is read from one number.
struct Large([u64; 8192]);

impl From<u64> for Large {
    fn from(number: u64) -> Self {
        Self([number; 8192])
    }
}

impl<'de> Deserialize<'de> for Large {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        u64::deserialize(input).map(Self::from)
    }
}

/// A shard needs some pages, so the tests take more room where those are large.
fn small_limit() -> usize {
    256 * dysect::vmem::page_size()
}

/// Inserts new keys until so many have been refused. With many refusals, every shard is full.
fn fill<K: From<u64> + Eq + Hash, V: From<u64>>(map: &ConcurrentMap<K, V>, refusals: usize) {
    let refused = (1 << 40..).filter(|&key| map.checked_insert(key.into(), key.into()).is_err());
    assert_eq!(refused.take(refusals).count(), refusals);
}

/// Loads the keys below `count`, each with itself as its value.
fn load<K, V>(map: &ConcurrentMap<K, V>, count: usize) -> Result<(), Error>
where
    K: DeserializeOwned + Eq + Hash,
    V: DeserializeOwned,
{
    map.deserialize(MapDeserializer::new((0..count as u64).map(|key| (key, key))))
}

/// Fills a map, and then loads as many entries into another and fills that up, again and again.
fn restart<K, V>(builder: ConcurrentMapBuilder<K, V>, restarts: usize) -> ConcurrentMap<K, V>
where
    K: From<u64> + DeserializeOwned + Eq + Hash,
    V: From<u64> + DeserializeOwned,
{
    let mut map = builder.clone().build().unwrap();
    for _ in 0..restarts {
        fill(&map, 300);
        let count = map.len();
        map = builder.clone().build().unwrap();
        load(&map, count).unwrap_or_else(|error| panic!("{builder:?}: {error}"));
        assert_eq!(map.len(), count);
    }
    map
}

/// A map that holds a few more entries than inserts could give it.
fn packed_map() -> Plain {
    let builder = Plain::builder().limit(small_limit());
    let full = builder.clone().build().unwrap();
    fill(&full, 300);
    let map = builder.build().unwrap();
    load(&map, full.len() + full.len() / 100).unwrap();
    map
}

#[test]
fn a_full_map_and_a_full_set_come_back_equal() {
    for _ in 0..8 {
        let [full, map] = [(); 2].map(|()| Plain::builder().limit(MIB).build().unwrap());
        fill(&full, 1);
        let text = serde_json::to_string(&full).unwrap();
        map.deserialize(&mut serde_json::Deserializer::from_str(&text)).unwrap();
        assert!(map == full && map.stats().peak_bytes <= MIB);

        let builder = ConcurrentSet::<String>::builder().limit(MIB).shards(4);
        let [full, set] = [(); 2].map(|()| builder.clone().build().unwrap());
        assert!((0..).any(|number: u64| full.checked_insert(number.to_string()).is_err()));
        let text = serde_json::to_string(&full).unwrap();
        set.deserialize(&mut serde_json::Deserializer::from_str(&text)).unwrap();
        assert!(set == full && set.stats().peak_bytes <= MIB);
    }
}

#[test]
fn a_map_that_is_filled_up_after_each_load_loads_again() {
    for shards in [1, 2, 7, 16, 64, 1024] {
        let map = restart(Plain::builder().limit(small_limit()).shards(shards), 4);
        assert!(map.stats().peak_bytes <= small_limit());
    }
    restart(Plain::builder().limit(small_limit()).min_load(0.98), 4);
}

#[test]
fn a_full_map_of_large_values_loads() {
    let check = || {
        let map = restart(ConcurrentMap::<u64, Large>::builder().limit(8 * MIB), 2);
        map.for_each(|&key, value| assert_eq!(value.0[8191], key));
    };
    std::thread::Builder::new().stack_size(32 * MIB).spawn(check).unwrap().join().unwrap();
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_large_full_map_loads() {
    restart(Plain::builder().limit(16 * MIB), 6);
    restart(Plain::builder().limit(120 * MIB), 2);
}

#[test]
fn a_packed_map_takes_an_entry_only_for_one_that_has_left() {
    let map = packed_map();
    let count = map.len();
    for key in (1 << 40..).take(2_000) {
        assert_eq!(map.checked_insert(key, key).unwrap_err().error().kind(), ErrorKind::Ceiling);
        map.evict(key, 8, |_, &used| used).unwrap();
        map.insert(key, key);
    }
    assert_eq!(map.len(), count);
}

#[test]
fn a_packed_map_grows_again_once_there_is_room() {
    let map = packed_map();
    let count = map.len();
    map.set_limit(2 * small_limit()).unwrap();
    fill(&map, 1);
    assert!(map.len() > count * 19 / 10);

    // `retain` goes a shard at a time, so this leaves the last one packed.
    let map = packed_map();
    let mut seen = 0;
    map.retain(|_, _| {
        seen += 1;
        seen > count / 4
    });
    map.checked_extend((1 << 40..).zip(0..count as u64 / 5)).unwrap();
}

#[test]
fn a_load_that_cannot_fit_names_the_limit_and_keeps_what_it_took() {
    let map = Plain::builder().limit(MIB).build().unwrap();
    let error = load(&map, 100_000).unwrap_err();
    assert!(error.to_string().contains("limit of 1 MiB"), "{error}");
    let found = (0..100_000).filter(|key| map.get(key) == Some(*key)).count();
    assert!(found == map.len() && found > 50_000 && map.stats().peak_bytes <= MIB);
}
