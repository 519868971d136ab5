//! Which calls go on while a closure is running.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use dysect::{ByteMap, Change, ErrorKind};

use crate::common::KIB;
use crate::common::bytes::{USUAL, bytes, fill_up, key, seed_of};
use crate::panics::message_of;
use crate::roomy;

/// This only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(30);

/// With four shards, the odds that fewer than `WITNESSES` of `KEYS` lie outside a given one are
/// below one in a billion.
const SHARDS: usize = 4;
const KEYS: u64 = 32;
const WITNESSES: usize = 4;

/// Has `hold` run a closure under the lock of one shard. Asserts that `call` returns meanwhile for
/// ids that a lookup has shown to lie in other shards.
fn assert_other_shards_go_on(
    map: &ByteMap,
    hold: impl FnOnce(&mut dyn FnMut()),
    call: impl Fn(u64) + Sync,
) {
    let (found, elsewhere) = mpsc::channel();
    let (done, returned) = mpsc::channel();
    let mut count = 0;
    thread::scope(|scope| {
        let call = &call;
        hold(&mut || {
            for (id, found) in (0..KEYS).map(|id| (id, found.clone())) {
                scope.spawn(move || found.send((id, map.contains_key(key(id)))));
            }
            let witnesses = [(); WITNESSES].map(|()| elsewhere.recv_timeout(PATIENCE).unwrap().0);
            for (id, done) in witnesses.map(|id| (id, done.clone())) {
                scope.spawn(move || {
                    call(id);
                    done.send(())
                });
            }
            count = (0..WITNESSES).take_while(|_| returned.recv_timeout(PATIENCE).is_ok()).count();
        });
    });
    assert_eq!(count, WITNESSES, "a call waited for another shard");
}

#[test]
fn a_slow_closure_in_read_holds_up_its_own_shard_alone() {
    let map = ByteMap::builder().limit(roomy(16)).shards(SHARDS).build().unwrap();
    // Values of several sizes take their pages in turn, so that they lie in pieces.
    (0..KEYS).for_each(|id| map.insert(key(id), bytes(id, 5_000 + id as usize % 4 * 500)).unwrap());
    for held in KEYS - 8..KEYS {
        assert_other_shards_go_on(
            &map,
            |meanwhile| map.read(key(held), |_| meanwhile()).unwrap(),
            |id| assert_eq!(map.read(key(id), seed_of), Some(id)),
        );
    }
}

#[test]
fn a_full_store_without_deadlines_refuses_under_the_lock_of_one_shard() {
    let store = ByteMap::builder().limit(roomy(4)).shards(SHARDS).build().unwrap();
    let (count, value) = (fill_up(&store, &USUAL).0, bytes(0, 20_000));
    // This takes whatever room a single shard has left.
    (count..count + 200).for_each(|id| _ = store.insert(key(id), &value));
    let hold = |meanwhile: &mut dyn FnMut()| {
        let keep = |_: Option<&[u8]>| {
            meanwhile();
            Change::Keep
        };
        store.update("held", keep).unwrap();
    };
    assert_other_shards_go_on(&store, hold, |id| {
        assert_eq!(store.insert(key(id), &value).unwrap_err().kind(), ErrorKind::Ceiling);
    });
}

#[test]
fn a_closure_that_reads_a_large_value_holds_up_nothing_and_keeps_its_bytes() {
    for limit in [roomy(2), roomy(256)] {
        let map = ByteMap::builder().limit(limit).shards(1).evict(true).build().unwrap();
        map.insert("large", bytes(1, 65 * KIB)).unwrap();
        let (done, returned) = mpsc::channel();
        let others = || {
            map.insert("small", "value").unwrap();
            map.insert("large", bytes(2, 65 * KIB)).unwrap();
            map.clear();
            map.insert("large", bytes(3, 65 * KIB)).unwrap();
            done.send(())
        };
        let seen = thread::scope(|scope| {
            map.read("large", |value| {
                scope.spawn(others);
                (returned.recv_timeout(PATIENCE), seed_of(value))
            })
        });
        assert_eq!((seen, map.read("large", seed_of)), (Some((Ok(()), 1)), Some(3)));
    }
}

#[test]
fn a_closure_that_reads_a_large_value_may_not_call_the_same_map_either() {
    let map = ByteMap::cache(roomy(2)).unwrap();
    map.insert("large", bytes(1, 65 * KIB)).unwrap();
    assert!(message_of(|| map.read("large", |_| map.get("other"))).contains("the same map"));
    assert_eq!(map.read("large", seed_of), Some(1));
}
