//! The traits of std, serde and rayon on `ConcurrentMap` and `ConcurrentSet`.

use std::cell::Cell;
use std::panic::{RefUnwindSafe, UnwindSafe};

use dysect::{ConcurrentMap, ConcurrentSet};

use crate::sorted;
use crate::threads::on_threads;

#[test]
fn entries_need_only_be_send() {
    fn is_shared<T: Send + Sync + UnwindSafe + RefUnwindSafe>(map: T) -> T {
        map
    }
    let map = is_shared(ConcurrentMap::from([(1, Cell::new(0))]));
    on_threads(|_, _| map.read(&1, |_, count| count.set(count.get() + 1)).unwrap());
    assert_eq!(map.get(&1), Some(Cell::new(8)));
}

#[test]
fn they_collect_extend_print_and_come_apart() {
    let (mut map, mut set) =
        (ConcurrentMap::from([(1, 'a'), (1, 'b')]), ConcurrentSet::from([1, 1]));
    assert_eq!(format!("{map:?} {set:?}"), "{1: 'b'} {1}");
    map.extend([(2, 'c')]);
    (&map).extend([(2, 'd')]);
    set.extend([2]);
    (&set).extend([3]);
    let mut values = set.into_iter();
    assert_eq!((values.len(), values.next().is_some(), values.len()), (3, true, 2));
    assert_eq!(sorted(map), [(1, 'b'), (2, 'd')]);
}

#[test]
fn equality_is_by_entries_and_never_deadlocks() {
    let [one, same] = [(); 2].map(|()| ConcurrentMap::<u32, u32>::from_iter((0..2_000).zip(0..)));
    on_threads(|number, _| {
        let (left, right) = [(&one, &same), (&same, &one), (&one, &one)][number as usize % 3];
        assert!((0..20).all(|_| left == right));
    });
    same.insert(7, 0);
    assert!(one != same && ConcurrentSet::from([1]) != ConcurrentSet::from([1, 2]));
}

#[test]
fn serde_gives_the_form_of_a_plain_map_and_loads_under_a_ceiling() {
    use serde::de::DeserializeSeed;

    let (map, set) = (ConcurrentMap::from([("a".to_owned(), 1)]), ConcurrentSet::from([7]));
    let text = serde_json::to_string(&(&map, &set)).unwrap();
    assert_eq!(text, r#"[{"a":1},[7]]"#);
    assert!(
        serde_json::from_str::<(ConcurrentMap<_, _>, ConcurrentSet<_>)>(&text).unwrap()
            == (map, set)
    );

    let small = ConcurrentSet::<u64>::builder().limit(16 << 10).build().unwrap();
    let text = serde_json::to_string(&Vec::from_iter(0..10_000)).unwrap();
    let error = small.deserialize(&mut serde_json::Deserializer::from_str(&text)).unwrap_err();
    assert!(error.to_string().contains("limit") && small.len() > 500, "{error}");
    assert_eq!(serde_json::to_value(small.stats()).unwrap()["refused"], 1);
}

#[test]
fn a_length_prefix_is_right_while_threads_write() {
    let map = ConcurrentMap::new();
    on_threads(|number, mut rng| match number {
        0 => (0..30).for_each(|_| {
            let mut bytes = Vec::new();
            ciborium::into_writer(&map, &mut bytes).unwrap();
            let mut left = bytes.as_slice();
            ciborium::from_reader::<dysect::HashMap<u16, u8>, _>(&mut left).unwrap();
            assert!(left.is_empty());
        }),
        _ => (0..20_000).for_each(|_| _ = (map.insert(rng.u16(..), 0), map.remove(&rng.u16(..)))),
    });
}

#[test]
fn rayon_fills_and_empties_them() {
    use rayon::prelude::*;

    let mut map: ConcurrentMap<u64, u64> =
        (0..50_000_u64).into_par_iter().map(|n| (n, n)).collect();
    map.par_extend((40_000..60_000_u64).into_par_iter().map(|n| (n, n)));
    let mut set: ConcurrentSet<u64> = map.into_par_iter().map(|(key, value)| key + value).collect();
    set.par_extend([0, 1]);
    assert_eq!(set.into_par_iter().sum::<u64>(), 59_999 * 60_000 + 1);
}

#[test]
fn maps_nest_to_any_depth() {
    #[derive(Clone, Default, PartialEq)]
    struct Node(ConcurrentMap<u8, Node>);
    let tree = (0..50).fold(Node::default(), |inner, _| Node(ConcurrentMap::from([(0, inner)])));
    assert!(tree.clone() == tree && tree != Node::default());
}
