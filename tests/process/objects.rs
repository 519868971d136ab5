//! An `ObjectCache` under the limit of a process.

use std::hint::black_box;
use std::sync::Arc;

use dysect::{ObjectCache, ObjectCacheBuilder};

use crate::process::isolated_with_arenas;
use crate::service::{LIMIT, MIB, Service, wait_until};

const OBJECT: usize = 20_000;
const COUNT: usize = 128 * MIB / OBJECT;

fn assert_gives_way(builder: fn() -> ObjectCacheBuilder<usize, Arc<[u8]>>) {
    isolated_with_arenas(|| {
        let service = Service::start();
        // A panic in the listener must not end the watcher.
        let listen = |key, _, _| {
            if key % 100 == 0 {
                std::panic::resume_unwind(Box::new(()))
            }
        };
        let objects = builder().budget(service.budget.clone()).on_removal(listen).build().unwrap();
        (0..COUNT).for_each(|key| objects.insert(key, vec![1; OBJECT].into()).unwrap());
        // The objects count once, so the cache of bytes has the rest.
        wait_until("a full process", || service.cache_bytes() > LIMIT - 150 * MIB);
        assert_eq!(objects.len(), COUNT);
        let _block = black_box(vec![1_u8; 180 * MIB]);
        service.assert_stayed_under_the_limit();
        assert!(objects.len() >= 1000, "{:?}", objects.stats());
    });
}

#[test]
fn weighed_objects_give_way_to_a_block() {
    assert_gives_way(|| ObjectCache::builder().limit(130 * MIB).weigher(|_, _| OBJECT + 16));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn objects_with_no_weight_give_way_too() {
    assert_gives_way(|| ObjectCache::builder().max_entries(COUNT));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn objects_that_are_cleared_give_no_room_while_their_memory_stays() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let builder = ObjectCache::builder().limit(130 * MIB).weigher(|_, _| OBJECT + 16);
        let objects = builder.budget(service.budget.clone()).build().unwrap();
        let insert = |key| objects.get_with(&key, || Arc::<[u8]>::from(vec![1; OBJECT]));
        let _held = Vec::from_iter((0..COUNT).map(insert));
        objects.clear();
        let stats = service.budget.stats();
        assert!(stats.outside_bytes > 120 * MIB, "{stats:?}");
        service.assert_stayed_under_the_limit();
    });
}
