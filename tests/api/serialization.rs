//! The `serde` feature.

use std::collections::{HashMap as StdMap, HashSet as StdSet};

use dysect::kind::TableKind;
use dysect::{Builder, DefaultHashBuilder, HashMap, HashSet, HeapLinear};
use serde::de::{Deserialize, DeserializeOwned, DeserializeSeed};
use serde_json::Deserializer;

use crate::sorted;

const LIMIT: usize = 20_000;

/// Writes a value as CBOR, which has length prefixes, and reads it back as another type.
fn convert<T: DeserializeOwned>(value: &impl serde::Serialize) -> T {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    ciborium::from_reader(bytes.as_slice()).unwrap()
}

fn json_map(entries: u64) -> String {
    serde_json::to_string(&(0..entries).map(|n| (n, n)).collect::<StdMap<_, _>>()).unwrap()
}

#[test]
fn data_passes_from_std_to_us_and_back() {
    let map: StdMap<String, u64> = (0..5000).map(|n| (format!("key {n}"), n)).collect();
    let ours: HashMap<String, u64> = convert(&map);
    assert_eq!(sorted(&ours), sorted(&map));
    assert_eq!(convert::<StdMap<_, _>>(&ours), map);

    let set: StdSet<u64> = (0..5000).collect();
    let ours: HashSet<u64> = convert(&set);
    assert_eq!(sorted(&ours), sorted(&set));
    assert_eq!(convert::<StdSet<_>>(&ours), set);
}

#[test]
fn a_map_is_a_plain_map_and_a_set_a_plain_sequence() {
    let nested = HashMap::from([("primes", HashSet::from([2_u64]))]);
    let text = serde_json::to_string(&nested).unwrap();
    assert_eq!(text, r#"{"primes":[2]}"#);
    assert_eq!(serde_json::from_str::<HashMap<&str, HashSet<u64>>>(&text).unwrap(), nested);
}

#[test]
fn the_last_value_of_a_repeated_key_stays() {
    assert_eq!(serde_json::from_str::<HashMap<u64, u64>>(r#"{"1":1,"1":2}"#).unwrap()[&1], 2);
}

#[test]
fn bad_input_gives_the_errors_that_std_gives() {
    for text in ["7", r#"{"1":1,"2":true}"#, r#"{"1":1"#, "[1,null]"] {
        let error = |result: Result<(), serde_json::Error>| result.unwrap_err().to_string();
        assert_eq!(
            error(serde_json::from_str::<HashMap<u64, u64>>(text).map(drop)),
            error(serde_json::from_str::<StdMap<u64, u64>>(text).map(drop))
        );
        assert_eq!(
            error(serde_json::from_str::<HashSet<u64>>(text).map(drop)),
            error(serde_json::from_str::<StdSet<u64>>(text).map(drop))
        );
    }
}

#[test]
fn loading_adds_to_a_map_until_its_ceiling_and_then_names_it() {
    let mut map = HashMap::<u64, u64>::builder().limit(LIMIT).build().unwrap();
    map.insert(u64::MAX, 0);
    (&mut map).deserialize(&mut Deserializer::from_str(&json_map(100))).unwrap();
    assert_eq!(map.len(), 101);

    let error = (&mut map).deserialize(&mut Deserializer::from_str(&json_map(10_000))).unwrap_err();
    let refusal = map.checked_insert(u64::MAX - 1, 0).unwrap_err();
    assert!(error.to_string().contains(&refusal.to_string()), "{error}");
    assert!(map.allocation_size() <= LIMIT && map.contains_key(&u64::MAX));
}

/// Where `HeapLinear` is full depends on how its seed spreads the keys over its subtables.
#[test]
fn a_full_map_loads_under_its_limit_with_another_seed() {
    fn check<Kind: TableKind>(builder: Builder<u64, u64, DefaultHashBuilder, Kind>) {
        let build = |seed: u64| builder.clone().limit(300 << 10).seed(seed).build().unwrap();
        for seed in 0..4 {
            let mut full = build(seed);
            assert!((0..).any(|key| full.checked_insert(key, key).is_err()));
            let text = serde_json::to_string(&full).unwrap();
            let mut map = build((seed + 1) % 4);
            (&mut map).deserialize(&mut Deserializer::from_str(&text)).unwrap();
            assert!(map == full);
        }
    }
    check(HashMap::builder());
    check(HeapLinear::builder());
}

#[test]
fn loading_in_place_replaces_the_entries_and_keeps_the_ceiling() {
    let mut map = HashMap::<u64, u64>::builder().limit(LIMIT).build().unwrap();
    map.insert(u64::MAX, 0);
    HashMap::deserialize_in_place(&mut Deserializer::from_str(&json_map(2)), &mut map).unwrap();
    assert_eq!(sorted(map.keys().copied()), [0, 1]);
    assert!(
        HashMap::deserialize_in_place(&mut Deserializer::from_str(&json_map(10_000)), &mut map)
            .is_err()
    );

    let mut set = HashSet::<u64>::builder().limit(LIMIT).build().unwrap();
    (&mut set).deserialize(&mut Deserializer::from_str("[1]")).unwrap();
    HashSet::deserialize_in_place(&mut Deserializer::from_str("[2]"), &mut set).unwrap();
    assert_eq!(set, HashSet::from([2]));
    let many = serde_json::to_string(&sorted(0..10_000)).unwrap();
    assert!(HashSet::deserialize_in_place(&mut Deserializer::from_str(&many), &mut set).is_err());
}

#[test]
fn a_huge_length_prefix_ends_in_the_formats_error() {
    // CBOR: the head of a map or an array with a 64-bit length, and then the numbers 1 and 2.
    let input = |head: u8| [&[head][..], &(1_u64 << 60).to_be_bytes(), &[1, 2]].concat();
    let map = ciborium::from_reader::<HashMap<u64, u64>, _>(input(0xbb).as_slice());
    let set = ciborium::from_reader::<HashSet<u64>, _>(input(0x9b).as_slice());
    for error in [map.unwrap_err(), set.unwrap_err()] {
        match error {
            ciborium::de::Error::Io(_) => {}
            // The format rejects a length that a `usize` cannot hold.
            ciborium::de::Error::Syntax(0) if usize::BITS < 64 => {}
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_length_prefix_reserves_nothing() {
    let repeats = std::iter::repeat_n((1_u64, 1_u64), 100_000);
    let input = serde::de::value::MapDeserializer::<_, serde::de::value::Error>::new(repeats);
    assert!(HashMap::<u64, u64>::deserialize(input).unwrap().stats().peak_bytes < 4096);
}

#[test]
fn stats_serialize_under_the_names_of_their_fields() {
    let stats = HashMap::from([(1_u64, 1_u64), (2, 2)]).stats();
    let expected = serde_json::json!({
        "entries": 2, "slots": 8, "load": 0.25, "reserved_bytes": 0, "overflowed": 0,
        "committed_bytes": stats.committed_bytes, "peak_bytes": stats.peak_bytes,
    });
    assert_eq!(serde_json::to_value(stats).unwrap(), expected);
}

#[test]
#[cfg(unix)]
fn the_figures_of_a_byte_map_are_a_plain_struct() {
    let map = dysect::ByteMap::cache(16 << 20).unwrap();
    map.insert("tea", "green").unwrap();
    assert_eq!((map.get("milk"), map.get("sugar")), (None, None));
    let size = map.allocation_size();
    // The text shows the order of the fields, which a format without names relies on.
    let expected = format!(
        "{{\"entries\":1,\"payload_bytes\":8,\"committed_bytes\":{size},\"peak_bytes\":{size},\
         \"limit_bytes\":16777216,\"hits\":0,\"misses\":2,\"inserted\":1,\"evicted\":0,\
         \"evicted_bytes\":0,\"expired\":0,\"refused\":0}}"
    );
    assert_eq!(serde_json::to_string(&map.stats()).unwrap(), expected);
}

#[test]
fn the_figures_of_a_budget_are_a_plain_struct() {
    let budget = dysect::Budget::elastic(1000);
    let _charge = budget.try_charge(300).unwrap();
    let expected = serde_json::json!({
        "limit_bytes": 1000, "used_bytes": 300, "outside_bytes": 0, "reclaimed_bytes": 0,
        "waits": 0, "overruns": 0,
    });
    assert_eq!(serde_json::to_value(budget.stats()).unwrap(), expected);
}
