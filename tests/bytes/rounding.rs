//! Deadlines on a clock that is finer than a millisecond.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dysect::{ByteMap, Change};

/// A map, and its time in microseconds.
fn on_a_fine_clock() -> (ByteMap, Arc<AtomicU64>) {
    let time = Arc::new(AtomicU64::new(0));
    let micros = time.clone();
    let clock = move || Duration::from_micros(micros.load(Relaxed));
    (ByteMap::builder().clock(clock).build().unwrap(), time)
}

#[test]
fn an_entry_never_expires_early_and_at_most_a_millisecond_late() {
    const TTL: Duration = Duration::from_millis(1);
    let setters: [fn(&ByteMap); 4] = [
        |map| map.insert_with_ttl("key", "", TTL).unwrap(),
        |map| assert!(map.insert_if_absent("key", "", Some(TTL)).unwrap()),
        |map| map.update("key", |_| Change::SetWithTtl(vec![], TTL)).unwrap(),
        |map| assert!(map.insert("key", "").and_then(|()| map.set_ttl("key", Some(TTL))).unwrap()),
    ];
    for (set, start) in setters.iter().flat_map(|set| [(set, 10_999), (set, 10_001)]) {
        let (map, time) = on_a_fine_clock();
        time.store(start, Relaxed);
        set(&map);
        for now in [start + 1, start + 999] {
            time.store(now, Relaxed);
            assert!(map.contains_key("key"), "set at {start} µs, and gone at {now}");
            assert_eq!(map.remove_expired(), 0);
        }
        time.store(12_000, Relaxed);
        assert!(!map.contains_key("key"));
    }
}

#[test]
fn the_time_left_is_never_more_than_was_given_in_whole_milliseconds() {
    let (map, time) = on_a_fine_clock();
    for start in [10_000, 10_001, 10_500, 10_999] {
        for micros in [1, 999, 1_000, 1_001, 1_500, 60_000_000_u64] {
            time.store(start, Relaxed);
            map.insert_with_ttl("key", "", Duration::from_micros(micros)).unwrap();
            let (left, most) = (map.ttl("key").unwrap(), micros.div_ceil(1_000));
            assert!(left <= Duration::from_millis(most), "{left:?} of {micros} µs at {start}");
        }
    }
}
