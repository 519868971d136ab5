//! An `ObjectCache` among the members of a budget.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dysect::{Budget, ByteMap, ConcurrentMap, ErrorKind, ObjectCache, ObjectCacheBuilder};

use crate::common::{KIB, MIB};
use crate::seconds;

/// Its entries weigh 10 KiB each.
fn member(budget: &Budget, limit: usize) -> ObjectCacheBuilder<u32, u32> {
    ObjectCache::builder().budget(budget.clone()).limit(limit).weigher(|_, _| 10 * KIB)
}

fn fill(cache: &ObjectCache<u32, u32>) {
    (0..5000).for_each(|key| cache.insert(key, key).unwrap());
}

#[test]
fn it_gives_way_only_when_all_caches_of_bytes_are_empty() {
    let budget = Budget::elastic(32 * MIB);
    let cache = || ByteMap::builder().budget(budget.clone()).evict(true).shards(1).build().unwrap();
    let caches = [(); 12].map(|()| cache());
    let write = |id: usize| caches[id % 3].insert(id.to_le_bytes(), [0; 1000]).unwrap();
    (0..40_000).for_each(write);
    let objects = member(&budget, 16 * MIB).build().unwrap();
    fill(&objects);
    let (len, bytes) = (objects.len(), || caches.iter().map(ByteMap::len).sum::<usize>());
    assert!(len > 1600 && bytes() > 10_000, "{len}");
    (40_000..80_000).for_each(write);
    let first = budget.try_charge(14 * MIB).unwrap();
    assert!(objects.len() == len && bytes() < 2000);
    let second = budget.try_charge(10 * MIB).unwrap();
    assert!((600..800).contains(&objects.len()) && bytes() == 0, "{:?}", objects.stats());

    let left = objects.len();
    assert!(budget.try_charge(9 * MIB).is_err() && objects.len() == left);
    fill(&objects);
    assert!(objects.len() >= left && budget.peak() <= 32 * MIB);
    drop((first, second, objects, caches));
    assert_eq!(budget.used(), 0);
}

#[test]
fn entries_that_weigh_nothing_give_up_their_table() {
    let budget = Budget::elastic(4 * MIB);
    let cache =
        ObjectCache::builder().budget(budget.clone()).max_entries(1_000_000).build().unwrap();
    (0..250_000_u64).for_each(|key| cache.insert(key, key).unwrap());
    assert!(cache.len() > 130_000, "{:?}", cache.stats());
    let _charge = budget.try_charge(3 * MIB).unwrap();
    assert!((10_000..45_000).contains(&cache.len()), "{:?}", cache.stats());
}

#[test]
fn two_caches_of_objects_come_to_share_the_room() {
    let budget = Budget::elastic(16 * MIB);
    let caches = [(); 2].map(|()| member(&budget, 16 * MIB).build().unwrap());
    caches.iter().for_each(fill);
    assert!(caches.iter().all(|cache| cache.len() > 650), "{caches:?}");
}

#[test]
fn under_a_fixed_budget_it_evicts_for_itself_alone() {
    let budget = Budget::new(4 * MIB);
    let cache = member(&budget, 16 * MIB).build().unwrap();
    fill(&cache);
    assert!(cache.len() > 390 && budget.try_charge(MIB).is_err());
    cache.clear();
    let _rest = budget.try_charge(4 * MIB - budget.used()).unwrap();
    assert_eq!(cache.insert(1, 1).unwrap_err().kind(), ErrorKind::Ceiling);
    assert_eq!(cache.get_with(&1, || 7), 7);
}

#[test]
fn a_listener_runs_outside_the_lock_of_the_map_that_takes_its_room_and_its_panic_stays_with_it() {
    let (budget, heard) = (Budget::elastic(8 * MIB), Arc::new(AtomicU64::new(0)));
    let map = Arc::new(
        ConcurrentMap::<u64, [u64; 15]>::builder().budget(budget.clone()).build().unwrap(),
    );
    let (shared, count) = (map.clone(), heard.clone());
    let listen = move |_, _, _| {
        if !shared.is_empty() {
            count.fetch_add(1, Relaxed);
            std::panic::resume_unwind(Box::new(()));
        }
    };
    let cache = member(&budget, 7 * MIB).on_removal(listen).build().unwrap();
    fill(&cache);
    let before = cache.stats().evicted;
    (0..40_000).for_each(|key| _ = map.insert(key, [key; 15]));
    assert!(heard.load(Relaxed) > 300 && heard.load(Relaxed) == cache.stats().evicted - before);
}

#[test]
fn a_cache_whose_last_handle_goes_while_it_gives_is_dropped_outside_the_askers_lock() {
    struct Reader(Arc<ConcurrentMap<u64, [u64; 15]>>, Arc<AtomicU64>);
    impl Drop for Reader {
        fn drop(&mut self) {
            self.0.get(&0);
            self.1.fetch_add(1, Relaxed);
        }
    }
    static CACHE: Mutex<Option<ObjectCache<u32, Arc<Reader>>>> = Mutex::new(None);
    let (budget, dropped) = (Budget::elastic(8 * MIB), Arc::new(AtomicU64::new(0)));
    let map = Arc::new(ConcurrentMap::builder().budget(budget.clone()).build().unwrap());
    let clock = || (drop(CACHE.lock().unwrap().take()), Duration::ZERO).1;
    let builder = ObjectCache::builder().budget(budget).limit(7 * MIB).clock(clock);
    let cache = builder.weigher(|_, _| 10 * KIB).time_to_live(seconds(1)).build().unwrap();
    let reader = || Arc::new(Reader(map.clone(), dropped.clone()));
    (0..600).for_each(|key| cache.insert(key, reader()).unwrap());
    *CACHE.lock().unwrap() = Some(cache);
    (0..40_000).for_each(|key| _ = map.insert(key, [key; 15]));
    assert_eq!(dropped.load(Relaxed), 600);
}
