//! What a snapshot holds, and what a load makes of it.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, SystemTime};

use dysect::{Budget, ByteMap, SnapshotErrorKind};

use crate::common::MIB;
use crate::common::bytes::{
    Time, USUAL, assert_fills, assert_has, bytes, fill_up, insert_all, key, seed_of, value,
};
use crate::common::table::affordable;
use crate::common::threads::on_threads;
use crate::format::{self, contents};
use crate::roomy;

const HOUR: Duration = Duration::from_secs(3600);

pub fn saved(map: &ByteMap) -> Vec<u8> {
    let mut file = Vec::new();
    map.write_to(&mut file).unwrap();
    file
}

/// The contents of a file's blocks, once the documented rules have given its checksums too.
fn stream_of(file: &[u8]) -> Vec<u8> {
    let mut blocks = Vec::from_iter(format::parts(file).iter().map(|part| &part[12..]));
    let count = u64::from_le_bytes(blocks.pop().unwrap().try_into().unwrap());
    assert!(blocks.iter().all(|block| block.len() <= format::LARGEST_BLOCK));
    assert!(format::frame(1, blocks.iter().copied(), count) == file);
    let stream = blocks.concat();
    assert_eq!(format::entries(&stream).0.len() as u64, count);
    stream
}

/// A writer that runs a closure on each piece.
struct Writer<F>(F);

impl<F: FnMut(&[u8]) -> io::Result<usize>> Write for Writer<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_file_of_version_1_loads() {
    let map = ByteMap::with_limit(roomy(1)).unwrap();
    assert_eq!(map.read_from(&include_bytes!("version-1.snapshot")[..]).unwrap(), 5);
    let long = Vec::from_iter((0..33_000).map(|index| (index % 251) as u8));
    let expected: [(&[u8], &[u8]); 5] = [
        (b"", b"no key"),
        (b"no value", b""),
        (b"\xff\0", b"tea"),
        (b"long", &long),
        (b"timed", b"t"),
    ];
    assert!(contents(&map) == expected.map(|(key, value)| (key.into(), value.into())).into());
    // A sixth entry has expired. This one does so in the year 3026.
    let date = SystemTime::UNIX_EPOCH.elapsed().unwrap() + map.ttl("timed").unwrap();
    assert_eq!((1970 + date.as_secs() / 31_556_952, map.ttl("long")), (3026, None));
}

#[test]
fn entries_of_every_size_come_back_in_maps_of_any_layout() {
    let map = ByteMap::builder().limit(roomy(64)).shards(3).build().unwrap();
    insert_all(&map, 0..2_000, &USUAL);
    let edges = [0, 4096, 8192, 32_768, 65_536, 131_072].map(|edge| edge..edge + 40);
    for (len, id) in edges.into_iter().flatten().step_by(3).chain([3 * MIB]).zip(10_000..) {
        map.insert(bytes(id, 8), bytes(id, len.saturating_sub(28))).unwrap();
    }
    for key in [vec![], vec![0], bytes(1, 65_535)] {
        map.insert_with_ttl(key, "", HOUR).unwrap();
    }
    let file = saved(&map);
    let stream = stream_of(&file);
    let written = format::entries(&stream).0.into_iter().map(|(k, v, _)| (k.into(), v.into()));
    assert!(contents(&map) == written.collect());

    for (limit, shards) in [(roomy(16), 1), (roomy(64), 16), (usize::MAX, 2), (400 * MIB, 7)] {
        let copy = ByteMap::builder().limit(limit).shards(shards).build().unwrap();
        assert_eq!(copy.read_from(file.as_slice()).unwrap(), map.len() as u64);
        assert!(contents(&copy) == contents(&map) && copy.ttl("").is_some());
    }
}

#[test]
fn a_key_that_is_there_keeps_its_value_and_nothing_past_the_trailer_is_read() {
    let [old, new] = [(); 2].map(|()| ByteMap::cache(roomy(1)).unwrap());
    let empty = saved(&old);
    for key in ["small", "large", "other"] {
        old.insert(key, vec![1; if key == "large" { 100_000 } else { 1 }]).unwrap();
    }
    ["small", "large"].into_iter().for_each(|key| new.insert(key, "new").unwrap());
    let input = [empty, saved(&old), b"next".into()].concat();
    let mut reader = input.as_slice();
    assert_eq!([(); 2].map(|()| new.read_from(&mut reader).unwrap()), [0, 1]);
    assert_eq!(reader, b"next");
    assert!(new.get("small") == Some("new".into()) && new.get("large") == Some("new".into()));
}

#[test]
fn a_deadline_is_a_date_and_so_outlasts_the_map_s_clock() {
    let (time, later) = (Time::default(), Time::default());
    let map = time.builder().build().unwrap();
    map.insert_with_ttl("gone", "", HOUR).unwrap();
    map.insert_with_ttl("timed", "", 3 * HOUR).unwrap();
    time.pass(3_600_000);
    later.pass(1 << 40);
    let copy = later.builder().build().unwrap();
    assert_eq!(map.write_to(io::sink()).unwrap(), 1);
    assert_eq!(copy.read_from(saved(&map).as_slice()).unwrap(), 1);
    assert!(copy.ttl("timed").unwrap().abs_diff(2 * HOUR) < HOUR / 6);
}

#[test]
fn each_key_that_stays_is_saved_once_while_threads_write() {
    const STAYING: u64 = 10_000;
    let (map, is_over) = (ByteMap::with_limit(roomy(16)).unwrap(), AtomicBool::new(false));
    (0..STAYING).for_each(|id| map.insert(key(id), bytes(id, 8)).unwrap());
    on_threads(|number, mut rng| {
        if number == 0 {
            let _end = scopeguard::guard((), |()| is_over.store(true, Ordering::Relaxed));
            for _ in 0..8 {
                let stream = stream_of(&saved(&map));
                let entries = format::entries(&stream).0;
                assert!(entries.iter().all(|(key, value, _)| seed_of(key) == seed_of(value)));
                let mut ids = Vec::from_iter(entries.iter().map(|entry| seed_of(entry.0)));
                ids.sort_unstable();
                assert!(ids.is_sorted_by(|a, b| a < b) && ids[STAYING as usize - 1] == STAYING - 1);
            }
        }
        while number < 4 && !is_over.load(Ordering::Relaxed) {
            let (id, most) = (rng.u64(..2 * STAYING), if rng.u8(..) == 0 { 100_000 } else { 600 });
            match id >= STAYING && rng.bool() {
                true => _ = map.remove(key(id)),
                false => map.insert(key(id), bytes(id, rng.usize(8..most))).unwrap(),
            }
        }
    });
    assert!(map.stats().peak_bytes <= roomy(16));
}

#[test]
fn a_load_runs_beside_writes_and_other_loads() {
    let source = ByteMap::builder().build().unwrap();
    insert_all(&source, 0..20_000, &USUAL);
    let (file, map) = (saved(&source), ByteMap::with_limit(roomy(32)).unwrap());
    on_threads(|number, _| match number % 2 {
        0 => _ = map.read_from(file.as_slice()).unwrap(),
        _ => (number..10_000).step_by(8).for_each(|id| map.insert(key(id), "new").unwrap()),
    });
    assert_has(&map, (0..20_000).filter(|id| id % 2 == 0 || *id > 10_000), &USUAL);
    assert!((1..10_000).step_by(2).all(|id| map.get(key(id)) == Some("new".into())));
}

#[test]
fn other_calls_go_on_while_the_writer_blocks() {
    let (map, mut file) = (ByteMap::cache(roomy(2)).unwrap(), Vec::new());
    insert_all(&map, 0..1_000, &USUAL);
    map.insert("large", bytes(1, 200_000)).unwrap();
    let serve = || {
        assert_has(&map, 0..20, &USUAL);
        insert_all(&map, 2_000..2_020, &USUAL);
        map.insert("large", bytes(1, 200_000)).unwrap();
        assert!(map.remove(key(2_000)) && map.stats().entries > 1_000);
    };
    let writer = Writer(|bytes: &[u8]| {
        thread::scope(|scope| scope.spawn(serve).join().unwrap());
        file.write(&bytes[..bytes.len().min(5_000)])
    });
    assert!(map.write_to(writer).unwrap() >= 1_001);
    stream_of(&file);
}

#[test]
fn a_save_after_one_that_failed_or_panicked_is_complete() {
    let map = ByteMap::builder().shards(2).build().unwrap();
    insert_all(&map, 0..3_000, &USUAL);
    map.insert("large", bytes(0, MIB)).unwrap();
    let len = saved(&map).len();
    for (most, panics) in (0..len).step_by(len / 20).zip([false, true].into_iter().cycle()) {
        let (mut written, mut calls) = (0, 0);
        let writer = Writer(|bytes: &[u8]| {
            calls += 1;
            match (most - written).min(bytes.len()) {
                _ if calls % 3 == 0 => Err(io::ErrorKind::Interrupted.into()),
                0 if panics => panic!("the writer panics"),
                0 => Err(io::Error::other("the disk is full")),
                count => Ok(count).inspect(|count| written += count),
            }
        });
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| map.write_to(writer))) {
            Ok(result) => {
                let error = result.unwrap_err();
                assert_eq!(
                    (error.kind(), error.offset()),
                    (SnapshotErrorKind::Io, Some(most as u64))
                );
                assert!(error.to_string().ends_with(&error.io_error().unwrap().to_string()));
            }
            Err(_) => assert!(panics),
        }
        assert_eq!(format::entries(&stream_of(&saved(&map))).0.len(), 3_001);
    }
}

#[test]
#[should_panic = "started another"]
fn a_save_within_a_save_panics() {
    let map = ByteMap::cache(roomy(1)).unwrap();
    _ = map.write_to(Writer(|_: &[u8]| Ok(saved(&map).len())));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_store_that_is_full_to_the_last_byte_loads_whole() {
    let all_sizes = [USUAL, 0..=0, 0..=9, 4_000..=4_200, 0..=70_000, 0..=roomy(1) / 5];
    for (limit, shards) in [(roomy(1) / 2, 1), (roomy(3), 2), (roomy(8), 16), (roomy(16), 4)] {
        for sizes in &all_sizes {
            let builder = ByteMap::builder().limit(limit).shards(shards);
            let mut store = builder.clone().build().unwrap();
            let count = fill_up(&store, sizes).0;
            for id in count..count + 300 {
                _ = store.insert_with_ttl(key(id), value(id, &(0..=sizes.end() >> (id % 9))), HOUR);
            }
            for id in 0..2 {
                _ = store
                    .get(key(id))
                    .map(|old| store.insert(key(id), &old[old.len() / 5..]).unwrap());
            }
            for _ in 0..2 {
                let copy = builder.clone().build().unwrap();
                let loaded = copy.read_from(saved(&store).as_slice());
                assert_eq!(loaded.unwrap(), store.len() as u64, "{limit} {shards} {sizes:?}");
                store = copy;
            }
        }
    }
}

#[test]
fn a_large_store_is_nearly_all_payload_and_loads_whole() {
    let limit = affordable(256 * MIB).max(roomy(32));
    let [store, copy] = [(); 2].map(|()| ByteMap::with_limit(limit).unwrap());
    let count = fill_up(&store, &USUAL).0;
    assert_fills(&store, limit, if limit >= roomy(256) { 89 } else { 80 });
    assert_eq!(copy.read_from(saved(&store).as_slice()).unwrap(), count);
    assert_has(&copy, 0..count, &USUAL);
}

#[test]
fn a_store_takes_as_much_again_after_any_way_of_emptying_it() {
    let (time, sizes) = (Time::default(), 0..=roomy(1) / 8);
    let store = time.builder().limit(roomy(8)).build().unwrap();
    let count = fill_up(&store, &sizes).0;
    let each = |change: &dyn Fn(Vec<u8>)| (0..count).map(key).for_each(change);
    let ways: [&dyn Fn(); 4] = [
        &|| store.clear(),
        &|| each(&|key| assert!(store.remove(key))),
        &|| each(&|key| assert!(store.insert(&key, "").is_ok() && store.remove(key))),
        &|| each(&|key| store.insert_with_ttl(key, "", HOUR).map(|()| time.pass(1 << 22)).unwrap()),
    ];
    for empty in ways {
        empty();
        assert_eq!(fill_up(&store, &sizes).0, count);
    }
}

#[test]
fn under_half_the_limit_a_cache_evicts_and_a_store_says_that_it_is_full() {
    for sizes in [USUAL, 0..=roomy(1) / 4] {
        let full = ByteMap::with_limit(roomy(16)).unwrap();
        let (count, file) = (fill_up(&full, &sizes).0, saved(&full));
        let cache = ByteMap::cache(roomy(8)).unwrap();
        assert_eq!(cache.read_from(file.as_slice()).unwrap(), count);
        assert_fills(&cache, roomy(8), 70);

        let store = ByteMap::with_limit(roomy(8)).unwrap();
        let error = store.read_from(file.as_slice()).unwrap_err();
        assert_eq!(
            (error.kind(), error.loaded()),
            (SnapshotErrorKind::Ceiling, store.len() as u64)
        );
        assert_fills(&store, roomy(8), 70);
        for map in [cache, store] {
            map.for_each(|key, found| assert!(found == value(seed_of(key), &sizes)));
            assert!(map.stats().peak_bytes <= roomy(8));
        }
    }
}

#[test]
fn a_cache_skips_what_is_too_large_and_a_store_refuses_it() {
    let large = vec![1; roomy(1) * 3 / 4];
    let stream = [
        format::entry(b"a", b"", None),
        format::entry(b"b", &large, None),
        format::entry(b"c", b"", None),
    ];
    let file = format::frame(1, stream.concat().chunks(format::LARGEST_BLOCK), 3);
    let (cache, budget) = (ByteMap::cache(roomy(1)).unwrap(), Budget::new(roomy(4)));
    let crowded = ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
    let _others = budget.try_charge(roomy(13) / 4).unwrap();
    for map in [cache, crowded] {
        assert_eq!(map.read_from(file.as_slice()).unwrap(), 2);
        assert!(map.contains_key("c") && !map.contains_key("b"));
    }
    let error = ByteMap::with_limit(roomy(3) / 4).unwrap().read_from(file.as_slice()).unwrap_err();
    assert_eq!((error.kind(), error.loaded()), (SnapshotErrorKind::Ceiling, 1));
}

#[test]
fn a_full_store_whose_values_become_smaller_has_room_again() {
    for limit in [roomy(1), roomy(16)] {
        let store = ByteMap::with_limit(limit).unwrap();
        let count = fill_up(&store, &(400..=500)).0;
        insert_all(&store, 0..count, &(0..=0));
        insert_all(&store, count..count + count / 2, &(400..=500));
    }
}
