//! A hit is equal to what was stored under an equal key, whatever serde makes of either.

use std::collections::HashMap;
use std::fmt::Debug;
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};
use std::panic::{AssertUnwindSafe, catch_unwind};

use arbitrary::{Arbitrary, Unstructured};
use dysect::{ByteMap, Cache, ErrorKind, MessagePack, Raw, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{LIMIT, cache};

trait Stored: Serialize + DeserializeOwned + PartialEq + Debug + 'static {}
impl<T: Serialize + DeserializeOwned + PartialEq + Debug + 'static> Stored for T {}

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Arbitrary)]
struct Skipping {
    id: bool,
    #[serde(skip)]
    tenant: bool,
}

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Arbitrary)]
#[serde(untagged)]
enum Owner {
    User(u8),
    Team(u8),
}

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Arbitrary)]
struct Renamed {
    #[serde(rename(serialize = "other"))]
    note: Option<bool>,
}

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Arbitrary)]
#[serde(tag = "kind")]
enum Tagged {
    Host { address: IpAddr },
}

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Arbitrary)]
struct Flattened {
    #[serde(flatten)]
    rest: Tagged,
}

/// The first three have the same compact bytes as some of the others.
#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Arbitrary)]
#[serde(untagged)]
enum Peer {
    Address(Ipv4Addr),
    Socket(SocketAddrV4),
    Pair((Ipv4Addr, u16)),
    Octets([u8; 4]),
}

const HOME: Ipv4Addr = Ipv4Addr::LOCALHOST;

fn host() -> Tagged {
    Tagged::Host { address: HOME.into() }
}

/// Whether a call has panicked, as a debug build does for what does not come back equal.
fn panics(call: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(call)).is_err()
}

fn assert_kept_apart<K: Stored>(sound: K, lossy: K) {
    let cache = cache::<K, u8>();
    let error = cache.insert(&lossy, &2).unwrap_err();
    assert_eq!((error.kind(), cache.get(&sound)), (ErrorKind::Encoding, None));
    assert!(error.to_string().contains(std::any::type_name::<K>()), "{error}");

    cache.insert(&sound, &1).unwrap();
    assert!(cache.get(&lossy).is_none() && !cache.contains_key(&lossy) && !cache.remove(&lossy));
    assert_eq!(panics(|| assert_eq!(cache.get_with(&lossy, || 2), 2)), cfg!(debug_assertions));
    assert_eq!((cache.get(&sound), cache.stats().unencodable), (Some(1), 5));
}

#[test]
fn a_key_with_the_bytes_of_another_is_never_stored_and_never_found() {
    assert_kept_apart(Skipping { id: true, tenant: false }, Skipping { id: true, tenant: true });
    assert_kept_apart(Owner::User(7), Owner::Team(7));
    assert_kept_apart(None, Some(None::<u8>));
    assert_kept_apart(vec![Owner::User(7)], vec![Owner::Team(7)]);
}

#[test]
fn a_key_is_checked_in_its_borrowed_form_too() {
    let cache = cache::<Vec<Owner>, u8>();
    cache.insert(&[Owner::User(7)][..], &1).unwrap();
    assert_eq!(
        (cache.get(&[Owner::User(7)][..]), cache.get(&[Owner::Team(7)][..])),
        (Some(1), None)
    );
}

#[test]
fn a_borrowed_form_that_serializes_in_another_way_finds_and_removes_its_key() {
    // A `CString` is written as bytes, and a slice one number at a time.
    #[derive(Serialize, Deserialize, PartialEq)]
    struct Token(std::ffi::CString);
    impl std::borrow::Borrow<[u8]> for Token {
        fn borrow(&self) -> &[u8] {
            self.0.as_bytes()
        }
    }
    let cache = cache::<Token, u8>();
    cache.insert(&Token(c"tea".into()), &1).unwrap();
    assert_eq!(cache.get(&b"tea"[..]), Some(1));
    assert!(cache.remove(&b"tea"[..]) && cache.is_empty());
}

fn assert_refused<V: Stored + Clone>(sound: V, lossy: V) {
    let cache = cache::<u8, V>();
    cache.insert(&1, &sound).unwrap();
    let error = cache.insert(&1, &lossy).unwrap_err();
    assert_eq!((error.kind(), cache.get(&1)), (ErrorKind::Encoding, None));
    assert!(error.to_string().contains(std::any::type_name::<V>()), "{error}");
    let load = || assert_eq!(cache.get_with(&1, || lossy.clone()), lossy);
    assert_eq!(panics(load), cfg!(debug_assertions));
    assert_eq!((cache.len(), cache.stats().unencodable), (0, 2));
    assert_eq!(cache.get_with(&1, || sound.clone()), sound);
}

#[test]
fn a_value_that_would_come_back_with_other_contents_is_refused() {
    assert_refused(Skipping { id: true, tenant: false }, Skipping { id: true, tenant: true });
    assert_refused(None, Some(None::<u8>));
    assert_refused(Renamed { note: None }, Renamed { note: Some(true) });
    assert_refused(Owner::User(7), Owner::Team(7));
}

fn assert_is_a_key_and_a_value<T: Stored + Clone>(items: &[T]) {
    let cache = cache::<T, T>();
    for item in items {
        cache.insert(item, item).unwrap();
    }
    assert!(items.iter().all(|item| cache.get(item).as_ref() == Some(item)));
    let mut listed = 0;
    cache.for_each(|key, value| listed += usize::from(key == value));
    assert_eq!(listed, items.len());
}

#[test]
fn types_that_come_back_only_as_text_are_stored() {
    assert_is_a_key_and_a_value(&[host()]);
    assert_is_a_key_and_a_value(&[Flattened { rest: host() }]);
    assert_is_a_key_and_a_value(&[
        Peer::Address(HOME),
        Peer::Octets(HOME.octets()),
        Peer::Socket(SocketAddrV4::new(HOME, 80)),
        Peer::Pair((HOME, 80)),
    ]);
}

#[test]
fn a_snapshot_keeps_its_hits_on_keys_that_come_back_only_as_text() {
    let (map, mut saved) = (ByteMap::builder().build().unwrap(), Vec::new());
    map.insert(b"\x82\xa4kind\xa4Host\xa7address\x81\xa2V4\x94\x7f\0\0\x01", [7, 0]).unwrap();
    map.write_to(&mut saved).unwrap();
    let loaded = || {
        let cache = cache::<Tagged, u8>();
        cache.read_from(saved.as_slice()).unwrap();
        assert_eq!((cache.get(&host()), cache.get_with(&host(), || 0)), (Some(7), 7));
        cache
    };
    let cache = loaded();
    assert!(cache.remove(&host()) && cache.is_empty());
    let cache = loaded();
    cache.insert(&host(), &8).unwrap();
    assert_eq!((cache.get(&host()), cache.len()), (Some(8), 1));
}

#[test]
fn a_value_with_nan_in_it_is_kept() {
    let cache = cache::<u8, (HashMap<u8, f64>, Peer)>();
    let readings = HashMap::from_iter((0..50).map(|id| (id, f64::NAN)));
    cache.insert(&1, &(readings, Peer::Address(HOME))).unwrap();
    let (readings, peer) = cache.get(&1).unwrap();
    assert!(readings.len() == 50 && readings[&7].is_nan() && peer == Peer::Address(HOME));

    let lossy = (f32::NAN, Renamed { note: Some(true) });
    assert!(crate::cache::<u8, _>().insert(&1, &lossy).is_err());
}

#[test]
fn a_named_codec_is_trusted_and_may_have_its_keys_checked() {
    #[derive(Serialize, Deserialize)]
    struct Incomparable(u8);
    let cache = Cache::<&str, Incomparable>::builder().limit(LIMIT).codec(MessagePack).build();
    let cache = cache.unwrap();
    cache.insert(&"tea", &Incomparable(7)).unwrap();
    assert_eq!(cache.get(&"tea").unwrap().0, 7);

    let files = Cache::<Owner, Value>::builder().limit(LIMIT).codec(Raw).check_keys();
    let files = files.build().unwrap();
    files.insert(&Owner::User(7), &vec![1].into()).unwrap();
    assert_eq!(files.get(&Owner::Team(7)), None);
}

#[derive(Serialize, Deserialize, PartialEq, Debug, Clone, Arbitrary)]
enum Shape {
    Unit,
    Number(i8),
    Text(String),
    Nested(Option<Option<()>>),
    Skipping(Skipping),
    Owner(Owner),
    Renamed(Renamed),
    Tagged(Tagged),
    Flattened(Flattened),
    Peer(Peer),
    List(Vec<Shape>),
    Fields {
        first: Option<Box<Shape>>,
        second: Result<Owner, Peer>,
    },
    #[serde(untagged)]
    Bare(Owner),
    #[serde(untagged)]
    Nothing(Option<()>),
}

#[test]
fn unequal_keys_never_share_an_entry_and_a_hit_equals_what_was_inserted() {
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        // Most bytes are 0 or 1, so that shapes often meet their look-alikes.
        let mut shape = || {
            let mut bytes = [0; 24];
            bytes.fill_with(|| rng.u8(..2));
            bytes[3] = rng.u8(..);
            bytes[7] = if rng.bool() { rng.u8(..) } else { 0 };
            Shape::arbitrary(&mut Unstructured::new(&bytes)).unwrap()
        };
        let cache = cache::<Shape, Shape>();
        let mut model = Vec::<(Shape, Shape)>::new();
        let (mut hits, mut refusals) = (0, 0);
        for _ in 0..500 {
            let (key, value, other) = (shape(), shape(), shape());
            model.retain(|(old, _)| *old != key);
            match cache.insert(&key, &value) {
                Ok(()) => model.push((key, value)),
                Err(_) => refusals += 1,
            }
            let expected = model.iter().find(|(key, _)| *key == other).map(|(_, value)| value);
            assert_eq!(cache.get(&other).as_ref(), expected, "seed {seed}: {other:?}");
            hits += usize::from(expected.is_some());
        }
        assert!(model.iter().all(|(key, value)| cache.get(key).as_ref() == Some(value)));
        assert!(cache.len() == model.len() && hits > 20 && refusals > 20);
    }
}
