//! `upsert`.

use std::panic::catch_unwind;
use std::time::Duration;

use dysect::{ByteMap, ErrorKind};
use dysect_testkit::failing_at;

use crate::common::bytes::{Time, USUAL, bytes, fill_up, key, seed_of};
use crate::common::threads::on_threads;
use crate::common::{KIB, MIB};
use crate::roomy;

fn count(value: &mut [u8]) -> u64 {
    let word = value.last_chunk_mut().unwrap();
    *word = (u64::from_le_bytes(*word) + 1).to_le_bytes();
    u64::from_le_bytes(*word)
}

#[test]
fn a_key_that_is_there_needs_no_allocation_and_no_room() {
    let store = ByteMap::with_limit(roomy(16)).unwrap();
    // Some of each size lie across two chunks.
    let lens = [8, 300, 900, 3000, 20 * KIB, 100 * KIB];
    let entries =
        Vec::from_iter((0..40).flat_map(|copy| lens.map(|len| (format!("{copy} {len}"), len))));
    entries
        .iter()
        .for_each(|(key, len)| assert_eq!(store.upsert(key, vec![0; *len], count), Ok(None)));
    fill_up(&store, &USUAL);
    let size = store.allocation_size();
    for round in 1..4 {
        for (key, _) in &entries {
            assert_eq!(failing_at(1, || store.upsert(key, "", count)), (Ok(Some(round)), false));
        }
    }
    assert!(store.allocation_size() <= size);
    for (key, len) in entries {
        assert!(store.get(key).unwrap() == [&vec![0; len - 8][..], &3_u64.to_le_bytes()].concat());
    }
}

#[test]
fn threads_lose_no_count_while_values_are_held() {
    for len in [8, 100 * KIB] {
        let store = ByteMap::with_limit(roomy(16)).unwrap();
        store.insert("count", vec![0; len]).unwrap();
        on_threads(|_, _| {
            for _ in 0..200 {
                let held = store.get_shared("count").unwrap().unwrap();
                let before = *held.last_chunk().unwrap();
                assert!(
                    store.upsert("count", "", count).unwrap().unwrap() > u64::from_le_bytes(before)
                );
                assert!(held.ends_with(&before));
            }
        });
        assert_eq!(store.upsert("count", "", count), Ok(Some(1601)));
        store.validate();
    }
}

#[test]
fn an_entry_keeps_its_deadline_and_one_that_has_expired_starts_anew() {
    let time = Time::default();
    let map = time.builder().build().unwrap();
    map.insert_with_ttl("count", vec![0; MIB], Duration::from_millis(10)).unwrap();
    let _held = map.get_shared("count");
    assert_eq!(map.upsert("count", [0; 8], count), Ok(Some(1)));
    time.pass(10);
    assert_eq!((map.upsert("count", [0; 8], count), map.ttl("count")), (Ok(None), None));
}

#[test]
fn a_refusal_or_a_panic_leaves_the_map_whole() {
    let store = ByteMap::with_limit(roomy(4)).unwrap();
    store.insert(key(1 << 40), bytes(1, roomy(1))).unwrap();
    fill_up(&store, &USUAL);
    let held = store.get_shared(key(1 << 40)).unwrap();
    let refusal = |key: Vec<u8>, len: usize| {
        store.upsert(key, vec![0; len], |_| panic!()).unwrap_err().kind()
    };
    assert_eq!(refusal(key(1 << 40), 0), ErrorKind::Ceiling);
    assert_eq!(refusal(key(1 << 41), 100 * KIB), ErrorKind::Ceiling);
    assert_eq!(refusal(key(1 << 41), roomy(3)), ErrorKind::TooLarge);
    drop(held);
    assert!(catch_unwind(|| store.upsert(key(1 << 40), "", |_| store.len())).is_err());
    assert_eq!(store.read(key(1 << 40), seed_of), Some(1));
    store.validate();
}
