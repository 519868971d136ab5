//! What a refusal says, and where a panic points.

use std::cell::RefCell;
use std::panic;

use dysect::{Budget, ByteMap, Change, ErrorKind, HashMap};

use crate::common::bytes::{USUAL, fill_up};
use crate::common::{KIB, MIB, fill_until_refused};
use crate::panics::message_of;
use crate::roomy;

/// Asserts that the map refuses values of these lengths, with all the `wanted` words and none of
/// the `unwanted`.
#[track_caller]
fn assert_refuses(map: &ByteMap, lens: &[usize], wanted: &[&str], unwanted: &[&str]) {
    for &len in lens {
        let value = vec![0; len];
        let refusal = (0_u32..).find_map(|id| map.insert(id.to_le_bytes(), &value).err()).unwrap();
        let text = refusal.to_string();
        assert_eq!(refusal.kind(), ErrorKind::Ceiling, "{text}");
        assert!(wanted.iter().all(|word| text.contains(word)), "{text}");
        assert!(!unwanted.iter().any(|word| text.contains(word)), "{text}");
    }
}

#[test]
fn a_refusal_under_a_shared_budget_names_it_and_no_call_that_the_map_lacks() {
    for evicts in [false, true] {
        let budget = Budget::new(roomy(8));
        let map = ByteMap::builder().budget(budget.clone()).evict(evicts).build().unwrap();
        let _others = budget.try_charge(budget.limit() - budget.used()).unwrap();
        assert_refuses(&map, &[200, 65 * KIB, MIB], &["budget"], &["evict", "auto_shrink"]);
    }
}

#[test]
fn a_full_store_says_that_it_is_full_and_names_its_limit() {
    let store = ByteMap::with_limit(roomy(4)).unwrap();
    fill_up(&store, &USUAL);
    assert_refuses(&store, &[200, 65 * KIB, MIB], &["full", "limit"], &["loaded again"]);
}

#[test]
fn a_member_at_its_own_limit_names_that_although_a_cache_fills_their_elastic_budget() {
    let budget = Budget::elastic(roomy(24));
    let cache = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
    let fill_cache = || {
        let ids = 0..budget.limit() / 200;
        ids.for_each(|id| cache.insert(id.to_le_bytes(), [0; 300]).unwrap());
    };
    let store = ByteMap::builder().budget(budget.clone()).limit(roomy(4)).build().unwrap();
    fill_up(&store, &USUAL);
    fill_cache();
    assert_refuses(&store, &[200, 65 * KIB, MIB], &["full under its limit"], &["budget"]);

    let mut map = HashMap::builder().budget(budget.clone()).limit(MIB).build().unwrap();
    let text = fill_until_refused(&mut map).to_string();
    assert!(text.contains("limit of 1 MiB"), "{text}");
}

thread_local! {
    /// The file and the line of this thread's last panic.
    static LOCATION: RefCell<Option<(String, u32)>> = const { RefCell::new(None) };
}

#[test]
fn the_panic_of_a_nested_call_points_to_the_callers_line() {
    // The hook belongs to the process, so it goes on serving the other tests as before.
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        LOCATION.set(info.location().map(|at| (at.file().to_owned(), at.line())));
        usual(info);
    }));
    let map = ByteMap::with_limit(roomy(4)).unwrap();
    map.insert("small", "value").unwrap();
    map.insert("large", vec![0; 65 * KIB]).unwrap();
    let ttl = std::time::Duration::from_secs(1);
    let calls: [(u32, &dyn Fn()); 18] = [
        (line!(), &|| _ = map.get("key")),
        (line!(), &|| _ = map.get_into("key", &mut Vec::new())),
        (line!(), &|| _ = map.read("key", |_| ())),
        (line!(), &|| _ = map.contains_key("key")),
        (line!(), &|| _ = map.ttl("key")),
        (line!(), &|| _ = map.insert("key", "")),
        (line!(), &|| _ = map.insert_with_ttl("key", "", ttl)),
        (line!(), &|| _ = map.insert_if_absent("key", "", None)),
        (line!(), &|| _ = map.update("key", |_| Change::Keep)),
        (line!(), &|| _ = map.set_ttl("key", None)),
        (line!(), &|| _ = map.remove("key")),
        (line!(), &|| _ = map.len()),
        (line!(), &|| _ = map.is_empty()),
        (line!(), &|| _ = map.stats()),
        (line!(), &|| map.clear()),
        (line!(), &|| _ = map.remove_expired()),
        (line!(), &|| _ = map.set_limit(roomy(8))),
        (line!(), &|| map.for_each(|_, _| ())),
    ];
    for ((line, call), key) in calls.iter().flat_map(|call| [(call, "small"), (call, "large")]) {
        let in_update = |_: Option<&[u8]>| {
            call();
            Change::Keep
        };
        let outer: [&dyn Fn(); 2] =
            [&|| _ = map.read(key, |_| call()), &|| _ = map.update(key, in_update)];
        for outer in outer {
            assert!(message_of(outer).contains("the same map"));
            assert_eq!(LOCATION.take(), Some((file!().to_owned(), *line)));
        }
    }
}
