//! The listener of an `ObjectCache`, and a user's code that panics or calls the cache.

use std::cell::Cell;
use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, OnceLock};

use dysect::{ObjectCache, RemovalCause};

use crate::as_objects::timed;
use crate::common::MIB;
use crate::common::bytes::Time;
use crate::seconds;

#[test]
fn the_listener_hears_each_cause() {
    use RemovalCause::{Evicted, Expired, Removed, Replaced};
    let (time, (sender, heard)) = (Time::default(), std::sync::mpsc::channel());
    let builder = timed(&time).max_entries(1).time_to_live(seconds(10));
    let cache = builder
        .on_removal(move |key, value, cause| sender.send((key, value, cause)).unwrap())
        .build()
        .unwrap();
    cache.insert(1, 'a').unwrap();
    cache.insert(1, 'b').unwrap();
    cache.get_with(&2, || 'c');
    cache.remove(&2);
    cache.insert(3, 'd').unwrap();
    time.pass(10_000);
    cache.insert(3, 'e').unwrap();
    cache.insert_with_ttl(3, 'f', seconds(0)).unwrap();
    cache.insert(4, 'g').unwrap();
    cache.clear();
    cache.insert(5, 'h').unwrap();
    drop(cache);
    let causes = [
        (1, 'a', Replaced),
        (1, 'b', Evicted),
        (2, 'c', Removed),
        (3, 'd', Expired),
        (3, 'e', Replaced),
        (4, 'g', Removed),
    ];
    assert_eq!(Vec::from_iter(heard), causes);
}

#[test]
fn the_listener_and_each_drop_may_call_the_cache() {
    static CACHE: OnceLock<ObjectCache<Caller, Caller>> = OnceLock::new();
    /// Key 0 is never stored.
    #[derive(Clone, Hash, PartialEq, Eq)]
    struct Caller(u32);
    impl Drop for Caller {
        fn drop(&mut self) {
            let absent = std::mem::ManuallyDrop::new(Caller(0));
            assert!(!CACHE.get().unwrap().remove(&*absent));
        }
    }
    let listen = |key: Caller, _: Caller, cause| {
        if cause == RemovalCause::Replaced {
            CACHE.get().unwrap().get_with(&key, || Caller(7));
        }
    };
    let builder = ObjectCache::builder().limit(MIB).max_entries(50).on_removal(listen);
    let cache = CACHE.get_or_init(|| builder.weigher(|_, value| value.0 as usize).build().unwrap());
    for id in 1..200 {
        cache.get_with(&Caller(id), || Caller(id));
        cache.insert(Caller(id), Caller(1)).unwrap();
    }
    assert!(cache.insert(Caller(199), Caller(u32::MAX)).is_err());
    assert_eq!(cache.get(&Caller(199)).map(|value| value.0), Some(7));
    cache.get_with(&Caller(500), || (cache.insert(Caller(500), Caller(1)), Caller(2)).1);
    cache.retain(|key, _| key.0 % 2 == 0);
    cache.for_each(|key, _| assert!(cache.remove(key)));
    assert!(cache.is_empty());
}

thread_local!(static FUSE: Cell<u32> = const { Cell::new(u32::MAX) });

/// Panics quietly when the fuse has burnt down.
fn burn() {
    if FUSE.replace(FUSE.get().wrapping_sub(1)) == 0 && !std::thread::panicking() {
        resume_unwind(Box::new(()));
    }
}

#[derive(Eq)]
struct Fickle(u32);

impl Hash for Fickle {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        burn();
        self.0.hash(hasher);
    }
}

impl PartialEq for Fickle {
    fn eq(&self, other: &Self) -> bool {
        burn();
        self.0 == other.0
    }
}

impl Clone for Fickle {
    fn clone(&self) -> Self {
        burn();
        Self(self.0)
    }
}

impl Drop for Fickle {
    fn drop(&mut self) {
        burn();
    }
}

#[test]
fn each_stored_value_is_there_or_was_heard_of_once_whatever_panics() {
    let (time, heard) = (Time::default(), Arc::new(Mutex::new(HashMap::<u32, u32>::new())));
    let counts = heard.clone();
    let listen = move |_, value: Fickle, _| {
        *counts.lock().unwrap().entry(value.0).or_default() += 1;
        burn();
    };
    let builder = timed(&time).max_entries(3000).limit(4 * MIB).on_removal(listen);
    let cache = builder.weigher(|key: &Fickle, _| (burn(), key.0 as usize).1).build().unwrap();
    let (mut random, mut panics) = (fastrand::Rng::with_seed(1), 0);
    for id in 0..30_000 {
        let (key, choice) = (random.u32(..5000), random.u32(..5000));
        FUSE.set(random.u32(..60));
        let call = || match choice {
            0 => cache.retain(|key, _| (burn(), key.0 % 8 > 0).1),
            1..500 => _ = cache.remove(&Fickle(key)),
            500..1000 => _ = cache.insert_with_ttl(Fickle(key), Fickle(id), seconds(1)),
            1000..2000 => _ = cache.get_with(&Fickle(key), || Fickle(id)),
            _ => _ = cache.insert(Fickle(key), Fickle(id)),
        };
        panics += u32::from(catch_unwind(AssertUnwindSafe(call)).is_err());
        FUSE.set(u32::MAX);
        time.pass(1);
    }
    cache.remove_expired();
    let (stats, mut weights) = (cache.stats(), Vec::new());
    cache.for_each(|key, _| weights.push(key.0 as usize));
    assert_eq!((weights.len(), weights.iter().sum()), (stats.entries, stats.payload_bytes));
    cache.clear();
    let heard = heard.lock().unwrap();
    assert!(panics > 1000 && stats.evicted > 1000 && heard.values().all(|&times| times == 1));
    assert_eq!(heard.len() as u64, stats.inserted);
}

#[test]
fn a_listener_may_load_a_key_that_expires_just_as_its_refresh_begins() {
    static CACHE: OnceLock<ObjectCache<u8, u8>> = OnceLock::new();
    // Each reading of the clock takes a second, so one of these lifetimes ends at each step.
    let time = Time::default();
    let listen = |key, _, cause| {
        if cause == RemovalCause::Expired {
            CACHE.get().unwrap().get_with(&key, || 7);
        }
    };
    let clock = move || (time.pass(1000), std::time::Duration::from_millis(time.now())).1;
    let builder = ObjectCache::builder().max_entries(100).clock(clock).on_removal(listen);
    let cache = CACHE.get_or_init(|| builder.refresh_after(seconds(1)).build().unwrap());
    for key in 1..8 {
        cache.insert_with_ttl(key, 0, seconds(key.into())).unwrap();
        assert!([0, 7].contains(&cache.get_with(&key, || 7)));
    }
}

#[test]
fn an_eq_that_writes_to_its_cache_panics_when_it_joins_a_load() {
    static CACHE: OnceLock<ObjectCache<Writer, u8>> = OnceLock::new();
    #[derive(Clone, Eq)]
    struct Writer;
    impl Hash for Writer {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    impl PartialEq for Writer {
        fn eq(&self, _: &Self) -> bool {
            CACHE.get().unwrap().remove(&Writer)
        }
    }
    let cache = CACHE.get_or_init(|| ObjectCache::builder().max_entries(1).build().unwrap());
    cache.get_with(&Writer, || {
        let panic = catch_unwind(|| cache.get_with(&Writer, || 0)).unwrap_err();
        assert!(panic.downcast_ref::<String>().unwrap().contains("could deadlock"));
        1
    });
}
