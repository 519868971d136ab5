//! User code that panics, or that calls the map which runs it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, LazyLock};
use std::thread;

use dysect::ConcurrentMap;

use crate::common::watch::{Call, Hashing, Tracked, panics_at};
use crate::sorted;

#[track_caller]
fn message_of(call: impl FnOnce()) -> String {
    let payload = catch_unwind(AssertUnwindSafe(call)).unwrap_err();
    payload.downcast::<String>().map(|message| *message).unwrap_or_default()
}

#[test]
fn a_closure_that_calls_its_map_or_panics_leaves_it_whole() {
    let map = ConcurrentMap::<u32, u32>::from_iter((0..100).zip(0..));
    type Runner<'a> = &'a dyn Fn(&dyn Fn());
    let closures: [Runner<'_>; 9] = [
        &|run| _ = map.read(&1, |_, _| run()),
        &|run| _ = map.update(&1, |_, _| run()),
        &|run| _ = map.upsert(1, 0, |_, _| run()),
        &|run| _ = map.get_or_insert_with(100, || (run(), 0).1),
        &|run| _ = map.remove_if(&1, |_, _| (run(), true).1),
        &|run| map.extend_with([(1, 0)], |_, _| run()),
        &|run| map.retain(|_, _| (run(), false).1),
        &|run| map.for_each(|_, _| run()),
        &|run| _ = map.evict(0, 2, |_, _| (run(), 0).1),
    ];
    let inner: [&dyn Fn(); 4] =
        [&|| _ = map.get(&2), &|| _ = map.insert(2, 0), &|| map.clear(), &|| _ = map.len()];
    for run in closures {
        for call in inner {
            assert!(message_of(|| run(call)).contains("called the same map"));
        }
        message_of(|| run(&|| panic!("on purpose")));
        let seen = thread::scope(|scope| scope.spawn(|| sorted(map.clone())).join().unwrap());
        assert!(seen.into_iter().eq((0..100).zip(0..)));
    }
}

#[test]
fn two_threads_that_call_crosswise_both_panic() {
    let map = ConcurrentMap::<u32, u32>::from_iter((0..1_000).zip(0..));
    // The first and the last key in this order lie in two shards.
    let (mut keys, both_inside) = (Vec::new(), Barrier::new(2));
    map.for_each(|&key, _| keys.push(key));
    let cross = |own: u32, other: u32| {
        let inside = |_: &u32, _: &mut u32| {
            both_inside.wait();
            map.get(&other)
        };
        message_of(|| _ = map.update(&own, inside))
    };
    thread::scope(|scope| {
        let other = scope.spawn(|| cross(keys[0], keys[999]));
        for message in [cross(keys[999], keys[0]), other.join().unwrap()] {
            assert!(message.contains("deadlock"), "{message}");
        }
    });
}

#[test]
fn a_closure_may_call_another_map_and_a_source_the_same() {
    let [one, other] = [(); 2].map(|()| ConcurrentMap::from([(1, 1)]));
    one.for_each(|&key, &value| _ = other.insert(key + 1, value));
    one.extend_with((2..500).map(|key| (key, one.get(&1).unwrap())), |_, _| ());
    assert_eq!((one.len(), other.len()), (499, 2));
}

#[test]
fn no_entry_is_lost_when_hash_eq_clone_or_drop_panics() {
    let map = ConcurrentMap::builder().shards(2).hasher(Hashing::Good).build().unwrap();
    let (mut rng, mut panics) = (fastrand::Rng::with_seed(1), 0);
    for id in 0..3_000 {
        map.insert(Tracked::new(id), Tracked::new(id));
        let (known, other) = (rng.u64(..=id), 10_000 + rng.u64(..200));
        let pair = |id| (Tracked::new(id), Tracked::new(id));
        let call = [Call::Hash, Call::Eq, Call::Clone, Call::Drop][rng.usize(..4)];
        panics += u32::from(panics_at(call, rng.usize(1..6), || match id % 5 {
            0 => _ = map.insert(Tracked::new(known), Tracked::new(known)),
            1 => _ = map.get_or_insert_with(Tracked::new(other), || Tracked::new(other)),
            2 => map.checked_extend([known, other, other + 1, other + 2].map(pair)).unwrap(),
            3 => _ = map.remove(&Tracked::new(other)),
            _ => map.retain(|key, _| key.id < 10_100),
        }));
    }
    assert!(panics > 300);
    assert!((0..3_000).all(|id| map.read(&Tracked::new(id), |_, value| value.read()) == Some(id)));
}

#[test]
fn pairs_that_a_source_gave_before_it_panicked_are_inserted() {
    let map = ConcurrentMap::new();
    let pairs = (0..).map(|key| if key < 5_000 { (key, ()) } else { panic!("on purpose") });
    message_of(|| map.extend_with(pairs, |_, ()| ()));
    assert_eq!(map.len(), 5_000);
}

#[test]
fn whatever_leaves_the_map_is_dropped_outside_the_lock() {
    /// Its destructor calls the map, which under the lock would panic.
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Nosy(u32);
    impl Drop for Nosy {
        fn drop(&mut self) {
            DROPS.fetch_add(usize::from(MAP.len() < 9), Relaxed);
        }
    }
    static MAP: LazyLock<ConcurrentMap<Nosy, Nosy>> = LazyLock::new(ConcurrentMap::new);
    static DROPS: AtomicUsize = AtomicUsize::new(0);

    let ways: [(usize, fn()); 9] = [
        (2, || _ = MAP.insert(Nosy(1), Nosy(2))),
        (2, || _ = MAP.upsert(Nosy(1), Nosy(2), std::mem::replace)),
        (2, || _ = MAP.get_or_insert_with(Nosy(1), || Nosy(2))),
        (2, || MAP.checked_extend([(Nosy(1), Nosy(2))]).unwrap()),
        (3, || _ = MAP.remove(&Nosy(1))),
        (3, || _ = MAP.remove_if(&Nosy(1), |_, _| true)),
        (2, || _ = MAP.evict(0, 1, |_, _| 0)),
        (2, || MAP.retain(|_, _| false)),
        (2, || MAP.clear()),
    ];
    for (drops, leave) in ways {
        MAP.insert(Nosy(1), Nosy(1));
        DROPS.store(0, Relaxed);
        leave();
        assert_eq!(DROPS.load(Relaxed), drops);
    }
}
