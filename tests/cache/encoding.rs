//! Keys and values on their way to bytes and back.

use std::collections::BTreeMap;
use std::fmt::Debug;

use dysect::{ByteMap, Cache, ErrorKind};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::json;

use crate::cache;

#[derive(Serialize, Deserialize, PartialEq, Debug)]
#[serde(untagged)]
enum Either {
    Number(i64),
    Text(String),
    Point { x: f64, y: f64 },
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
#[serde(tag = "kind")]
enum Shape {
    Dot,
    Line { length: u8 },
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
struct Awkward {
    #[serde(skip_serializing_if = "Option::is_none", default)]
    note: Option<String>,
    either: Vec<Either>,
    shapes: [Shape; 2],
    json: serde_json::Value,
    wide: Result<u64, char>,
    #[serde(flatten)]
    rest: BTreeMap<String, u32>,
}

fn assert_comes_back<V: Serialize + DeserializeOwned + PartialEq + Debug + 'static>(value: V) {
    let cache = cache::<(), V>();
    cache.insert(&(), &value).unwrap();
    assert_eq!(cache.get(&()), Some(value));
}

#[test]
fn whatever_derives_the_traits_comes_back_equal() {
    for note in [None, Some("tea".into())] {
        assert_comes_back(Awkward {
            note,
            either: vec![
                Either::Number(-1),
                Either::Text("1".into()),
                Either::Point { x: 0.5, y: 2.0 },
            ],
            shapes: [Shape::Dot, Shape::Line { length: 3 }],
            json: json!({"list": [1, -2, 0.25, null, "x", u64::MAX], "empty": {}}),
            wide: Err('茶'),
            rest: [("a".into(), 1), ("b".into(), 2)].into(),
        });
    }
    assert_comes_back(None::<u8>);
    assert_comes_back((u128::MAX, (), std::net::Ipv6Addr::LOCALHOST, vec![0_u8; 100_000]));
}

#[test]
fn a_key_is_found_in_its_borrowed_form_and_no_other_is() {
    let (names, lists, pairs) =
        (cache::<String, u8>(), cache::<Vec<u8>, u8>(), cache::<(String, String), u8>());
    names.insert(&"tea".to_owned(), &1).unwrap();
    lists.insert(&vec![1, 2], &1).unwrap();
    pairs.insert(&("ab".into(), "c".into()), &1).unwrap();
    assert_eq!((names.get("tea"), lists.get(&[1, 2][..])), (Some(1), Some(1)));
    assert_eq!((names.get("te"), pairs.get(&("a".into(), "bc".into()))), (None, None));
}

fn copy_of<V, W: Serialize + DeserializeOwned + PartialEq>(old: &Cache<u32, V>) -> Cache<u32, W> {
    let (mut bytes, new) = (Vec::new(), cache());
    old.write_to(&mut bytes).unwrap();
    new.read_from(bytes.as_slice()).unwrap();
    new
}

#[test]
fn a_snapshot_from_before_a_field_changed_gives_a_right_value_or_a_counted_miss() {
    #[derive(Serialize, Deserialize, PartialEq)]
    struct Old {
        width: u32,
        height: u32,
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    struct Reordered {
        height: u64,
        depth: Option<u32>,
        width: u32,
    }
    #[derive(Serialize, Deserialize, PartialEq)]
    struct Renamed {
        width: u32,
        depth: u32,
    }
    let old = cache();
    (0..3).for_each(|key| old.insert(&key, &Old { width: 3, height: 4 }).unwrap());
    assert_eq!(copy_of(&old).get(&1), Some(Reordered { height: 4, depth: None, width: 3 }));

    let new = copy_of::<_, Renamed>(&old);
    assert!(new.get(&0).is_none() && !new.contains_key(&0));
    assert_eq!(new.get_with(&1, || Renamed { width: 5, depth: 6 }).depth, 6);
    new.retain(|&key, _| (assert_eq!(key, 1), true).1);
    let stats = new.stats();
    assert_eq!((stats.entries, stats.hits, stats.misses, stats.undecodable), (1, 0, 2, 3));
}

/// The manual advises this for a field whose meaning has changed.
#[test]
fn a_required_field_with_a_new_name_turns_old_entries_into_misses() {
    #[derive(Serialize, Deserialize, PartialEq)]
    struct Old {
        price: Option<u32>,
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    struct New {
        price: Option<u32>,
        prices_are_in_cents: (),
    }
    let old = cache();
    old.insert(&1, &Old { price: Some(3) }).unwrap();
    let new = copy_of::<_, New>(&old);
    assert_eq!(new.get(&1), None);
    new.insert(&1, &New { price: Some(300), prices_are_in_cents: () }).unwrap();
    assert_eq!(new.get(&1).unwrap().price, Some(300));
}

#[test]
fn bytes_that_no_cache_wrote_are_misses() {
    let (map, mut bytes, cache) =
        (ByteMap::builder().build().unwrap(), Vec::new(), cache::<u8, String>());
    let values: [&[u8]; 5] = [b"", b"\0", b"\x01", b"\xa1x\x02", b"\xdb\xff\xff\xff\xff\0"];
    (0..).zip(values).for_each(|(key, value)| map.insert([key], value).unwrap());
    map.write_to(&mut bytes).unwrap();
    assert_eq!(cache.read_from(bytes.as_slice()).unwrap(), 5);
    assert!((0..5).all(|key| cache.get(&key).is_none()));
    assert_eq!((cache.len(), cache.stats().misses, cache.stats().undecodable), (0, 5, 5));
}

/// It has an encoding only while it is true.
#[derive(Deserialize, PartialEq, Debug)]
struct Picky(bool);

impl Serialize for Picky {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0
            .then_some(true)
            .ok_or_else(|| serde::ser::Error::custom("it is false"))?
            .serialize(serializer)
    }
}

#[test]
fn what_has_no_encoding_is_refused_with_the_reason_and_is_still_loaded() {
    let cache = cache::<Picky, Picky>();
    cache.insert(&Picky(true), &Picky(true)).unwrap();
    for (key, part) in [(false, "key"), (true, "value")] {
        let error = cache.insert(&Picky(key), &Picky(false)).unwrap_err();
        assert_eq!(
            (error.kind(), error.to_string()),
            (ErrorKind::Encoding, format!("cannot encode a {part}: it is false"))
        );
        assert_eq!(
            (cache.get(&Picky(key)), cache.get_with(&Picky(key), || Picky(false))),
            (None, Picky(false))
        );
    }
    assert!(cache.is_empty());
}
